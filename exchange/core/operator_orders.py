"""Carries out the operator's orders, once the ISO's desk has checked those that concern it."""

from dataclasses import dataclass, field

from msgspec import UNSET

from exchange.core.amendments import Amendments
from exchange.core.base.commands import Event
from exchange.core.base.fields import check_id
from exchange.core.base.part import Part
from exchange.core.forward.rights import Rights
from exchange.core.forward.state import ForwardState
from exchange.core.intake import Intake
from exchange.core.real_time.dispatcher import Dispatcher
from exchange.core.reserves.markets import ServiceMarkets
from exchange.core.risk.credit import CreditCheck
from exchange.core.risk.halts import Halts
from exchange.core.views.account import tripped
from exchange.protocol.base.hours import INTERVALS_PER_HOUR, interval_start
from exchange.protocol.base.names import name_fault
from exchange.protocol.messages import Accepted, Refused
from exchange.protocol.operator_orders import (
    Amend,
    Cancel,
    Grant,
    LastingOrder,
    Order,
    Register,
    Resume,
    Ruling,
    SetLimits,
    SetReader,
    Trip,
)
from exchange.protocol.real_time import Registered, Tripped


@dataclass(kw_only=True, eq=False)
class OperatorOrders(Part[list[LastingOrder]]):
    """The operator's `orders` that are in force, and the carrying out of every order."""

    forward: ForwardState
    rights: Rights
    services: ServiceMarkets
    dispatcher: Dispatcher
    amendments: Amendments
    halts: Halts
    credit: CreditCheck
    intake: Intake
    events: list[Event]
    orders: dict[str, LastingOrder] = field(default_factory=dict)

    def save(self) -> list[LastingOrder]:
        return list(self.orders.values())

    def restore(self, saved: list[LastingOrder]) -> None:
        self.orders.update({order.id: order for order in saved})

    def roll(self) -> None:
        self.drop_expired()

    def enact(self, operator: str, order: Order | Ruling) -> None:
        """Only the core knows what has been traded, so it can still refuse."""
        try:
            if isinstance(order, Ruling):
                self._rule(order)
            elif isinstance(order, Grant):
                self.rights.issue(self.rights.read_grant(order))
            elif isinstance(order, Register):
                self._register(operator, order)
            elif isinstance(order, Amend):
                self.amendments.enact(order)
            elif isinstance(order, Cancel):
                self._cancel(order.id)
            else:
                self.orders[order.id] = order
                if isinstance(order, Trip):
                    self.forward.registry.trips[order.id] = order
                    self._tell(tripped(order))
        except Refused as refusal:
            self.events.append((operator, refusal.answer(order.id)))
        else:
            self.events.append((operator, Accepted(order.id)))

    def drop_expired(self) -> None:
        first, coming = self.forward.window.first, self.dispatcher.coming
        undelivered = coming.start // INTERVALS_PER_HOUR if coming else first
        for key, order in list(self.orders.items()):
            if order.span.stop <= (undelivered if isinstance(order, Trip) else first):
                del self.orders[key]
                self.forward.registry.trips.pop(key, None)

    def _rule(self, ruling: Ruling) -> None:
        check_id(ruling.id)
        edition = self.forward.rules.now.edition
        if ruling.participant is not UNSET and (fault := name_fault(ruling.participant, edition)):
            raise Refused("invalid_order", "participant", fault)
        if isinstance(ruling, SetLimits):
            self.credit.set_limits(ruling)
        elif isinstance(ruling, SetReader):
            registry = self.forward.registry
            registry.readers[registry.find(ruling.resource, None).name] = ruling.participant or ""
        elif isinstance(ruling, Resume):
            self.halts.resume(ruling)
            # An amendment during the halt may have moved prices to where resting bids meet.
            self.forward.reprice(match=not self.halts.is_total)
        else:
            self.halts.halt(ruling)
            if ruling.participant:
                self.intake.withdraw_all(ruling.participant)

    def _register(self, operator: str, order: Register) -> None:
        new, forward, services = order.resource, self.forward, self.services
        old = forward.registry.resources.get(new.name, new)
        if (old.participant, old.zone, old.is_load) != (new.participant, new.zone, new.is_load):
            if services.awards.held_kw(new.name).any():
                reason = f"{new.name} has sold services, so it keeps its owner, zone and kind"
                raise Refused("invalid_order", "resource", reason)
            for bid in list(forward.service_bids.values()):
                if bid.leg.resource == new.name:
                    forward.end(bid, "withdrawn")
            services.offers.pop(new.name, None)
            self.dispatcher.withdraw_supplemental(new.name)
        forward.registry.register(new, operator)
        self.events += [
            (who, Registered(new)) for who in dict.fromkeys((old.participant, new.participant))
        ]
        if old.participant != new.participant:
            forward.must_run.announce(new.name)
            trips = (x for x in forward.registry.trips.values() if x.resource == new.name)
            self.events += [(new.participant, tripped(trip)) for trip in trips]
        services.recall(new.participant)

    def _cancel(self, order_id: str) -> None:
        # A trip can have expired since the desk saw it.
        self.orders.pop(order_id, None)
        if trip := self.forward.registry.trips.pop(order_id, None):
            start = interval_start(trip.intervals.start)
            until = max(start, interval_start(self.dispatcher.next_interval))
            self._tell(
                Tripped(trip.id, trip.resource, start, until if self.dispatcher.coming else start)
            )

    def _tell(self, notice: Tripped) -> None:
        owner = self.forward.registry.resources[notice.resource].participant
        self.events.append((owner, notice))
        self.services.recall(owner)
