"""An hour's last steps: curtail what overloads a path, then draw up the ISO's schedule."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from exchange.core.accounts.ledger import EXCHANGE
from exchange.core.forward.state import ForwardState
from exchange.core.real_time.closed_hour import Delivery
from exchange.protocol.base.hours import hour_start
from iso.curtailment import curtailed_kw
from iso.grid import Grid
from iso.schedule import FinalSchedule, Injection, Transfer


def curtail(forward: ForwardState) -> Counter[tuple[str, str]]:
    """Return the kW that each participant lost at either end, by zone."""
    lost_kw: Counter[tuple[str, str]] = Counter()
    headroom = forward.schedules.headroom.values[:, 0]
    if not (headroom < 0).any():
        return lost_kw
    layout = forward.grids.at(forward.window.first)
    holdings = forward.booking.holdings.first_hour()
    cuts = curtailed_kw(
        headroom,
        np.array([layout.transfer_ppm(holding.route) for holding in holdings]).T,
        np.array([holding.kw for holding in holdings]),
        np.unique([holding.participant for holding in holdings], return_inverse=True)[1],
    )
    most_cents = forward.congestion.refund_cents(sum(holding.kw for holding in holdings))
    for holding, cut in zip(holdings, cuts.tolist(), strict=True):
        if cut:
            kw = forward.window.zeros()
            kw[0] = cut
            forward.schedules.accept(holding.route, -kw)
            forward.booking.refund(holding, cut, most_cents)
            lost_kw.update(
                {(holding.participant, x): cut for x in forward.grids.names(holding.route)}
            )
    return lost_kw


def final_schedule(forward: ForwardState, deliveries: Sequence[Delivery]) -> FinalSchedule:
    """The first open hour, as it stands."""
    hour, zones = forward.window.first, list(forward.grids.zones)
    grid, reference = _grid(forward), forward.references.at(hour)
    positions = forward.booking.positions.first_hour()
    own_loads = forward.booking.own_load.first_hour()
    plants = [x for x in deliveries if not x.resource.is_load]
    by_plants: dict[tuple[str, int], list[Delivery]] = {}
    for plant in plants:
        if plant.schedule_kw:
            by_plants.setdefault((plant.owner, forward.grids.zones[plant.home]), []).append(plant)

    injections = []
    for key in sorted({*positions, *own_loads, *by_plants}):
        who, zone, kw = key[0], zones[key[1]], -positions.get(key, 0)
        own_load_kw, own = own_loads.get(key, 0), by_plants.get(key, [])
        unsold_kw = sum(plant.unsold_kw for plant in own)
        losses_kw = sum(plant.losses_kw for plant in own)
        if not own and who != EXCHANGE:
            losses_kw = reference.losses_of_kw(max(kw + own_load_kw, 0), zone, None)
        injections.append(Injection(who, zone, kw, own_load_kw, unsold_kw, losses_kw))
    transfers = tuple(
        Transfer(zones[source], zones[sink], kw)
        for (source, sink), kw in sorted(forward.schedules.net_kw.first_hour().items())
    )
    must_run_kw = {plant.name: plant.duty.kw for plant in plants if plant.duty.kw}
    tripped = tuple(sorted({x.resource for x in forward.registry.trips.values() if hour in x.span}))
    return FinalSchedule(
        hour_start(hour), grid, reference, must_run_kw, tuple(injections), transfers, tripped
    )


def _grid(forward: ForwardState) -> Grid:
    layout = forward.grids.at(forward.window.first)
    forward_kw, reverse_kw = forward.schedules.limits_kw[layout.rows, 0].reshape(2, -1).tolist()
    paths = (
        replace(path, limit_kw=ahead, reverse_limit_kw=reverse)
        for path, ahead, reverse in zip(layout.grid.paths, forward_kw, reverse_kw, strict=True)
    )
    return replace(layout.grid, paths=tuple(paths))
