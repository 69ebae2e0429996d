"""Reserve requirements, and what an auction takes and gives, in cents per MW per hour."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from iso.grid import PPM, IntArray


class Need(NamedTuple):
    """One market: a service in a region, or in the whole system if `zones` is None.

    Quality 0 is the best. A service with none neither substitutes nor can be substituted. A market
    that needs nothing can still be bought from as a substitute.
    """

    kw: int
    quality: int | None
    zones: frozenset[str] | None = None

    @property
    def rank(self) -> tuple[bool, int]:
        """Sorts the best first, and those with no quality last."""
        return self.quality is None, self.quality or 0


class Offer(NamedTuple):
    """An offer of capacity in the market that `need` indexes. Its price is not negative."""

    need: int
    zone: str
    kw: int
    cents: int


class Limit(NamedTuple):
    """Offers that share capacity. Two limits have no offer in common, or one holds the other."""

    offers: tuple[int, ...]
    kw: int


class Purchase(NamedTuple):
    """An auction's result: the kW bought by offer, and the price and the kW met by need."""

    offer_kw: tuple[int, ...]
    cents: tuple[int, ...]
    covered_kw: tuple[int, ...]


class UnsoldCapacity:
    """The offers' capacity that is left, so that none is sold twice."""

    def __init__(self, offers: Sequence[Offer], limits: Sequence[Limit]) -> None:
        self.offers, self.limits = offers, limits
        self.limits_of: list[list[int]] = [[] for _ in offers]  # The widest first.
        for k in sorted(range(len(limits)), key=lambda k: -len(set(limits[k].offers))):
            for i in set(limits[k].offers):
                self.limits_of[i].append(k)
        self.reset()

    def reset(self) -> None:
        self._left_kw = [limit.kw for limit in self.limits]

    def take(self, in_order: Iterable[int], wanted_kw: int) -> dict[int, int]:
        """The kW from each offer, up to the one that completes the amount."""
        taken_kw = {}
        for i in in_order:
            if wanted_kw <= 0:
                break
            shared = self.limits_of[i]
            kw = taken_kw[i] = min(
                wanted_kw, self.offers[i].kw, *(self._left_kw[k] for k in shared)
            )
            wanted_kw -= kw
            for k in shared:
                self._left_kw[k] -= kw
        return taken_kw


def clearing_cents(markets: int, offers: Sequence[Offer], offer_kw: Sequence[int]) -> list[int]:
    """Each market's dearest accepted offer."""
    cents = [0] * markets
    for offer, kw in zip(offers, offer_kw, strict=True):
        if kw:
            cents[offer.need] = max(cents[offer.need], offer.cents)
    return cents


def operating_reserve_kw(
    load_kw: IntArray,
    hydro_kw: IntArray,
    contingency_kw: IntArray,
    hydro_share: float,
    other_share: float,
) -> IntArray:
    """One share of the load that hydro meets and another of the rest, or the largest single
    contingency if that is more."""
    hydro_kw = np.minimum(hydro_kw, load_kw)
    by_load_kw = share_kw(hydro_kw, hydro_share) + share_kw(load_kw - hydro_kw, other_share)
    required_kw: IntArray = np.maximum(by_load_kw, contingency_kw)
    return required_kw


def share_kw(kw: IntArray, share: float) -> IntArray:
    return kw * round(share * PPM) // PPM
