"""What a reserve auction takes and gives. Prices are in cents per MW per hour."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple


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
    """`need` indexes the market that it is offered in. Its price is not negative."""

    need: int
    zone: str
    kw: int
    cents: int


class Limit(NamedTuple):
    """Offers that share capacity. Two limits have no offer in common, or one holds the other."""

    offers: tuple[int, ...]
    kw: int


class Purchase(NamedTuple):
    """By offer, what is bought. By need, the clearing price and how much of it is met."""

    offer_kw: tuple[int, ...]
    cents: tuple[int, ...]
    covered_kw: tuple[int, ...]


class Capacity:
    """Sells offers' capacity once."""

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
