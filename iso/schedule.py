"""A closed hour, as the ISO receives it."""

from datetime import datetime

import numpy as np
from msgspec import Struct

from iso.grid import PPM, Grid


class Injection(Struct, frozen=True, array_like=True):
    """What a participant has undertaken to generate in a zone; negative is load."""

    participant: str
    zone: str
    kw: int


class Transfer(Struct, frozen=True, array_like=True):
    """The net transmission schedule between two zones; negative runs from sink to source."""

    source: str
    sink: str
    kw: int


class FinalSchedule(Struct, frozen=True, tag="final_schedule"):
    hour: datetime
    injections: tuple[Injection, ...]
    transfers: tuple[Transfer, ...]


def overload_mw(grid: Grid, schedule: FinalSchedule) -> float:
    """The worst excess over any path limit, from the injections alone; zero if there is none."""
    net_kw = dict.fromkeys(grid.zones, 0)
    for injection in schedule.injections:
        net_kw[injection.zone] += injection.kw
    flow = grid.directed_factors_ppm() @ np.array(list(net_kw.values()), dtype=np.int64)
    return int((flow - grid.directed_limits_kw() * PPM).max(initial=0)) / PPM / 1000
