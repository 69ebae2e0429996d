"""New zones, drawn from nodal prices as Stoft proposed in 1996, and the test of each."""

from collections.abc import Collection
from dataclasses import replace
from itertools import count

import numpy as np

from exchange.protocol.base.names import MAX_NAME_LENGTH
from iso.dispatch.zone_criteria import concentration, price_groups
from iso.network.zones import Network
from replay.io.tables import fold
from replay.studies.findings import FindingsTable
from replay.studies.zones.congestion_accounts import CongestionAccounts


def propose_split(
    accounts: CongestionAccounts, qualifying: Collection[int], tolerance: float
) -> Network:
    """Only the zones that a qualifying limit touches may split, and its ends always part.
    `tolerance` is summed over the hours."""
    system, network = accounts.system, accounts.system.network
    branches, names = network.case.branches, network.case.buses.names
    links = np.column_stack([branches.from_bus, branches.to_bus])[branches.in_service]
    apart = np.vstack([links[:0], *map(accounts.buses_of, qualifying)])
    prices = np.column_stack([np.zeros(len(names)), *accounts.bus_prices])
    moves: dict[str, str] = {}
    taken = set(map(fold, network.zone_order))
    for zone in np.unique(system.zone_of_bus[apart]):
        inside = system.zone_of_bus == zone
        buses, place = np.flatnonzero(inside), np.cumsum(inside) - 1
        own_links, own_apart = (place[p[inside[p].all(axis=1)]].tolist() for p in (links, apart))
        group = price_groups(prices[buses], own_links, own_apart, accounts.in_use[buses], tolerance)
        parts = [buses[group == number] for number in np.unique(group)]
        if len(parts) > 1:
            for part in sorted(parts, key=lambda part: prices[part].mean()):
                new_zone = _unused_name(network.zone_order[zone], taken)
                moves |= {names[bus]: new_zone for bus in part}
    split = network.rezoned(moves)
    kept = [zone for zone in network.zone_order if zone in split.zone_order]
    return replace(split, zone_order=(*kept, *dict.fromkeys(moves.values())))


def _unused_name(parent: str, taken: set[str]) -> str:
    suffixes = (f".{number}" for number in count(1))
    names = (parent[: MAX_NAME_LENGTH - len(suffix)] + suffix for suffix in suffixes)
    name = next(name for name in names if fold(name) not in taken)
    taken.add(fold(name))
    return name


def new_zones(accounts: CongestionAccounts, split: Network, max_hhi: float) -> FindingsTable:
    """A zone is active if ownership is well spread both in it and in the rest of its island."""
    present, islands = accounts.system.network, accounts.system.dc.islands
    zones = np.array(split.zones)
    table = FindingsTable(
        ("zone", "split_from", "buses", "capacity_mw", "hhi", "outside_hhi", "active")
    )
    for name in split.zone_order:
        if name not in present.zone_order:
            inside = zones == name
            outside = ~inside & np.isin(islands, islands[inside])
            sides_mw = [accounts.capacity_mw[:, side].sum(axis=1) for side in (inside, outside)]
            indexes = [concentration(mw) for mw in sides_mw]
            active = all(hhi is not None and round(hhi, 6) <= max_hhi for hhi in indexes)
            parent = present.zones[inside.argmax()]
            table.add(name, parent, int(inside.sum()), sides_mw[0].sum(), *indexes, active)
    return table
