"""The loop flows and meter multipliers posted with each hour."""

from msgspec import Struct

from exchange.core.base.part import Part
from exchange.core.base.window import HourTable, Window
from exchange.core.grid.topology import Grids
from exchange.protocol.base.hours import hour_number, hour_start
from exchange.protocol.base.units import IntArray
from exchange.protocol.resources import Resource
from iso.grid import PPM
from iso.schedule import Reference

_LOSSES, _APPROXIMATE = range(2)


class _Saved(Struct):
    """The reference cases in a checkpoint."""

    references: list[Reference]
    buses: list[str]


class References(Part[_Saved]):
    """The reference case of each open hour. `by_hour` also holds those of hours about to open. An
    hour with none has no losses and no loop flow. Multipliers are kept as their shortfall from one,
    so that zero means the same."""

    def __init__(self, grids: Grids, window: Window) -> None:
        self.by_hour: dict[int, Reference] = {}
        self._grids = grids
        self._window = window
        self._loop_flow_kw: HourTable[str] = HourTable(window.hours)
        self._zone_losses_ppm: HourTable[str] = HourTable(window.hours)
        self._bus_losses_ppm: HourTable[str] = HourTable(window.hours)
        self._system: HourTable[int] = HourTable(window.hours)

    def post(self, reference: Reference) -> None:
        if (hour := hour_number(reference.hour)) >= self._window.first:
            self.by_hour[hour] = reference
            self._show(hour)

    def at(self, hour: int) -> Reference:
        return self.by_hour.get(hour) or Reference(hour_start(hour))

    def save(self) -> _Saved:
        references = [self.by_hour[hour] for hour in sorted(self.by_hour)]
        return _Saved(references, list(self._bus_losses_ppm.rows))

    def restore(self, saved: _Saved) -> None:
        for bus in saved.buses:
            self._bus_losses_ppm.row(bus)
        for reference in saved.references:
            self.post(reference)

    def roll(self) -> None:
        self.by_hour.pop(self._window.first - 1, None)
        for table in (self._loop_flow_kw, self._zone_losses_ppm, self._bus_losses_ppm):
            table.roll()
        self._system.roll()
        self._show(self._window.first + self._window.hours - 1)

    def loop_flow_kw(self) -> IntArray:
        return self._loop_flow_kw.select(self._grids.paths)

    def zone_multipliers_ppm(self) -> IntArray:
        return PPM - self._zone_losses_ppm.select(self._grids.zones)

    def bus_multipliers_ppm(self) -> tuple[list[str], IntArray]:
        return list(self._bus_losses_ppm.rows), PPM - self._bus_losses_ppm.values

    def multipliers_ppm(self, resource: Resource, zone: int) -> IntArray:
        """What one kW at a resource's meter delivers."""
        if resource.is_load:
            return PPM + self._window.zeros()
        if (bus := resource.bus) is not None and bus in self._bus_losses_ppm.rows:
            return PPM - self._bus_losses_ppm.get(bus)
        return PPM - self._zone_losses_ppm.get(list(self._grids.zones)[zone])

    def losses_kw(self) -> IntArray:
        return self._system.select([_LOSSES])

    def is_approximate(self) -> IntArray:
        return self._system.select([_APPROXIMATE])

    def _show(self, hour: int) -> None:
        column = hour - self._window.first
        if column >= self._window.hours:
            return
        reference = self.at(hour)
        self._loop_flow_kw.set_hour(column, reference.loop_flow_kw)
        for table, multipliers in (
            (self._zone_losses_ppm, reference.zone_multipliers_ppm),
            (self._bus_losses_ppm, reference.bus_multipliers_ppm),
        ):
            table.set_hour(column, {name: PPM - ppm for name, ppm in multipliers.items()})
        system = {_LOSSES: reference.losses_kw, _APPROXIMATE: int(reference.method == "dc")}
        self._system.set_hour(column, system)
