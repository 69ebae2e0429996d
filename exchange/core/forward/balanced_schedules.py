"""A scheduling coordinator's balanced schedule, checked and converted to integers."""

from itertools import permutations

import numpy as np
from msgspec import UNSET

from exchange.core.base.fields import PRICE, check_zones_exist, megawatts, open_hour, strip_span
from exchange.core.book.bids import NO_LIMIT
from exchange.core.forward.legs import read_zone
from exchange.core.forward.state import Floor
from exchange.core.forward.waiting import BalancedSchedule
from exchange.core.grid.topology import Grids, Route
from exchange.protocol.base.hours import hour_name, hour_start
from exchange.protocol.base.units import KW_PER_MW, IntArray
from exchange.protocol.messages import Refused
from exchange.protocol.requests import Schedule
from exchange.protocol.rules import Rules


def read_schedule(floor: Floor, rules: Rules, who: str, request: Schedule) -> BalancedSchedule:
    window, strips = floor.window, []
    hour = open_hour(request.hour, window)
    for field, by_zone in (("supply_mw", request.supply_mw), ("load_mw", request.load_mw)):
        measure, kw = megawatts(field, -rules.max_bid_mw, rules.max_bid_mw), {}
        for name, mw in by_zone.items():
            place = f"{field}.{name:.70}"
            zone, span = (
                read_zone(name, place, floor.grids),
                strip_span(hour, len(mw), place, window),
            )
            kw[zone] = window.zeros()
            kw[zone][span] = measure.many(mw, f".{name}")
            check_zones_exist((kw[zone] != 0) & ~floor.grids.is_open[zone], place, window)
        strips.append(kw)
    zones = sorted({*strips[0], *strips[1]})
    supply_kw, load_kw = ({z: kw.get(z, window.zeros()) for z in zones} for kw in strips)
    if not any(kw.any() for kw in load_kw.values()) and not any(map(np.any, supply_kw.values())):
        raise Refused("invalid_quantity", "load_mw", "must differ from zero in some hour")
    for zone, change_kw in load_kw.items():
        if (floor.clearing.own_load.get((who, zone)) + change_kw < 0).any():
            place = f"load_mw.{list(floor.grids.zones)[zone]}"
            raise Refused("invalid_quantity", place, "takes back more load than you have scheduled")
    export_kw = {zone: supply_kw[zone] - load_kw[zone] for zone in zones}
    transfers_kw = _pair_off(export_kw, floor.grids, window.first)
    most = NO_LIMIT if request.price is UNSET else PRICE.one(request.price)
    terms = supply_kw, load_kw, list(transfers_kw.items()), most, request.all_or_none
    return BalancedSchedule(who, request.id, *terms)


def _pair_off(
    export_kw: dict[int, IntArray], grids: Grids, first_hour: int
) -> dict[Route, IntArray]:
    """Transfers that add up to these exports, each zone's going to the first that imports."""
    left_kw = {zone: kw.copy() for zone, kw in export_kw.items()}
    transfers = {}
    for source, sink in permutations(sorted(left_kw), 2):
        kw = np.minimum(left_kw[source], -left_kw[sink]).clip(0) * grids.connects(source, sink)
        if kw.any():
            transfers[source, sink] = kw
            left_kw[source] -= kw
            left_kw[sink] += kw
    for kw in left_kw.values():
        if kw.any():
            column = int(kw.nonzero()[0][0])
            excess_mw = sum(int(kw[column]) for kw in left_kw.values()) / KW_PER_MW
            cause = (
                f"supply less load is {excess_mw:g} MW" if excess_mw else "islands exchange power"
            )
            when = hour_name(hour_start(first_hour + column))
            raise Refused("unbalanced", "supply_mw", f"{cause} at {when}")
    return transfers
