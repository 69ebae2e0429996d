"""One real-time interval: what the dispatcher is given, and what it decides.

kW are at the meter and positive for supply, so a load's are negative.
"""

from datetime import datetime
from typing import NamedTuple

from msgspec import Struct

from iso.grid import Grid


class EnergyBlock(NamedTuple):
    """An increment, or where `kw` is negative a decrement."""

    kw: int
    cents: int


class Unit(NamedTuple):
    """A resource as one interval finds it. `base_kw` is where a resource would be with no
    instruction. Its ramp keeps the instruction from `least_kw` to `most_kw`. `firm_kw` is curtailed
    last. `shares` are by zone, in ppm."""

    name: str
    is_load: bool
    shares: tuple[tuple[str, int], ...]
    multiplier_ppm: int
    base_kw: int
    least_kw: int
    most_kw: int
    blocks: tuple[EnergyBlock, ...] = ()
    regulation: tuple[EnergyBlock, ...] = ()
    firm_kw: int = 0


class Imbalance(NamedTuple):
    """The problem of one interval. By zone: `net_kw` is what the units' bases deliver, `surplus_kw`
    is the ISO's own energy from marginal losses, and `earlier_kw` is the sum of the two in the
    interval before. The bids of the units that are `set_aside` were left out."""

    time: datetime
    grid: Grid
    units: list[Unit]
    net_kw: dict[str, int]
    surplus_kw: dict[str, int]
    earlier_kw: dict[str, int]
    closing_cents: dict[str, int]
    floor_cents: int
    scarcity_cents: int
    set_aside: tuple[str, ...] = ()


class Move(Struct, frozen=True, array_like=True):
    """A unit's change from its base. `kw` includes `regulation_kw`, but not the `emergency_kw` of
    shedding or curtailment. `bid_millicents` is an hour of the blocks taken, at their own
    prices."""

    kw: int = 0
    regulation_kw: int = 0
    emergency_kw: int = 0
    bid_millicents: int = 0


class Dispatch(Struct, frozen=True, tag="dispatch"):
    """The prices and moves of one interval. It carries the bases that it was made for, since later
    telemetry may change them. `surplus_kw` is the part of the ISO's own energy that was used."""

    time: datetime
    cents: dict[str, int]
    base_kw: dict[str, int]
    moves: dict[str, Move]
    surplus_kw: dict[str, int]
    set_aside: tuple[str, ...] = ()
