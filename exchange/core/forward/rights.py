"""Firm physical rights and congestion contracts, and the test that they are feasible together.

Both are flat strips that may outlast the open hours.
"""

from collections import defaultdict
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace

import numpy as np
from msgspec import UNSET

from exchange.core.accounts.ledger import TRANSMISSION_OWNERS
from exchange.core.base.commands import Event
from exchange.core.base.fields import PRICE, megawatts, unclosed_hour
from exchange.core.base.part import Part
from exchange.core.book.bids import NO_LIMIT
from exchange.core.forward.admission import read_route
from exchange.core.forward.state import ForwardState
from exchange.core.forward.waiting import HeldRight, RightPurchase
from exchange.core.grid.topology import Layout, Route
from exchange.protocol.base.hours import hour_name, hour_start
from exchange.protocol.base.names import RESERVED_MARK, name_fault
from exchange.protocol.base.units import CENTS_PER_USD, KW_PER_MW, MILLICENTS_PER_USD, IntArray
from exchange.protocol.messages import Ended, Payout, Refused, Right
from exchange.protocol.operator_orders import Grant, RightKind
from exchange.protocol.requests import BuyRight
from exchange.protocol.rights import hourly_cents, mean_cents, similar_hours
from iso.grid import PPM


def check_right(
    forward: ForwardState, right: HeldRight, held: Collection[HeldRight], share: float
) -> None:
    """Rights may take `share` of each limit: all together, and each kind alone, since a contract
    that runs against the flow makes no real room. Raises Refused."""
    grids, window = forward.grids, forward.window
    # Nothing changes between these hours.
    changes = {right.hours.start, *range(window.first, window.first + window.hours + 1)}
    changes.update(epoch.hour for epoch in grids.epochs)
    changes.update(edge for x in held for edge in (x.hours.start, x.hours.stop))
    marks = np.array(sorted(hour for hour in changes if hour in right.hours))
    groups = [_by_route(held, marks), _by_route([x for x in held if x.kind == right.kind], marks)]

    edges = np.searchsorted(marks, [epoch.hour for epoch in grids.epochs[1:]])
    for part in np.split(np.arange(len(marks)), edges):
        if not part.size:
            continue
        hours, layout = marks[part], grids.at(marks[part[0]])
        if not layout.connects(*right.route):
            raise Refused(
                "unknown_zone", "hours", f"no line joins these zones at {_name(hours[0])}"
            )
        factors = layout.transfer_ppm(right.route)
        loaded, columns = np.flatnonzero(factors > 0), hours - window.first
        is_open = columns < window.hours
        posted = np.ix_(loaded, columns[is_open])
        limits_kw = np.repeat(layout.limits_kw[loaded, None], len(hours), axis=1)
        limits_kw[:, is_open] = forward.schedules.limits_kw[posted]
        flows = [layout.factors_ppm[loaded] @ _exports_kw(layout, kw, part) for kw in groups]
        headroom = limits_kw * round(share * PPM) - np.maximum(*flows)
        if right.kind == "physical":
            headroom[:, is_open] = np.minimum(
                headroom[:, is_open], forward.schedules.headroom.values[posted]
            )
        room_kw = headroom // factors[loaded, None]
        if (short := (room_kw < right.kw).any(axis=0)).any():
            at = short.argmax()
            path = list(grids.paths)[loaded[room_kw[:, at].argmin()] % len(grids.paths)]
            mw = max(room_kw[:, at].min(), 0) / KW_PER_MW
            reason = f"the path {path} leaves room for {mw:.3f} MW at {_name(hours[at])}"
            raise Refused("infeasible", "mw", reason)


def _by_route(rights: Collection[HeldRight], marks: IntArray) -> dict[Route, IntArray]:
    """The kW held in each of these hours."""
    steps: defaultdict[Route, IntArray] = defaultdict(lambda: np.zeros(len(marks) + 1, np.int64))
    spans = np.searchsorted(marks, [(x.hours.start, x.hours.stop) for x in rights])
    for right, (start, stop) in zip(rights, spans.tolist(), strict=True):
        steps[right.route][start] += right.kw
        steps[right.route][stop] -= right.kw
    return {route: kw.cumsum() for route, kw in steps.items()}


def _exports_kw(layout: Layout, held_kw: dict[Route, IntArray], part: IntArray) -> IntArray:
    export_kw = np.zeros((len(layout.islands), len(part)), dtype=np.int64)
    for (source, sink), kw in held_kw.items():
        if layout.connects(source, sink):
            export_kw[source] += kw[part]
            export_kw[sink] -= kw[part]
    return export_kw


def _name(hour: int) -> str:
    return hour_name(hour_start(int(hour)))


class Rights(Part[list[HeldRight]]):
    """The rights that participants hold. A physical right becomes its holder's transmission as each
    hour opens, and is paid for then. A contract settles as each hour closes. Both lapse in an hour
    that lacks their zones."""

    def __init__(self, forward: ForwardState, events: list[Event]) -> None:
        self.held: dict[tuple[str, str], HeldRight] = {}
        self._rules = forward.rules
        self._forward = forward
        self._events = events

    def read_purchase(self, who: str, request: BuyRight) -> RightPurchase:
        """The right at its posted price. Raises Refused unless it could be had as things stand."""
        forward, window, rules = self._forward, self._forward.window, self._rules.now
        right = self._read(who, request.id, "physical", request, request.hours, 0)
        if right.hours.stop > window.first + rules.rights_horizon_hours:
            reason = f"rights reach {rules.rights_horizon_hours} hours from the first open hour"
            raise Refused("hour_not_open", "hours", reason)
        start = right.hours.start - window.first
        similar = similar_hours(start, request.hours, window.hours)
        if not forward.grids.connects(*right.route)[similar].all():
            raise Refused("unknown_zone", "hours", "these zones have no posted price for them yet")
        most_cents = NO_LIMIT if request.price is UNSET else PRICE.one(request.price)
        cents = hourly_cents(forward.prices.transmission(*right.route), start, request.hours)
        if rules.counterflow_share is not None:
            # Nobody's payment would fund a right that is paid for its counterflow.
            cents = cents.clip(0)
        check_right(forward, right, self.held.values(), rules.rights_share)
        return RightPurchase(replace(right, cents=tuple(cents.tolist())), most_cents)

    def try_purchase(self, purchase: RightPurchase) -> None:
        """Others may have come first in the round, so the right is tested again."""
        right = purchase.right
        with suppress(Refused):
            if mean_cents(right.cents) <= purchase.most_cents:
                check_right(self._forward, right, self.held.values(), self._rules.now.rights_share)
                self.issue(right)
                return
        self._events.append((right.holder, Ended(right.id, "rejected")))

    def read_grant(self, grant: Grant) -> HeldRight:
        if fault := name_fault(grant.participant, self._rules.now.edition):
            raise Refused("invalid_order", "participant", fault)
        if grant.hours is UNSET:
            raise Refused("invalid_order", "hours", "a right needs a length")
        # The mark keeps its fills apart from those of the holder's own bids.
        right_id, cents = RESERVED_MARK + grant.id, PRICE.one(grant.price)
        right = self._read(grant.participant, right_id, grant.kind, grant, grant.hours, cents)
        if (right.holder, right_id) in self.held:
            raise Refused("duplicate_id", "id", "the participant holds a right with this id")
        check_right(self._forward, right, self.held.values(), 1.0)
        return right

    def _read(
        self,
        who: str,
        right_id: str,
        kind: RightKind,
        terms: BuyRight | Grant,
        hours: int,
        cents: int,
    ) -> HeldRight:
        window = self._forward.window
        route = read_route(terms.source, terms.sink, "", self._forward.grids)
        first = window.first if terms.hour is UNSET else unclosed_hour(terms.hour, window)
        kw = megawatts("mw", 0.001, self._rules.now.max_bid_mw).one(terms.mw)
        return HeldRight(who, right_id, kind, route, range(first, first + hours), kw, (cents,))

    def issue(self, right: HeldRight) -> None:
        self.held[right.holder, right.id] = right
        self._deliver(right, self._forward.window.first)
        self._events.append((right.holder, self.describe(right)))

    def describe(self, right: HeldRight) -> Right:
        source, sink = self._forward.grids.names(right.route)
        start, hours = hour_start(right.hours.start), len(right.hours)
        mw, price = right.kw / KW_PER_MW, mean_cents(right.cents) / CENTS_PER_USD
        return Right(right.id, right.kind, right.holder, source, sink, start, hours, mw, price)

    def settle_first_hour(self, closing_cents: Callable[[Route, int], int]) -> None:
        """A contract pays whether or not its holder has scheduled anything. `closing_cents` gives a
        route's price, when so many kW of contracts are due."""
        forward, booking, hour = self._forward, self._forward.booking, self._forward.window.first
        layout = forward.grids.at(hour)
        due = [x for x in self.held.values() if x.kind == "contract" and hour in x.hours]
        due = [x for x in due if layout.connects(*x.route)]
        due_kw = sum(x.kw for x in due)
        for right, cents in [(x, closing_cents(x.route, due_kw)) for x in due]:
            owed = right.kw * (cents - right.cents[0])
            booking.ledger.pay_hour(TRANSMISSION_OWNERS, right.holder, "rights", 0, owed)
            booking.trace.add_hour(right.holder, right.id, (("rights",),), hour)
            mw, price = right.kw / KW_PER_MW, cents / CENTS_PER_USD
            payout = Payout(right.id, hour_start(hour), mw, price, owed / MILLICENTS_PER_USD)
            self._events.append((right.holder, payout))
        for key in [key for key, x in self.held.items() if x.hours.stop <= hour + 1]:
            del self.held[key]

    def save(self) -> list[HeldRight]:
        return list(self.held.values())

    def restore(self, saved: list[HeldRight]) -> None:
        self.held = {(right.holder, right.id): right for right in saved}

    def roll(self) -> None:
        """Deliver the new hour. Firm means untested: after a derating it opens overloaded."""
        window = self._forward.window
        for right in self.held.values():
            self._deliver(right, window.first + window.hours - 1)

    def _deliver(self, right: HeldRight, from_hour: int) -> None:
        if right.kind != "physical":
            return
        forward, first = self._forward, self._forward.window.first
        kw = forward.window.zeros()
        kw[max(right.hours.start, from_hour) - first : right.hours.stop - first] = right.kw
        kw *= forward.grids.connects(*right.route)
        if kw.any():
            forward.schedules.accept(right.route, kw)
            offsets = (np.arange(len(kw)) + first - right.hours.start) % len(right.cents)
            cents = np.array(right.cents)[offsets]
            forward.booking.fill_right(right.holder, right.id, right.route, kw, cents)
