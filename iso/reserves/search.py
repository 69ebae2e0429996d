"""The rational buyer's search for the clearing prices at which it pays least: branch and bound.

While a market's price is held within a range, an offer is paid at least its own price and at least
the bottom of the range. The best flow at those costs bounds every purchase within the ranges.
"""

from collections import Counter
from collections.abc import Sequence
from heapq import heappop, heappush
from itertools import count

from iso.reserves.flow import AuctionNetwork, Plan
from iso.reserves.terms import Offer


def least_payment(network: AuctionNetwork, all_offers: Sequence[Offer]) -> Plan:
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
        bought_kw, cents, unpaid = _settle(offers, bound.offer_kw, least_cents)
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


def _settle(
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
