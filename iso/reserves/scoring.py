"""One-part and two-part scoring of reserve offers that also name a price for their energy.

Energy prices are by offer, in cents per MWh. An offer with None supplies no energy.
"""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from iso.reserves.auction import Limit, Need, Offer, sequential


class PaidOffer(NamedTuple):
    """An offer's capacity and the energy called from it, each with the price that it is paid."""

    kw: int
    cents: Fraction | int
    energy_kwh: int = 0
    energy_cents: int = 0


def one_part(
    needs: Sequence[Need],
    offers: Sequence[Offer],
    limits: Sequence[Limit],
    energy_cents: Sequence[int | None],
    energy_kwh: int,
    real_time_cents: int | None = None,
) -> list[PaidOffer]:
    """Rank by capacity price, and pay the clearing price. Energy is paid the real-time price,
    which is that of the dearest energy called unless it is given."""
    purchase = sequential(needs, offers, limits)
    called = _dispatch(purchase.offer_kw, energy_cents, energy_kwh)
    if real_time_cents is None:
        real_time_cents = max((cents for kwh, cents in called if kwh), default=0)
    return [
        PaidOffer(kw, purchase.cents[offer.need], kwh, real_time_cents)
        for offer, kw, (kwh, _) in zip(offers, purchase.offer_kw, called, strict=True)
    ]


def two_part(
    needs: Sequence[Need],
    offers: Sequence[Offer],
    limits: Sequence[Limit],
    energy_cents: Sequence[int | None],
    energy_kwh: int,
    weight: Fraction,
) -> list[PaidOffer]:
    """Rank by capacity price + weight x energy price, and pay the market's highest accepted total
    less the offer's own energy part. Energy is paid as bid."""
    parts = [weight * (cents or 0) for cents in energy_cents]
    totals = [offer.cents + part for offer, part in zip(offers, parts, strict=True)]
    # A total can be negative or hold part of a cent, so the auction runs on its place in order.
    levels = sorted(set(totals))
    place = {total: k for k, total in enumerate(levels)}
    ranked = [o._replace(cents=place[total]) for o, total in zip(offers, totals, strict=True)]
    purchase = sequential(needs, ranked, limits)
    called = _dispatch(purchase.offer_kw, energy_cents, energy_kwh)
    return [
        PaidOffer(kw, levels[purchase.cents[offer.need]] - part if kw else 0, *energy)
        for offer, kw, part, energy in zip(offers, purchase.offer_kw, parts, called, strict=True)
    ]


def _dispatch(
    held_kw: Sequence[int], energy_cents: Sequence[int | None], wanted_kwh: int
) -> list[tuple[int, int]]:
    """By offer: the kWh called in an hour, in merit order, and the price bid for them."""
    called = [(0, 0)] * len(held_kw)
    for cents, i in sorted((c, i) for i, c in enumerate(energy_cents) if c is not None):
        called[i] = min(held_kw[i], wanted_kwh), cents
        wanted_kwh -= called[i][0]
    return called
