"""What a participant is told on signing in."""

from msgspec import UNSET, UnsetType

from exchange.core.bids import NO_LIMIT, AnyBid, HourBid
from exchange.core.floor import Floor
from exchange.protocol.hours import hour_start, used_span
from exchange.protocol.messages import Account, PathInfo, Welcome
from exchange.protocol.requests import PROTOCOL_VERSION, Bid
from exchange.protocol.rules import Rules
from exchange.protocol.units import CENTS_PER_USD, KW_PER_MW, MILLICENTS_PER_USD
from iso.grid import PPM, Grid


def welcome(participant: str, rules: Rules, grid: Grid) -> Welcome:
    islands: dict[int, tuple[str, ...]] = {}
    for z, zone in enumerate(grid.zones):
        island = grid.island(z)
        islands[island] = (*islands.get(island, ()), zone)
    paths = tuple(
        PathInfo(
            path.name, {z: ppm / PPM for z, ppm in zip(grid.zones, path.factors_ppm, strict=True)}
        )
        for path in grid.paths
    )
    return Welcome(PROTOCOL_VERSION, participant, rules, grid.zones, tuple(islands.values()), paths)


def account(participant: str, floor: Floor) -> Account:
    clearing, first = floor.clearing, floor.window.first
    held = {
        zone: clearing.positions.get((participant, z)) for z, zone in enumerate(floor.grid.zones)
    }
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
    return Bid(bid.id, bid.shape.legs, hour_start(hour), mw, price, bid.kind, all_or_none)
