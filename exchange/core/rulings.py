"""Carries out an operator's halts and limits."""

from msgspec import UNSET

from exchange.core.base.commands import Event
from exchange.core.base.fields import check_id
from exchange.core.forward.state import Floor
from exchange.core.intake import Intake
from exchange.core.risk.credit import Credit
from exchange.core.risk.halts import Halts
from exchange.protocol.base.names import name_fault
from exchange.protocol.messages import Accepted, Refused
from exchange.protocol.operator_orders import Resume, Ruling, SetLimits


class Rulings:
    def __init__(
        self, floor: Floor, halts: Halts, credit: Credit, intake: Intake, events: list[Event]
    ) -> None:
        self._floor = floor
        self._halts = halts
        self._credit = credit
        self._intake = intake
        self._events = events

    def enact(self, operator: str, ruling: Ruling) -> None:
        try:
            check_id(ruling.id)
            if ruling.participant is not UNSET and (fault := name_fault(ruling.participant)):
                raise Refused("invalid_order", "participant", fault)
            if isinstance(ruling, SetLimits):
                self._credit.set_limits(ruling)
            elif isinstance(ruling, Resume):
                self._halts.resume(ruling)
                # An amendment during the halt may have moved prices to where resting bids meet.
                self._floor.reprice(match=not self._halts.is_total)
            else:
                self._halts.halt(ruling)
                if ruling.participant:
                    self._intake.withdraw_all(ruling.participant)
        except Refused as refusal:
            self._events.append((operator, refusal.answer(ruling.id)))
        else:
            self._events.append((operator, Accepted(ruling.id)))
