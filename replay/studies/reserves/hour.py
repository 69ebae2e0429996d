"""One hour's bids and requirements, cleared by each auction."""

from collections import Counter, defaultdict
from fractions import Fraction
from typing import NamedTuple

from iso.reserves.auction import Limit, Need, Offer, Purchase, rational_buyer, sequential
from iso.reserves.scoring import PaidOffer, one_part, two_part
from replay.studies.reserves.bids import QUALITIES, ReserveBid
from replay.studies.reserves.requirements import RequiredKw, ReserveMarket


class EnergyTerms(NamedTuple):
    """The terms of the one-part and two-part auctions."""

    weight: Fraction
    kwh: int
    real_time_cents: int | None


class AuctionOutcome(NamedTuple):
    """`awards` are by bid. With no `purchase`, nothing is substituted and buyers pay the cost."""

    awards: list[PaidOffer]
    purchase: Purchase | None = None


class ReserveHour:
    def __init__(self, bids: list[ReserveBid], required_kw: RequiredKw) -> None:
        self.bids = bids
        zonal = {service for service, zone in required_kw if zone}
        homes = [(bid.service, bid.zone if bid.service in zonal else "") for bid in bids]
        # A market with bids and no requirement can still sell substitutes.
        self.markets = sorted({*required_kw, *homes}, key=market_order)
        self.needs = [
            Need(required_kw.get((s, zone), 0), QUALITIES[s], frozenset([zone]) if zone else None)
            for s, zone in self.markets
        ]
        number = {market: n for n, market in enumerate(self.markets)}
        self.offers = [
            Offer(number[home], bid.zone, bid.kw, bid.cents)
            for bid, home in zip(bids, homes, strict=True)
        ]

    def clear(self, energy: EnergyTerms | None) -> dict[str, AuctionOutcome]:
        auction = self.needs, self.offers, _limits(self.bids)
        outcomes = {
            "sequential": self._outcome(sequential(*auction)),
            "rational_buyer": self._outcome(rational_buyer(*auction)),
        }
        if energy:
            called = [bid.energy_cents for bid in self.bids], energy.kwh
            outcomes["one_part"] = AuctionOutcome(
                one_part(*auction, *called, energy.real_time_cents)
            )
            outcomes["two_part"] = AuctionOutcome(two_part(*auction, *called, energy.weight))
        return outcomes

    def _outcome(self, purchase: Purchase) -> AuctionOutcome:
        bought = zip(self.offers, purchase.offer_kw, strict=True)
        return AuctionOutcome(
            [PaidOffer(kw, purchase.cents[offer.need]) for offer, kw in bought], purchase
        )


def market_order(market: ReserveMarket) -> tuple[int, str]:
    return list(QUALITIES).index(market[0]), market[1]


def _limits(bids: list[ReserveBid]) -> list[Limit]:
    """A resource's upward bids share the most that it offers to any one service."""
    shared: dict[str, list[int]] = defaultdict(list)
    offered_kw: dict[str, Counter[str]] = defaultdict(Counter)
    for i, bid in enumerate(bids):
        if QUALITIES[bid.service] is not None:
            shared[bid.resource].append(i)
            offered_kw[bid.resource][bid.service] += bid.kw
    return [Limit(tuple(own), max(offered_kw[name].values())) for name, own in shared.items()]
