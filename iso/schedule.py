"""An hour as the ISO knows it: what it posts from the reference case, and the final schedule."""

from datetime import datetime
from typing import Literal

from msgspec import Struct

from iso.grid import KW_PER_MW, PPM, Grid


class Reference(Struct, frozen=True, omit_defaults=True, tag="reference"):
    """The ISO's posting from an hour's reference case. `loop_flow_kw` is the forward flow on each
    path that schedules between zones do not explain. A plant delivers its metered output x the
    multiplier of its bus, and any other seller that of the zone. `method` is how the losses were
    found. `surplus_kw` is what marginal multipliers collect beyond them."""

    hour: datetime
    loop_flow_kw: dict[str, int] = {}
    zone_multipliers_ppm: dict[str, int] = {}
    bus_multipliers_ppm: dict[str, int] = {}
    losses_kw: int = 0
    method: Literal["ac", "dc"] | None = None
    surplus_kw: int = 0

    def multiplier_ppm(self, zone: str, bus: str | None) -> int:
        return self.bus_multipliers_ppm.get(bus or "") or self.zone_multipliers_ppm.get(zone, PPM)

    def losses_of_kw(self, delivered_kw: int, zone: str, bus: str | None) -> int:
        """What a seller must generate beyond what it delivers."""
        ppm = self.multiplier_ppm(zone, bus)
        return (delivered_kw * (PPM - ppm) + ppm // 2) // ppm


class Injection(Struct, frozen=True, array_like=True):
    """The `kw` that a participant has undertaken to deliver in a zone; negative is load.

    It also generates `own_load_kw` for its own load there, `unsold_kw` that it must run and
    found no buyer for, and `losses_kw`, its share of the losses.
    """

    participant: str
    zone: str
    kw: int
    own_load_kw: int = 0
    unsold_kw: int = 0
    losses_kw: int = 0

    @property
    def metered_kw(self) -> int:
        """Generation less load, at the participant's meters."""
        return self.kw + self.unsold_kw + self.losses_kw


class Transfer(Struct, frozen=True, array_like=True):
    """The net transmission schedule between two zones; negative runs from sink to source."""

    source: str
    sink: str
    kw: int


class FinalSchedule(Struct, frozen=True, tag="final_schedule"):
    """The schedule of a closed hour. `grid` has the hour's own zones, factors and limits, the last
    net of loop flow. `must_run_kw` and `tripped` are by resource."""

    hour: datetime
    grid: Grid
    reference: Reference
    must_run_kw: dict[str, int]
    injections: tuple[Injection, ...]
    transfers: tuple[Transfer, ...]
    tripped: tuple[str, ...] = ()


def overload_mw(schedule: FinalSchedule) -> float:
    """The worst excess over any path limit, from the injections alone; zero if there is none."""
    grid = schedule.grid
    net_kw = dict.fromkeys(grid.zones, 0)
    for injection in schedule.injections:
        net_kw[injection.zone] += injection.kw
    flow = grid.flows_ppm_kw(net_kw)
    return int((flow - grid.directed_limits_kw() * PPM).max(initial=0)) / PPM / KW_PER_MW
