"""What a participant is told on signing in."""

from msgspec import UNSET, UnsetType

from exchange.core.bids import NO_LIMIT, AnyBid, HourBid
from exchange.core.floor import Floor
from exchange.protocol.hours import hour_start, used_span
from exchange.protocol.messages import Account, Right
from exchange.protocol.orders import StandingOrder
from exchange.protocol.requests import Bid
from exchange.protocol.units import CENTS_PER_USD, KW_PER_MW, MILLICENTS_PER_USD


def account(
    participant: str,
    floor: Floor,
    rights: list[Right],
    must_run_mw: list[float],
    orders: list[StandingOrder],
) -> Account:
    clearing, first = floor.clearing, floor.window.first
    held = {zone: clearing.positions.get((participant, z)) for zone, z in floor.grids.zones.items()}
    return Account(
        hour_start(first),
        {zone: (kw / KW_PER_MW).tolist() for zone, kw in held.items() if kw.any()},
        clearing.ledger.balance(participant) / MILLICENTS_PER_USD,
        clearing.fills[participant],
        [
            remainder(bid, first)
            for bid in floor.open_bids.values()
            if bid.participant == participant
        ],
        rights,
        must_run_mw,
        orders,
    )


def remainder(bid: AnyBid, first_hour: int) -> Bid:
    """What is left of an open bid, as a strip."""
    if isinstance(bid, HourBid):
        hour, kw, most, all_or_none = bid.hour, [bid.left_kw], [bid.most_cents], False
    else:
        span = used_span(bid.left_kw)
        kw, most = bid.left_kw[span].tolist(), bid.most_cents[span].tolist()
        hour, all_or_none = first_hour + span.start, bid.all_or_none
    price: list[float] | UnsetType = UNSET
    if most[0] != NO_LIMIT:
        price = [bid.shape.sign * cents / CENTS_PER_USD for cents in most]
    mw = [amount / KW_PER_MW for amount in kw]
    other = UNSET if isinstance(bid, HourBid) or bid.counterparty is None else bid.counterparty
    return Bid(bid.id, bid.shape.legs, hour_start(hour), mw, price, bid.kind, all_or_none, other)
