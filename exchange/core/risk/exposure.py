"""The most that one participant could come to owe, whichever of its bids fill.

A position that its resources do not back is settled in real time. So each zone and hour is valued
at the worst of three real-time prices: the floor, zero and the scarcity price. No price between
them is worse. At each, the bids that would lose fill at their limits, and the others do not.
"""

from collections import Counter, defaultdict
from itertools import pairwise

import numpy as np

from exchange.core.book.bids import AnyBid, HourBid, LegSet, ServiceBid, WorstCaseCost
from exchange.core.forward.balanced_schedules import scheduled_load_kw
from exchange.core.forward.state import ForwardState
from exchange.core.forward.waiting import BalancedSchedule, HeldRight
from exchange.protocol.base.hours import hour_number, used_span
from exchange.protocol.base.units import IntArray, to_cents, to_kw
from exchange.protocol.rules import Rules
from iso.grid import PPM

_ALL_HOURS = slice(None)


class Exposure:
    """One participant's exposure. It is valid until an hour closes, or the grids or rules
    change."""

    def __init__(self, participant: str, forward: ForwardState) -> None:
        self._cents = forward.window.zeros(3)
        for span, rules in forward.rules.spans:
            self._cents[:, span] = _worst_cents([rules])
        self._participant = participant
        self._forward = forward
        self._keys = [(participant, zone) for zone in range(len(forward.books))]
        self._worst_cases: dict[str, WorstCaseCost] = {}
        self._millicents = 0
        self._later_millicents: int | None = 0
        self._losses = forward.window.zeros(len(self._keys), len(self._cents))
        self._buying_kw, self._selling_kw = forward.window.zeros(2, len(self._keys))

    def put(self, request_id: str, worst_case: WorstCaseCost | None) -> None:
        if old := self._worst_cases.pop(request_id, None):
            self._count(old, -1)
        if worst_case is not None:
            self._worst_cases[request_id] = worst_case
            self._count(worst_case, 1)

    def reach_kw(self) -> tuple[IntArray, IntArray]:
        """By zone and hour, the most that it could have bought, and sold."""
        held_kw = self._forward.booking.positions.select(self._keys)
        financial_kw = self._financial_load_kw()
        return held_kw + self._buying_kw + financial_kw, self._selling_kw - held_kw + financial_kw

    def millicents(self, unsettled: range) -> int:
        """`unsettled` are the closed hours whose imbalances are still to be charged."""
        booking, backing_kw = self._forward.booking, self._backing_kw()
        backing = backing_kw * np.abs(self._cents)
        held_kw = booking.positions.select(self._keys)
        losses = self._losses - self._cents * held_kw[:, None] - backing
        # Load that no resource backs is a purchase, and the supply for it a sale.
        losses += np.abs(self._cents) * self._financial_load_kw()[:, None]
        if self._later_millicents is None:
            self._later_millicents = self._beyond_open_hours(backing_kw[:, :, -1])
        owed = sum(losses.max(axis=1).ravel().tolist()) + self._later_millicents
        cents = _worst_cents(list(map(self._forward.rules.at, unsettled)))
        for key, backed_kw in zip(self._keys, backing_kw, strict=True):
            if unsettled and key in booking.closed_positions:
                closed_kw = booking.closed_positions[key].kw(unsettled)
                closed_losses = -cents * closed_kw - backed_kw[:, :1] * np.abs(cents)
                owed += sum(closed_losses.max(axis=0).tolist())
        return int(owed) + self._millicents - booking.ledger.balance(self._participant)

    def _count(self, worst_case: WorstCaseCost, sign: int) -> None:
        self._millicents += sign * worst_case.millicents
        if worst_case.later:
            self._later_millicents = None
        for zone, kw, cost in worst_case.deals:
            worth = self._cents[:, worst_case.span] * kw
            self._losses[zone, :, worst_case.span] += sign * np.maximum(cost - worth, 0)
            self._buying_kw[zone, worst_case.span] += sign * np.maximum(kw, 0)
            self._selling_kw[zone, worst_case.span] -= sign * np.minimum(kw, 0)

    def _financial_load_kw(self) -> IntArray:
        kw = self._forward.booking.financial_load.select(self._keys)
        return kw * self._forward.rules.applies("full_exposure")

    def _beyond_open_hours(self, backing_kw: IntArray) -> int:
        """The worst outcome of the positions that its rights will bring. Its resources, and the
        prices, are taken to stay as they are in the last open hour."""
        changes: defaultdict[int, Counter[int]] = defaultdict(Counter)
        for worst_case in self._worst_cases.values():
            for zone, start, stop, kw in worst_case.later:
                changes[zone].update({start: kw, stop: -kw})
        (low_cents, _, high_cents), owed = self._cents[:, -1].tolist(), 0
        for zone, change_kw in changes.items():
            (load_kw, _, plant_kw), held_kw = backing_kw[zone].tolist(), 0
            for start, stop in pairwise(sorted(change_kw)):
                held_kw += change_kw[start]
                worst = max(0, -low_cents * (held_kw - load_kw), high_cents * (-held_kw - plant_kw))
                owed += worst * (stop - start)
        return owed

    def _backing_kw(self) -> IntArray:
        """Its loads cover it at the floor, and its available plant at the scarcity price."""
        registry, kw = self._forward.registry, np.zeros_like(self._losses)
        for resource in registry.owned_by(self._participant):
            for zone, hours in registry.places(resource):
                if resource.is_load:
                    kw[zone, 0] += to_kw(resource.mw) * hours
                else:
                    kw[zone, -1] += registry.available_kw(resource) * hours
        return kw


def _worst_cents(hourly: list[Rules]) -> IntArray:
    """A row for each of the three prices, and a column for each hour's rules."""
    ends = []
    for x in hourly:
        charge = x.deviation_charge * (x.real_time and x.full_exposure)
        ends.append(
            (min(x.price_floor, 0) - charge, 0, max(x.scarcity_price, x.price_cap) + charge)
        )
    return np.array([[*map(to_cents, prices)] for prices in ends], np.int64).reshape(-1, 3).T


def bid_worst_case(forward: ForwardState, bid: AnyBid) -> WorstCaseCost:
    if isinstance(bid, ServiceBid):
        is_paid_for = bid.leg.side == "buy" and forward.rules.now.pays_capacity(bid.leg.service)
        cents = forward.rules.cents("capacity_price_cap") * is_paid_for
        return WorstCaseCost(sum((cents * bid.left_kw).tolist()), _ALL_HOURS, [])
    if isinstance(bid, HourBid):
        span = slice(bid.hour - forward.window.first, bid.hour - forward.window.first + 1)
        kw, most_cents = np.array([bid.left_kw]), np.array([bid.most_cents])
    else:
        span = used_span(bid.left_kw)
        kw, most_cents = bid.left_kw[span], bid.most_cents[span]
    leg_set, bought = bid.leg_set, bid.leg_set.bought
    # A bid at the posted price ends before that price moves.
    highest = (
        forward.prices.cost(leg_set) if bid.kind == "posted" else _highest_cost(forward, leg_set)
    )
    each_cents = (
        np.minimum(most_cents, highest[span]) + len(leg_set.legs) * forward.rules.fee_cents[span]
    )
    if not isinstance(bid, HourBid) and bid.counterparty is not None:
        each_cents[:] = 0
    if len(bought) == 1:
        return WorstCaseCost(
            0, span, [(zone, sign * kw, kw * each_cents) for zone, sign in bought.items()]
        )
    deals = [(zone, sign * kw, 0 * kw) for zone, sign in bought.items()]
    return WorstCaseCost(_cost(kw, each_cents), span, deals)


def schedule_worst_case(forward: ForwardState, schedule: BalancedSchedule) -> WorstCaseCost:
    cost = sum(
        _cost(kw, forward.prices.transmission(*route) + forward.rules.fee_cents)
        for route, kw in schedule.transfers_kw
    )
    deals = [(z, kw - schedule.supply_kw[z], 0 * kw) for z, kw in schedule.load_kw.items()]
    for zone, change_kw in schedule.load_kw.items():
        load_kw = scheduled_load_kw(forward, schedule.coordinator, zone)
        spare_kw = (forward.backing.load_kw.get((schedule.coordinator, zone)) - load_kw).clip(0)
        # What it imports for that load is in the first deals already.
        kw = np.minimum(change_kw - spare_kw, schedule.supply_kw[zone]).clip(0)
        if (kw := kw * forward.rules.applies("full_exposure")).any():
            deals += [(zone, kw, 0 * kw), (zone, -kw, 0 * kw)]
    return WorstCaseCost(cost, _ALL_HOURS, deals)


def right_worst_case(forward: ForwardState, right: HeldRight, from_hour: int) -> WorstCaseCost:
    """Of a physical right's hours from this one on. It brings a position only as each opens."""
    hours = np.arange(max(right.hours.start, from_hour), right.hours.stop)
    cents = np.array(right.cents)[(hours - right.hours.start) % len(right.cents)]
    starts = [hour_number(x.hour) for x in forward.rules.timeline]
    fees = np.array([to_cents(x.rules.fee) for x in forward.rules.timeline])
    cost = right.kw * int((cents + fees[np.searchsorted(starts, hours, "right") - 1]).clip(0).sum())
    window = forward.window
    kw = right.kw * np.isin(np.arange(window.hours) + window.first, hours)
    (source, sink), free = right.route, window.zeros()
    start, stop = max(right.hours.start, window.first + window.hours), right.hours.stop
    later = (source, start, stop, -right.kw), (sink, start, stop, right.kw)
    is_counted = forward.rules.now.full_exposure and start < stop
    return WorstCaseCost(
        cost, _ALL_HOURS, [(source, -kw, free), (sink, kw, free)], later * is_counted
    )


def contract_worst_case(forward: ForwardState, contract: HeldRight) -> WorstCaseCost:
    """In each hour that is left, a congestion contract's holder pays its price, and also the price
    of transmission if that closes below zero."""
    rules = forward.rules.now
    lowest = rules.price_floor - rules.price_cap if rules.index_prices else -rules.path_price_cap
    hours = contract.hours.stop - max(contract.hours.start, forward.window.first)
    owed = contract.kw * hours * max(contract.cents[0] - to_cents(lowest), 0)
    return WorstCaseCost(owed * rules.full_exposure, _ALL_HOURS, [])


def _highest_cost(forward: ForwardState, leg_set: LegSet) -> IntArray:
    """What a MWh of every leg would cost with each price at its worst."""
    cents, setting = forward.window.zeros(), forward.rules.cents
    cents += setting("price_cap") * (leg_set.buy_zone is not None)
    cents -= setting("price_floor") * (leg_set.sell_zone is not None)
    if leg_set.route is not None:
        for run, layout in forward.grids.runs:
            loaded_ppm = int(layout.transfer_ppm(leg_set.route).clip(0).sum())
            cents[run] += loaded_ppm * setting("path_price_cap")[run] // PPM + 1
    return cents


def _cost(kw: IntArray, cents: IntArray) -> int:
    """Hours that would pay need not fill. In floating point, since it can pass 64 bits."""
    return int((kw * cents.clip(0).astype(np.float64)).sum())
