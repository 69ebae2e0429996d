"""What the ISO posts from an hour's reference power-flow case."""

from datetime import datetime
from typing import Literal

from msgspec import Struct

from iso.grid import PPM


class Site(Struct, frozen=True):
    """Where a plant is. If it has a bus, its zone in any hour is the zone of that bus."""

    zone: str
    bus: str | None = None


class Reference(Struct, frozen=True, omit_defaults=True, tag="reference"):
    """`loop_flow_kw` is the forward flow on each path that schedules between zones do not
    explain. A plant delivers its metered output x the multiplier of its bus, and any other
    seller that of the zone. `method` is how the losses were found."""

    hour: datetime
    loop_flow_kw: dict[str, int] = {}
    zone_multipliers_ppm: dict[str, int] = {}
    bus_multipliers_ppm: dict[str, int] = {}
    losses_kw: int = 0
    method: Literal["ac", "dc"] | None = None

    def multiplier_ppm(self, zone: str, bus: str | None) -> int:
        return self.bus_multipliers_ppm.get(bus or "") or self.zone_multipliers_ppm.get(zone, PPM)
