"""The zonal grid: its zones, paths and sensitivity factors, the feasibility test, and the prices of
transmission.

The test is in exact integers. Rows are directed paths, and flow and headroom are in ppm x kW, so
nothing is rounded until the last division, which rounds down.
"""

from collections.abc import Mapping

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

IntArray = NDArray[np.int64]

PPM = 1_000_000
KW_PER_MW = 1000


class Path(Struct, frozen=True):
    """A constrained path.

    `factors_ppm[z]` is the forward flow, in parts per million, of power injected in zone `z`
    and withdrawn at a reference. Only differences between zones have a meaning.
    """

    name: str
    limit_kw: int
    reverse_limit_kw: int
    factors_ppm: tuple[int, ...]


class Grid(Struct, frozen=True):
    """The zones and the paths between them. `islands[z]` numbers the connected part that zone `z`
    lies in; empty means all in one. `buses[z]` names the zone's buses; it is empty for a grid that
    is given only as factors."""

    zones: tuple[str, ...]
    paths: tuple[Path, ...] = ()
    islands: tuple[int, ...] = ()
    buses: tuple[tuple[str, ...], ...] = ()

    def zone_of_buses(self) -> dict[str, str]:
        return {bus: self.zones[z] for z, buses in enumerate(self.buses) for bus in buses}

    def island(self, zone: int) -> int:
        return self.islands[zone] if self.islands else 0

    def directed_factors_ppm(self) -> IntArray:
        """Shape (2 x paths, zones): every path forward, then every path in reverse."""
        forward = np.array([path.factors_ppm for path in self.paths], dtype=np.int64)
        forward = forward.reshape(len(self.paths), len(self.zones))
        return np.concatenate([forward, -forward])

    def flows_ppm_kw(self, export_kw: Mapping[str, int]) -> IntArray:
        """One flow for each row of `directed_factors_ppm`."""
        by_zone = np.array([export_kw.get(zone, 0) for zone in self.zones], dtype=np.int64)
        return self.directed_factors_ppm() @ by_zone

    def directed_limits_kw(self) -> IntArray:
        """One limit for each row of `directed_factors_ppm`."""
        forward = [path.limit_kw for path in self.paths]
        return np.array(forward + [path.reverse_limit_kw for path in self.paths], dtype=np.int64)


def feasible_kw(headroom: IntArray, transfer_ppm: IntArray, wanted_kw: IntArray) -> IntArray:
    """How much of a zone-to-zone transfer the grid can add in each hour.

    Headroom is measured from the net flow, so counterflows add to it. Where it is negative,
    only a transfer that does not add to the overload passes.

    Shapes: `headroom` (directed paths, hours), `transfer_ppm` (directed paths,),
    `wanted_kw` (hours,).
    """
    loaded = (transfer_ppm > 0).nonzero()[0]
    if not loaded.size:
        return wanted_kw
    spare_kw: IntArray = (headroom[loaded] // transfer_ppm[loaded, None]).min(axis=0)
    return np.minimum(wanted_kw, np.maximum(spare_kw, 0))


def delivery_cents(factors_ppm: IntArray, path_cents: IntArray) -> IntArray:
    """The price of transmission from the first zone to each zone, shape (zones, hours).

    The price from A to B is row B less row A. Rounding each zone once, instead of each pair,
    keeps every round trip at exactly zero, so rounding can never be traded for profit.

    Shapes: `factors_ppm` (directed paths, zones), `path_cents` (directed paths, hours).
    """
    priced = path_cents.any(axis=1)
    from_first = factors_ppm[priced, :1] - factors_ppm[priced]
    cents: IntArray = (from_first.T @ path_cents[priced] + PPM // 2) // PPM
    return cents
