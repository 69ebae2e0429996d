"""A reserve purchase as a flow: from node 0 through limits, offers and pools to needs, and back."""

from collections import Counter
from collections.abc import Sequence
from operator import mul
from typing import NamedTuple

from iso.reserves.min_cost_flow import Arc, Circulation
from iso.reserves.terms import Need, UnsoldCapacity


class Pool(NamedTuple):
    """One market's offers that can cover the same needs, cheapest first."""

    market: int
    covers: tuple[int, ...]
    offers: list[int]


class Plan(NamedTuple):
    """A lower score is better. The kW are by the network's `offers` and `covers`."""

    score: int
    offer_kw: list[int]
    cover_kw: list[int]


class AuctionNetwork:
    """One score holds all the buyer's aims, each weighted above the most that the rest can add."""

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
