"""Auctions of reserve capacity, in which each market pays its dearest accepted offer to all."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise

from iso.reserves.flow import AuctionNetwork, Pool, least_payment
from iso.reserves.terms import Limit, Need, Offer, Purchase, UnsoldCapacity, clearing_cents

__all__ = ["Limit", "Need", "Offer", "Purchase", "rational_buyer", "sequential"]


def sequential(
    needs: Sequence[Need], offers: Sequence[Offer], limits: Sequence[Limit] = ()
) -> Purchase:
    """Clear the markets one by one, the best first. What one leaves unsold passes to the next."""
    capacity, stacks = UnsoldCapacity(offers, limits), defaultdict(list)
    for i in _merit_order(offers):
        stacks[offers[i].need].append(i)
    offer_kw, covered_kw = [0] * len(offers), [0] * len(needs)
    for n in sorted(range(len(needs)), key=lambda n: needs[n].rank):
        for i, kw in capacity.take(stacks[n], needs[n].kw).items():
            offer_kw[i] = kw
            covered_kw[n] += kw
    cents = clearing_cents(len(needs), offers, offer_kw)
    return Purchase(tuple(offer_kw), tuple(cents), tuple(covered_kw))


def rational_buyer(
    needs: Sequence[Need], offers: Sequence[Offer], limits: Sequence[Limit] = ()
) -> Purchase:
    """Buy a better service in place of a worse one wherever that lowers the total payment.

    In order, it covers all that it can (better services first), pays least, substitutes least,
    and takes the cheaper offers, then the earlier. A market that buys nothing has the lowest price
    of those that cover it.
    """
    offer_kw, covered_kw = [0] * len(offers), [0] * len(needs)
    if not any(need.kw for need in needs):
        return Purchase(tuple(offer_kw), tuple(covered_kw), tuple(covered_kw))
    # The search's scores would overflow numpy's integers.
    needs = [Need(int(kw), q if q is None else int(q), zones) for kw, q, zones in needs]
    offers = [Offer(int(need), zone, int(kw), int(cents)) for need, zone, kw, cents in offers]
    limits = [Limit(shared, int(kw)) for shared, kw in limits]
    capacity, covering = UnsoldCapacity(offers, limits), defaultdict(list)
    _check_nested(capacity)
    for pools in _independent(_pools(needs, capacity), capacity):
        total_kw = sum(needs[n].kw for n in {n for pool in pools for n in pool.covers})
        useful = [_trimmed(pool, total_kw, capacity) for pool in pools]
        network = AuctionNetwork(needs, useful, capacity)
        plan = least_payment(network, offers)
        for i, kw in zip(network.offers, plan.offer_kw, strict=True):
            offer_kw[i] = kw
        for (market, n), kw in zip(network.covers, plan.cover_kw, strict=True):
            if kw:
                covered_kw[n] += kw
                covering[n].append(market)
    cents = clearing_cents(len(needs), offers, offer_kw)
    for n in covering.keys() - {market for markets in covering.values() for market in markets}:
        cents[n] = min(cents[market] for market in covering[n])
    return Purchase(tuple(offer_kw), tuple(cents), tuple(covered_kw))


def _merit_order(offers: Sequence[Offer]) -> list[int]:
    return sorted(range(len(offers)), key=lambda i: offers[i].cents)


def _check_nested(capacity: UnsoldCapacity) -> None:
    """Limits that cross are not a flow, and could be passed."""
    holder: dict[int, int] = {}
    for chain in capacity.limits_of:
        for outer, k in pairwise([-1, *chain]):
            if holder.setdefault(k, outer) != outer:
                raise ValueError(
                    f"limit {k} shares offers with another, yet neither holds the other"
                )


def _pools(needs: Sequence[Need], capacity: UnsoldCapacity) -> list[Pool]:
    """The offers that have something to sell, and a need to cover."""
    offers, limits = capacity.offers, capacity.limits
    covers = {
        (market, zone): tuple(
            n
            for n, need in enumerate(needs)
            if need.kw and (n == market or _substitutes(needs[market], zone, need))
        )
        for market, zone in {(offer.need, offer.zone) for offer in offers}
    }
    stacks = defaultdict(list)
    for i in _merit_order(offers):
        market, zone, kw, _ = offers[i]
        if kw and covers[market, zone] and all(limits[k].kw for k in capacity.limits_of[i]):
            stacks[market, covers[market, zone]].append(i)
    return [Pool(*key, stack) for key, stack in stacks.items()]


def _substitutes(market: Need, zone: str, need: Need) -> bool:
    if market.quality is None or need.quality is None:
        return False
    return market.quality < need.quality and (need.zones is None or zone in need.zones)


def _independent(pools: list[Pool], capacity: UnsoldCapacity) -> Iterator[list[Pool]]:
    """Sets of pools with no price, need or limit in common. Searched together, their work would
    multiply."""
    groups: list[tuple[set[int], list[Pool]]] = []
    for pool in pools:
        # Limits are numbered below zero, to keep them apart from needs.
        limits = {~k for i in pool.offers for k in capacity.limits_of[i]}
        ties, members = {pool.market, *pool.covers, *limits}, [pool]
        for group in [group for group in groups if group[0] & ties]:
            groups.remove(group)
            ties, members = ties | group[0], group[1] + members
        groups.append((ties, members))
    return (members for _, members in groups)


def _trimmed(pool: Pool, total_kw: int, capacity: UnsoldCapacity) -> Pool:
    """Once a pool's offers could supply every market's kW, some are always left unsold, so no
    dearer one is ever needed."""
    capacity.reset()
    return pool._replace(offers=list(capacity.take(pool.offers, total_kw)))
