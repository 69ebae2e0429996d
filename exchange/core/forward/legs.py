"""Which legs make a bid."""

from exchange.core.book.bids import Shape
from exchange.core.grid.topology import Grids, Route
from exchange.protocol.messages import Refused
from exchange.protocol.requests import Energy, Leg, Service, Transmission, price_sign


def read_legs(legs: tuple[Leg, ...], grids: Grids) -> Shape:
    if not 1 <= len(legs) <= 3:
        raise Refused("invalid_legs", "legs", "a bid has one, two or three legs")
    route = None
    for i, leg in enumerate(legs):
        if isinstance(leg, Service):
            raise Refused("invalid_legs", "legs", "a bid for a service has one leg")
        if isinstance(leg, Transmission):
            if route is not None:
                raise Refused("invalid_legs", f"legs[{i}]", "a bid has one transmission leg")
            route = read_route(leg.source, leg.sink, f"legs[{i}].", grids)
    if route is None and len(legs) > 1:
        raise Refused("invalid_legs", "legs", "a joint bid needs a transmission leg")

    zones: dict[str, int] = {}
    for i, leg in enumerate(legs):
        if not isinstance(leg, Energy):
            continue
        if leg.side not in ("buy", "sell"):
            raise Refused("invalid_legs", f"legs[{i}].side", "must be buy or sell")
        if leg.side in zones:
            raise Refused("invalid_legs", f"legs[{i}]", f"only one leg can {leg.side} energy")
        zone = zones[leg.side] = read_zone(leg.zone, f"legs[{i}].zone", grids)
        if route is not None and zone != route[leg.side == "sell"]:
            reason = "a joint bid buys where its transmission starts and sells where it ends"
            raise Refused("invalid_legs", f"legs[{i}].zone", reason)
    return Shape(legs, price_sign(legs), zones.get("buy"), zones.get("sell"), route)


def read_route(source: str, sink: str, prefix: str, grids: Grids) -> Route:
    route = read_zone(source, f"{prefix}from", grids), read_zone(sink, f"{prefix}to", grids)
    if source == sink:
        raise Refused("invalid_legs", f"{prefix}to", "transmission must end in another zone")
    if not any(grids.at(period.hour).connects(*route) for period in grids.periods):
        raise Refused("invalid_legs", f"{prefix}to", f"no line joins {source} to {sink}")
    return route


def read_zone(name: str, field: str, grids: Grids) -> int:
    zones = dict.fromkeys(zone for period in grids.periods for zone in period.grid.zones)
    if name not in zones:
        reason = f"there is no zone {name!r:.70}; the zones are {', '.join(zones):.200}"
        raise Refused("unknown_zone", field, reason)
    return grids.zones[name]
