"""Which legs make a bid."""

from exchange.core.bids import Shape
from exchange.protocol.messages import Refused
from exchange.protocol.requests import Energy, Leg, Transmission, price_sign
from iso.grid import Grid


def read_legs(legs: tuple[Leg, ...], grid: Grid) -> Shape:
    if not 1 <= len(legs) <= 3:
        raise Refused("invalid_legs", "legs", "a bid has one, two or three legs")
    route = None
    for i, leg in enumerate(legs):
        if isinstance(leg, Transmission):
            if route is not None:
                raise Refused("invalid_legs", f"legs[{i}]", "a bid has one transmission leg")
            route = _route(leg, f"legs[{i}]", grid)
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
        zone = zones[leg.side] = _zone(leg.zone, f"legs[{i}].zone", grid)
        if route is not None and zone != route[leg.side == "sell"]:
            reason = "a joint bid buys where its transmission starts and sells where it ends"
            raise Refused("invalid_legs", f"legs[{i}].zone", reason)
    return Shape(legs, price_sign(legs), zones.get("buy"), zones.get("sell"), route)


def _route(leg: Transmission, field: str, grid: Grid) -> tuple[int, int]:
    source = _zone(leg.source, f"{field}.from", grid)
    sink = _zone(leg.sink, f"{field}.to", grid)
    if source == sink:
        raise Refused("invalid_legs", f"{field}.to", "transmission must end in another zone")
    if not grid.connects(source, sink):
        raise Refused("invalid_legs", f"{field}.to", f"no line joins {leg.source} to {leg.sink}")
    return source, sink


def _zone(name: str, field: str, grid: Grid) -> int:
    if name not in grid.zones:
        reason = f"there is no zone {name!r:.70}; the zones are {', '.join(grid.zones):.200}"
        raise Refused("unknown_zone", field, reason)
    return grid.zones.index(name)
