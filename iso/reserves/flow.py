"""The search for the cheapest reserve purchase, as a flow: from node 0 through limits, offers and
pools to needs, and back."""

from collections import Counter
from collections.abc import Sequence
from heapq import heappop, heappush
from itertools import count
from operator import mul
from typing import NamedTuple

from iso.reserves.min_cost_flow import Arc, Circulation
from iso.reserves.terms import Need, Offer, UnsoldCapacity


class Pool(NamedTuple):
    """One market's offers that can cover the same needs, cheapest first."""

    market: int
    covers: tuple[int, ...]
    offers: list[int]


class Plan(NamedTuple):
    """A purchase, in kW by the network's `offers` and `covers`. A lower score is better."""

    score: int
    offer_kw: list[int]
    cover_kw: list[int]


class AuctionNetwork:
    """An auction as a flow network. One score holds all the buyer's aims, each weighted above the
    most that the rest can add."""

    def __init__(
        self, needs: Sequence[Need], pools: Sequence[Pool], capacity: UnsoldCapacity
    ) -> None:
        self.offers = [i for pool in pools for i in pool.offers]
        self.covers = [(pool.market, n) for pool in pools for n in pool.covers]
        wanted = sorted({n for _, n in self.covers})
        total_kw = sum(needs[n].kw for n in wanted)
        nodes, arcs = _arcs({n: needs[n].kw for n in wanted}, pools, capacity)
        self._flow = Circulation(nodes, arcs)

        cents = [capacity.offers[i].cents for i in self.offers]
        # Squared, so that the best service to spare goes to the best need.
        steps = [((needs[n].quality or 0) - (needs[m].quality or 0)) ** 2 for m, n in self.covers]
        ranks = sorted({needs[n].rank for n in wanted}, reverse=True)
        per_offered = total_kw * len(capacity.offers) + 1
        per_step = per_offered * (total_kw * max(cents) + 1)
        per_substitute = per_step * (total_kw * max(steps) + 1)
        self.per_payment = per_substitute * (total_kw + 1)
        per_cover = self.per_payment * (total_kw * max(cents) + 1)
        self._refused = per_cover * (len(ranks) + 1)
        self._merit = [per_offered * c + i + 1 for c, i in zip(cents, self.offers, strict=True)]
        self._costs = [-per_cover * (ranks.index(needs[n].rank) + 1) for n in wanted]
        self._costs += [0] * (len(arcs) - len(wanted) - len(steps) - len(cents))
        self._costs += [per_substitute * bool(step) + per_step * step for step in steps]

    def best(self, paid_cents: Sequence[int | None]) -> Plan:
        """The best plan if each offer were paid this price. One with None is not bought."""
        costs = self._costs + [
            self._refused if cents is None else cents * self.per_payment + merit
            for cents, merit in zip(paid_cents, self._merit, strict=True)
        ]
        flows, first = self._flow.cheapest(costs), len(self._costs)
        score = sum(map(mul, flows, costs))
        return Plan(score, flows[first:], flows[first - len(self.covers) : first])


def least_payment(network: AuctionNetwork, all_offers: Sequence[Offer]) -> Plan:
    """Search by branch and bound for the clearing prices at which the rational buyer pays least.

    While a market's price is held within a range, an offer is paid at least its own price and at
    least the bottom of the range. The best flow at those costs bounds every purchase within them.
    """
    offers = [all_offers[i] for i in network.offers]
    dearest = max(offer.cents for offer in offers)
    best = Plan(0, [0] * len(offers), [0] * len(network.covers))
    # Of equal bounds the newest goes first, since it is nearest to the flow that was last solved.
    newest = count(step=-1)
    waiting = [(-1, next(newest), {offer.need: (0, dearest) for offer in offers})]
    while waiting and waiting[0][0] < best.score:
        *_, ranges = heappop(waiting)
        least_cents = [
            max(offer.cents, ranges[offer.need][0])
            if offer.cents <= ranges[offer.need][1]
            else None
            for offer in offers
        ]
        bound = network.best(least_cents)
        bought_kw, cents, unpaid = _clear(offers, bound.offer_kw, least_cents)
        if (score := bound.score + network.per_payment * unpaid.total()) < best.score:
            best = bound._replace(score=score)
        if bound.score < best.score:
            [(market, gap)] = unpaid.most_common(1)
            # Halfway from the mean price in the bound to the price that the market would clear at.
            cut = cents[market] - 1 - gap // (2 * bought_kw[market])
            above = min(o.cents for o in offers if o.need == market and o.cents > cut)
            low, high = ranges[market]
            for part in (above, high), (low, above - 1):
                heappush(waiting, (bound.score, next(newest), ranges | {market: part}))
    return best


def _clear(
    offers: Sequence[Offer], offer_kw: Sequence[int], least_cents: Sequence[int | None]
) -> tuple[Counter[int], Counter[int], Counter[int]]:
    """By market: the kW bought, the clearing price, and the payment that the bound leaves out."""
    bought_kw, cents, unpaid = Counter[int](), Counter[int](), Counter[int]()
    for offer, kw, least in zip(offers, offer_kw, least_cents, strict=True):
        if kw and least is not None:
            bought_kw[offer.need] += kw
            cents[offer.need] = max(cents[offer.need], offer.cents)
            unpaid[offer.need] -= kw * least
    for market, kw in bought_kw.items():
        unpaid[market] += kw * cents[market]
    return bought_kw, cents, unpaid


def _arcs(
    need_kw: dict[int, int], pools: Sequence[Pool], capacity: UnsoldCapacity
) -> tuple[int, list[Arc]]:
    """The number of nodes, and the arcs: the needs' first, the covers' and the offers' last."""
    offered_kw: Counter[int] = Counter()
    for i in (i for pool in pools for i in pool.offers):
        offered_kw.update(dict.fromkeys(capacity.limits_of[i], capacity.offers[i].kw))
    tree = [Arc(node, 0, kw) for node, kw in enumerate(need_kw.values(), start=1)]
    need_node = {n: node for node, n in enumerate(need_kw, start=1)}

    def new_node(parent: int) -> int:
        # The solver starts from these arcs. They lead backwards, so flow on them covers nothing.
        tree.append(Arc(len(tree) + 1, parent, 1))
        return len(tree)

    limits: dict[int, Arc] = {}
    covers, offers = [], []
    for pool in pools:
        pool_node = new_node(0)
        covers += [Arc(pool_node, need_node[n], need_kw[n]) for n in pool.covers]
        for i in pool.offers:
            node = 0
            for k in capacity.limits_of[i]:
                if offered_kw[k] > capacity.limits[k].kw:
                    if k not in limits:
                        limits[k] = Arc(node, new_node(node), capacity.limits[k].kw)
                    node = limits[k].head
            offers.append(Arc(node, pool_node, capacity.offers[i].kw))
    return len(tree) + 1, [*tree, *limits.values(), *covers, *offers]
