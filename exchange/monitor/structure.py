"""How concentrated supply is, and whom the load cannot do without. Neither is wrongdoing."""

from collections import Counter, defaultdict
from collections.abc import Mapping

import numpy as np
from msgspec import Struct

from exchange.core.base.part import Part
from exchange.core.views.surveillance import OwnedKw
from exchange.protocol.base.units import KW_PER_MW
from exchange.protocol.services import SYSTEM
from iso.grid import PPM
from iso.schedule import FinalSchedule

_LARGEST = 3
_UNLIMITED_KW = 10**15


class OwnerShare(Struct, frozen=True):
    """An owner's share of a zone's generation."""

    owner: str
    share: float


class Concentration(Struct, frozen=True):
    """The concentration of a zone's generation in the closed hours. `hhi` runs up to 10,000."""

    zone: str
    generation_mwh: float
    hhi: int
    largest: tuple[OwnerShare, ...]


class PivotalSupplier(Struct, frozen=True):
    """An owner without whom the load could not be served in `hours`; at worst, by `needed_mw`."""

    zone: str
    owner: str
    hours: int
    needed_mw: float


class _Saved(Struct):
    """The market's structure in a checkpoint."""

    kwh: list[tuple[str | None, dict[str, int]]]
    pivotal: list[tuple[tuple[str | None, str], tuple[int, int]]]


class Structure(Part[_Saved]):
    """The generation and pivotal hours of `owners`. A participant not listed is its own owner."""

    def __init__(self, owners: Mapping[str, str]) -> None:
        self.owners = owners
        # By zone, or None for the whole system, then by owner.
        self._kwh: defaultdict[str | None, Counter[str]] = defaultdict(Counter)
        self._pivotal: dict[tuple[str | None, str], tuple[int, int]] = {}

    def save(self) -> _Saved:
        return _Saved([(zone, dict(x)) for zone, x in self._kwh.items()], [*self._pivotal.items()])

    def restore(self, saved: _Saved) -> None:
        self._kwh.update({zone: Counter(kwh) for zone, kwh in saved.kwh})
        self._pivotal = dict(saved.pivotal)

    def concentration(self) -> list[Concentration]:
        found = []
        for zone, kwh in sorted(self._kwh.items(), key=lambda item: item[0] or ""):
            if total := kwh.total():
                hhi = round(sum((100 * x / total) ** 2 for x in kwh.values()))
                top = kwh.most_common(_LARGEST)
                largest = tuple(OwnerShare(who, round(x / total, 4)) for who, x in top)
                found.append(Concentration(zone or SYSTEM, total / KW_PER_MW, hhi, largest))
        return found

    def pivotal(self) -> list[PivotalSupplier]:
        rows = sorted(self._pivotal.items(), key=lambda x: (x[0][0] or "", -x[1][0], x[0][1]))
        return [
            PivotalSupplier(zone or SYSTEM, owner, hours, kw / KW_PER_MW)
            for (zone, owner), (hours, kw) in rows
        ]

    def count(self, schedule: FinalSchedule, firm: OwnedKw) -> None:
        generated, load_kw = OwnedKw(), Counter[str]()
        for x in schedule.injections:
            generated[x.participant, x.zone] = kw = max(x.kw + x.own_load_kw, 0)
            load_kw[x.zone] += kw - x.kw
        capacity: defaultdict[str | None, Counter[str]] = defaultdict(Counter)
        is_zoned = len(schedule.grid.zones) > 1
        for (who, home), kw in (firm | generated).items():
            owner = self.owners.get(who, who)
            for zone in (None, home) if is_zoned else (None,):
                capacity[zone][owner] += kw
                if generated[who, home]:
                    self._kwh[zone][owner] += generated[who, home]

        needed_kw: dict[str | None, int] = {None: load_kw.total()}
        if is_zoned:
            needed_kw |= {z: load_kw[z] - kw for z, kw in _import_limits_kw(schedule).items()}
        for zone, kw in needed_kw.items():
            spare_kw = max(capacity[zone].total() - kw, 0)
            for owner, own_kw in capacity[zone].items():
                if own_kw > spare_kw:
                    hours, most_kw = self._pivotal.get((zone, owner), (0, 0))
                    self._pivotal[zone, owner] = hours + 1, max(most_kw, own_kw - spare_kw)


def _import_limits_kw(schedule: FinalSchedule) -> dict[str, int]:
    """Each zone's net import, and the most that the paths would let any one other zone add. The
    true limit needs an optimiser, and may be higher."""
    grid = schedule.grid
    export_kw = dict.fromkeys(grid.zones, 0)
    for injection in schedule.injections:
        export_kw[injection.zone] += injection.kw
    headroom = (grid.directed_limits_kw() * PPM - grid.flows_ppm_kw(export_kw)).clip(0)
    factors = grid.directed_factors_ppm()
    islands = np.array([grid.island(zone) for zone in range(len(grid.zones))])
    limits = {}
    for sink, zone in enumerate(grid.zones):
        is_source = islands == islands[sink]
        is_source[sink] = False
        ppm = factors[:, is_source] - factors[:, [sink]]
        more_kw = np.where(ppm > 0, headroom[:, None] // np.maximum(ppm, 1), _UNLIMITED_KW)
        by_source_kw = more_kw.min(axis=0, initial=_UNLIMITED_KW)
        limits[zone] = int(by_source_kw.max(initial=0)) - export_kw[zone]
    return limits
