"""What the ISO posts from an hour's reference power-flow case."""

from datetime import datetime
from typing import Literal

from msgspec import Struct

from iso.grid import PPM


class Reference(Struct, frozen=True, omit_defaults=True, tag="reference"):
    """`loop_flow_kw` is the forward flow on each path that schedules between zones do not
    explain. A plant delivers its metered output x the multiplier of its bus, and any other
    seller that of the zone. `method` is how the losses were found. `surplus_kw` is what
    marginal multipliers collect beyond them."""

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
