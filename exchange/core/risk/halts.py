"""Who may not trade just now."""

from msgspec import Struct

from exchange.core.base.commands import EVERYONE, Event
from exchange.core.base.part import Part
from exchange.protocol.messages import Halted, Refused, Resumed
from exchange.protocol.operator_orders import Halt, Resume


class _Saved(Struct):
    """The halts in a checkpoint."""

    halts: list[Halted]
    fault: str


class Halts(Part[_Saved]):
    """The halts that are `in_force`, by participant or None for the whole market. A market that has
    a `fault` is on hold: it is halted, and its clock has stopped."""

    def __init__(self, events: list[Event]) -> None:
        self.in_force: dict[str | None, Halted] = {}
        self.fault = ""
        self._events = events

    def save(self) -> _Saved:
        return _Saved(list(self.in_force.values()), self.fault)

    def restore(self, saved: _Saved) -> None:
        self.in_force, self.fault = {x.participant: x for x in saved.halts}, saved.fault

    @property
    def is_total(self) -> bool:
        return None in self.in_force

    def hold(self, reason: str) -> None:
        self.fault = reason
        self.in_force[None] = halted = hold_notice(reason)
        self._events.append((EVERYONE, halted))

    def check_hold(self) -> None:
        if self.fault:
            raise Refused("halted", None, hold_notice(self.fault).reason)

    def check(self, participant: str) -> None:
        if self.in_force and (halt := self.in_force.get(None) or self.in_force.get(participant)):
            whose = "your trading" if halt.participant else "the market"
            reason = f"the operator has halted {whose}: {halt.reason}".removesuffix(": ")
            raise Refused("halted", None, reason)

    def halt(self, order: Halt) -> None:
        who = order.participant or None
        self.in_force[who] = Halted(order.reason, who)
        self._events.append((who or EVERYONE, self.in_force[who]))

    def resume(self, order: Resume) -> None:
        who = order.participant or None
        if not self.in_force.pop(who, None):
            raise Refused("invalid_order", "participant", f"{who or 'the market'} is not halted")
        if who is None:
            self.fault = ""
        self._events.append((who or EVERYONE, Resumed(who)))


def hold_notice(reason: str) -> Halted:
    return Halted(f"the exchange is on hold after a fault: {reason}", None)
