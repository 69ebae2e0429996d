"""An hour's last steps: curtail what overloads a path, then draw up the ISO's schedule."""

from collections.abc import Mapping

import numpy as np
from msgspec.structs import replace

from exchange.core.floor import Floor
from exchange.core.ledger import EXCHANGE
from exchange.protocol.hours import hour_start
from iso.curtailment import curtailed_kw
from iso.grid import PPM, Grid
from iso.reference import Site
from iso.schedule import FinalSchedule, Injection, Transfer


def curtail(floor: Floor) -> None:
    headroom = floor.schedules.headroom.values[:, 0]
    if not (headroom < 0).any():
        return
    layout, holdings = floor.grids.at(floor.window.first), floor.clearing.holdings.first_hour()
    cuts = curtailed_kw(
        headroom,
        np.array([layout.transfer_ppm(holding.route) for holding in holdings]).T,
        np.array([holding.kw for holding in holdings]),
        np.unique([holding.participant for holding in holdings], return_inverse=True)[1],
    )
    for holding, cut in zip(holdings, cuts.tolist(), strict=True):
        if cut:
            kw = floor.window.zeros()
            kw[0] = cut
            floor.schedules.accept(holding.route, -kw)
            floor.clearing.refund(holding, cut)


def final_schedule(
    floor: Floor, sites: Mapping[str, Site], must_run_kw: Mapping[str, int]
) -> FinalSchedule:
    """The first open hour, as it stands."""
    hour, zones = floor.window.first, list(floor.grids.zones)
    grid, reference = _grid(floor), floor.references.at(hour)
    zone_of_bus = grid.zone_of_buses()
    homes = {name: zone_of_bus.get(site.bus or "", site.zone) for name, site in sites.items()}
    positions = floor.clearing.positions.first_hour()
    own_loads = floor.clearing.own_load.first_hour()
    bound = {(name, floor.grids.zones[homes[name]]) for name in must_run_kw}

    injections = []
    for key in sorted({*positions, *own_loads, *bound}):
        who, zone, kw = key[0], zones[key[1]], -positions.get(key, 0)
        ppm = reference.multiplier_ppm(zone, sites[who].bus if homes.get(who) == zone else None)
        own_load_kw = own_loads.get(key, 0)
        sold_kw = 0 if who == EXCHANGE else max(kw + own_load_kw, 0)
        unsold_kw = max(must_run_kw[who] * ppm // PPM - sold_kw, 0) if key in bound else 0
        losses_kw = ((sold_kw + unsold_kw) * (PPM - ppm) + ppm // 2) // ppm
        injections.append(Injection(who, zone, kw, own_load_kw, unsold_kw, losses_kw))
    transfers = tuple(
        Transfer(zones[source], zones[sink], kw)
        for (source, sink), kw in sorted(floor.schedules.net_kw.first_hour().items())
    )
    return FinalSchedule(
        hour_start(hour), grid, reference, dict(must_run_kw), tuple(injections), transfers
    )


def _grid(floor: Floor) -> Grid:
    layout = floor.grids.at(floor.window.first)
    forward_kw, reverse_kw = floor.schedules.limits_kw[layout.rows, 0].reshape(2, -1).tolist()
    paths = (
        replace(path, limit_kw=forward, reverse_limit_kw=reverse)
        for path, forward, reverse in zip(layout.grid.paths, forward_kw, reverse_kw, strict=True)
    )
    return replace(layout.grid, paths=tuple(paths))
