"""Who may not trade just now."""

from exchange.core.commands import EVERYONE, Event
from exchange.protocol.messages import Halted, Refused, Resumed
from exchange.protocol.orders import Halt, Resume


class Halts:
    """`standing` is by participant, or None for the whole market."""

    def __init__(self, events: list[Event]) -> None:
        self.standing: dict[str | None, Halted] = {}
        self._events = events

    @property
    def is_total(self) -> bool:
        return None in self.standing

    def check(self, participant: str) -> None:
        if self.standing and (halt := self.standing.get(None) or self.standing.get(participant)):
            whose = "your trading" if halt.participant else "the market"
            reason = f"the operator has halted {whose}: {halt.reason}".removesuffix(": ")
            raise Refused("halted", None, reason)

    def halt(self, order: Halt) -> None:
        who = order.participant or None
        self.standing[who] = Halted(order.reason, who)
        self._events.append((who or EVERYONE, self.standing[who]))

    def resume(self, order: Resume) -> None:
        who = order.participant or None
        if not self.standing.pop(who, None):
            raise Refused("invalid_order", "participant", f"{who or 'the market'} is not halted")
        self._events.append((who or EVERYONE, Resumed(who)))
