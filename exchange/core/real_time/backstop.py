"""What the auction after a close is asked to buy, and what follows from its answer."""

from collections.abc import Sequence

import numpy as np
from msgspec import UNSET

from exchange.core.base.commands import Backstop
from exchange.core.real_time.closed_hour import (
    CapacityOffer,
    ClosedHour,
    Delivery,
    Provision,
    Shortage,
)
from exchange.core.reserves.headroom import Leeway
from exchange.core.reserves.markets import ServiceMarkets
from exchange.protocol.base.hours import hour_start
from exchange.protocol.base.units import CENTS_PER_USD, KW_PER_MW, to_cents, to_kw
from exchange.protocol.real_time import Procured, Reserve
from exchange.protocol.services import (
    LADDER,
    SERVICES,
    UPWARD,
    ServiceMarket,
    dispatch_sign,
    market_index,
)
from iso.interval import EnergyBlock


def shortage(services: ServiceMarkets, deliveries: Sequence[Delivery]) -> Shortage:
    """For the first open hour."""
    short_kw = (services.required.kw[:, 0] - services.awards.market_kw[:, 0]).clip(0).tolist()
    useful = {x.service for x, kw in zip(services.markets, short_kw, strict=True) if kw}
    for i, service in enumerate(LADDER):
        useful.update(LADDER[:i] if service in useful else ())

    found = Shortage(short_kw, [], [])
    for delivery in deliveries:
        resource, start = delivery.resource, len(found.offers)
        offers = [x for x in services.usable_offers(resource.name) if x.service in useful]
        if not offers:
            continue
        band, kw = services.headroom.band(resource), abs(delivery.schedule_kw)
        leeway = Leeway(band, band.most_kw - kw, kw - band.least_kw)
        spare_kw = {}
        for offer in offers:
            row = market_index(services.markets, offer.service, resource.zone)
            room_kw = int(services.headroom.spare_kw(resource, offer.service, leeway)[0])
            if row is not None and room_kw > 0:
                spare_kw[offer.service] = room_kw
                price = 0.0 if offer.dispatch_price is UNSET else offer.dispatch_price
                offer_kw, cents = min(to_kw(offer.mw), room_kw), to_cents(offer.price)
                cut = CapacityOffer(
                    resource.name, row, resource.zone, offer_kw, cents, to_cents(price)
                )
                found.offers.append(cut)
        # Each service's room is within every limit that it shares, so the largest bounds them all.
        for group in (set(UPWARD), set(UPWARD) - {"replacement"}):
            sharing = {i: kw for i, (x, kw) in enumerate(spare_kw.items(), start) if x in group}
            if len(sharing) > 1:
                found.limits.append((tuple(sharing), max(sharing.values())))
    return found


def no_purchase(hour: ClosedHour) -> Backstop:
    markets = (0,) * len(hour.shortage.kw)
    return Backstop(hour_start(hour.number), (0,) * len(hour.shortage.offers), markets, markets)


def procure(hour: ClosedHour, backstop: Backstop, markets: Sequence[ServiceMarket]) -> Procured:
    hour.backstop = backstop
    for offer, kw in zip(hour.shortage.offers, backstop.offer_kw, strict=True):
        if kw:
            service, paid = markets[offer.market].service, kw * backstop.cents[offer.market]
            blocks = (EnergyBlock(dispatch_sign(service) * kw, offer.dispatch_cents),)
            provisions = hour.deliveries[offer.resource].provisions
            provisions.append(
                Provision(service, offer.market, kw, blocks, paid, paid, by_backstop=True)
            )
            provisions.sort(key=lambda x: SERVICES.index(x.service))
    short_kw = np.subtract(hour.shortage.kw, backstop.covered_kw)
    mw = np.array([hour.required_kw, hour.held_kw, backstop.covered_kw, short_kw]).T / KW_PER_MW
    reserves = {
        market.name: Reserve(required, held, covered, cents / CENTS_PER_USD, short)
        for market, cents, (required, held, covered, short) in zip(
            markets, backstop.cents, mw.tolist(), strict=True
        )
    }
    return Procured(backstop.hour, reserves)
