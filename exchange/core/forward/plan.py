"""Works out what a round's conditional bids and balanced schedules fill, before any of them does.

A full path's sellers must come before its buyers to make room for them, but are paid from what
those buyers pay. So the round is tried on copies until every hour's congestion account can bear it.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from exchange.core.accounts.congestion import UNLIMITED
from exchange.core.book.bids import StripBid
from exchange.core.forward import balanced_schedules as schedules
from exchange.core.forward.state import ForwardState
from exchange.core.forward.waiting import BalancedSchedule
from exchange.core.grid.topology import Route
from exchange.protocol.base.units import BoolArray, FloatArray, IntArray

# After this many trials, an hour's sellers get only what needs no buyer.
_TRIALS = 4
# Those who are paid for transmission go first, and those who could not use it go last.
_PAID, _PAYING, _UNBACKED = range(3)


class Draft:
    """One trial of a round. `funds` is what sellers of transmission may still be paid, `income` is
    what its buyers have paid, and `outlay` what its sellers have been."""

    def __init__(
        self, forward: ForwardState, supply_kw: IntArray, demand_kw: IntArray, funds: IntArray
    ) -> None:
        self.headroom = forward.schedules.headroom.copy()
        self.supply_kw, self.demand_kw = supply_kw.copy(), demand_kw.copy()
        self.funds, self.negligible_kw = funds, forward.rules.now.negligible_kw
        self.income, self.outlay = forward.window.zeros(2)
        self.load_taken_back_kw: dict[tuple[str, int], IntArray] = defaultdict(forward.window.zeros)

    def pay(self, millicents: IntArray) -> None:
        self.income += np.maximum(millicents, 0)
        self.outlay -= np.minimum(millicents, 0)


class BackingTest:
    """The test of one round's requests for transmission against their senders' resources."""

    def __init__(self, forward: ForwardState) -> None:
        self.claim = forward.backing.claims()
        self.release = forward.backing.release_hours()
        self._tested = forward.backing.tested_hours()

    def hours(self, cost: IntArray) -> BoolArray:
        """Those in which a request needs backing: near the gate, and wherever it would be paid.
        Counterflow that nothing delivers makes no real room."""
        hours: BoolArray = self.release | (self._tested & (cost < 0))
        return hours


class PlannedBid:
    """A conditional bid in a round. `turns` has the kW that it asks for in each of its turns, and
    `filled` is what it gets."""

    def __init__(self, forward: ForwardState, bid: StripBid, test: BackingTest) -> None:
        self.bid = bid
        self.filled = forward.window.zeros()
        self.turns = {_PAYING: bid.live_kw}
        self._cents: IntArray | None = None
        if (route := bid.leg_set.route) is None:
            return
        cents, backed_kw = forward.prices.transmission(*route), bid.live_kw
        if len(bid.leg_set.legs) == 1 and (hours := test.hours(cents)).any():
            backed_kw = np.where(hours, test.claim(bid.participant, route, backed_kw), backed_kw)
        if np.count_nonzero(cents) or backed_kw is not bid.live_kw:
            self._cents = cents
            self.turns = _turns(forward, bid.live_kw, backed_kw, cents, bid.all_or_none)

    def take(self, draft: Draft, kw: IntArray) -> None:
        leg_set, cents = self.bid.leg_set, self._cents
        kw = self._with_counterparties(draft, kw)
        if leg_set.route is not None and np.count_nonzero(kw):
            if cents is not None:
                affordable_kw = (draft.funds - draft.outlay) // np.maximum(-cents, 1)
                # The last cents of a budget would keep a trade of a kW going for ever.
                affordable_kw *= affordable_kw >= np.minimum(kw, draft.negligible_kw)
                kw = np.where(cents < 0, np.minimum(kw, affordable_kw), kw)
            kw = draft.headroom.feasible(leg_set.route, kw)
        if not np.count_nonzero(kw) or not self.bid.allows(kw):
            return
        self.filled += kw
        if leg_set.buy_zone is not None:
            draft.supply_kw[leg_set.buy_zone] -= kw
        if leg_set.sell_zone is not None:
            draft.demand_kw[leg_set.sell_zone] -= kw
        if leg_set.route is not None:
            draft.headroom.use(leg_set.route, kw)
        if cents is not None:
            draft.pay(kw * cents)

    def backed_transfers(self, draft: Draft) -> Iterator[tuple[Route, IntArray]]:
        if self.bid.leg_set.route is not None:
            kw = sum((x for turn, x in self.turns.items() if turn != _UNBACKED), 0 * self.filled)
            yield self.bid.leg_set.route, self._with_counterparties(draft, kw)

    @property
    def all_or_none(self) -> bool:
        return self.bid.all_or_none

    def _with_counterparties(self, draft: Draft, kw: IntArray) -> IntArray:
        leg_set = self.bid.leg_set
        if leg_set.buy_zone is not None:
            kw = np.minimum(kw, draft.supply_kw[leg_set.buy_zone])
        if leg_set.sell_zone is not None:
            kw = np.minimum(kw, draft.demand_kw[leg_set.sell_zone])
        return kw


class PlannedSchedule:
    """A balanced schedule in a round. `turns` has a one for each hour that it asks for in each of
    its turns, and `filled` is the share of each hour that it gets. What it is refused in its
    `pressing` hours raises the price of a path."""

    def __init__(
        self, forward: ForwardState, schedule: BalancedSchedule, test: BackingTest
    ) -> None:
        self.schedule = schedule
        self.all_or_none = schedule.all_or_none
        self.filled: FloatArray = np.zeros(forward.window.hours)
        self._forward = forward
        self._wanted = dict(schedule.transfers_kw)
        self._charge = schedules.charge(forward, self._wanted)
        live = schedules.live_hours(forward, schedule)
        is_unbacked = np.zeros_like(live)
        for route, kw in schedule.transfers_kw:
            is_unbacked |= kw > test.claim(schedule.coordinator, route, kw)
        self.pressing = live & ~(is_unbacked & forward.physical_hours())
        backed = live & ~(is_unbacked & test.hours(self._charge))
        self.turns = _turns(forward, live * 1, backed * 1, self._charge, schedule.all_or_none)

    def take(self, draft: Draft, hours: IntArray) -> None:
        forward, who = self._forward, self.schedule.coordinator
        share = schedules.feasible_share(forward.grids, draft.headroom.values, self._wanted) * hours
        for zone, change_kw in self.schedule.load_kw.items():
            # An earlier schedule of this round may have taken the same load back.
            left_kw = schedules.scheduled_load_kw(forward, who, zone)
            has_load = left_kw - draft.load_taken_back_kw[who, zone] + change_kw >= 0
            share *= has_load
            self.pressing &= has_load
        share = self._affordable(draft, share)
        if self.all_or_none and (share < 1).any():
            return
        self.filled += share
        accepted = schedules.scaled(self._wanted, share)
        for route, kw in accepted.items():
            draft.headroom.use(route, kw)
        for zone, change_kw in self.schedule.load_kw.items():
            draft.load_taken_back_kw[who, zone] -= np.minimum(change_kw, 0) * (share > 0)
        draft.pay(schedules.charge(forward, accepted))

    def backed_transfers(self, draft: Draft) -> Iterator[tuple[Route, IntArray]]:
        hours = sum(x for turn, x in self.turns.items() if turn != _UNBACKED)
        return ((route, kw * hours) for route, kw in self._wanted.items())

    def _affordable(self, draft: Draft, share: FloatArray) -> FloatArray:
        forward, funds = self._forward, draft.funds - draft.outlay
        if not (is_cut := funds < -self._charge * share).any():
            is_cut = funds < -schedules.charge(forward, schedules.scaled(self._wanted, share))
            return np.where(is_cut, 0, share)
        share = np.where(is_cut, funds / np.maximum(-self._charge, 1), share)
        # Each transfer is rounded down by itself, so the smaller schedule is tested again.
        accepted = schedules.scaled(self._wanted, share)
        flows = forward.grids.flows(forward.grids.exports_kw(accepted))
        fits = (flows <= draft.headroom.values.clip(0)).all(axis=0)
        share *= fits & (funds >= -schedules.charge(forward, accepted))
        return share


Planned = PlannedBid | PlannedSchedule


def plan(
    forward: ForwardState, requests: Sequence[Planned], supply_kw: IntArray, demand_kw: IntArray
) -> None:
    """Set what each request fills, against these plain bids. They are in order of arrival."""
    accounts, before = forward.congestion, forward.schedules.headroom.values
    budget = accounts.budget()
    funds, hours = np.full_like(budget, UNLIMITED), budget >= 0
    # An hour is planned by itself, unless an all-or-none request ties it to the others.
    is_tied, own_sales = any(x.all_or_none for x in requests), 0 * budget
    for trial in range(_TRIALS + 1):
        draft = _try(Draft(forward, supply_kw, demand_kw, funds), requests, hours)
        covered = budget + accounts.relief(before, draft.headroom.values, forward.prices.paths)
        if not trial and (needs_buyers := draft.outlay > covered).any():
            # The owners' unsold capacity is sold first, and what it earns is theirs.
            filled = [x.filled.copy() for x in requests]
            unfunded = Draft(forward, supply_kw, demand_kw, 0 * funds)
            own_sales = _try(unfunded, requests, needs_buyers | is_tied).income
            for request, x in zip(requests, filled, strict=True):
                request.filled[:] = x
        covered += (draft.income - own_sales).clip(0)
        if not (is_short := draft.outlay > covered).any():
            return
        is_last = trial + 1 == _TRIALS
        hours = is_short | is_tied
        funds = np.where(hours if is_last else is_short, budget if is_last else covered, funds)


def _try(draft: Draft, requests: Sequence[Planned], hours: BoolArray) -> Draft:
    is_whole = hours.all()
    for request in requests:
        request.filled *= ~hours
    for turn in (_PAID, _PAYING, _UNBACKED):
        for request in requests:
            if (wanted := request.turns.get(turn)) is not None:
                wanted = wanted if is_whole else wanted * hours
                if np.count_nonzero(wanted):
                    request.take(draft, wanted)
    return draft


def _turns(
    forward: ForwardState, live: IntArray, backed: IntArray, cost: IntArray, is_block: bool
) -> dict[int, IntArray]:
    """Divide what a request asks for among the turns. What is unbacked gets transmission only where
    that is free, since the ISO may take it back at once."""
    is_paid = (cost < 0) & forward.rules.applies("counterflow_share")
    turns = {_PAID: backed * is_paid, _PAYING: backed * ~is_paid}
    if backed is not live:
        turns[_UNBACKED] = (live - backed) * (cost == 0)
    if is_block:
        used = [x for x in (_UNBACKED, _PAID) if x in turns and turns[x].any()]
        return {(*used, _PAYING)[0]: sum(turns.values(), 0 * live)}
    return turns
