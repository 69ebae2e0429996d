"""Coordinators' balanced schedules: from tables, or from a case's own dispatch."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from exchange.protocol.base.hours import hour_name, hour_start
from exchange.protocol.base.units import MAX_MW
from iso.network.case import BusType, Case, FloatArray
from iso.network.dc import bus_islands
from iso.network.power_flow import ratio, sum_by
from iso.network.schedule_losses import shift_traded_load
from replay.io.errors import InputError
from replay.io.matpower.zoning import zone_of_buses
from replay.io.tables import Row, Table, TableFile, fold

# A schedule may be out of balance by rounding: by this many MW, or this share of its generation.
_ROUNDING_MW = 0.01
_ROUNDING_SHARE = 1e-4


@dataclass(frozen=True, eq=False)
class HourSchedules:
    """An hour's MW by coordinator and bus. Traded load is with the one that generates for it."""

    hour: str | None
    generation_mw: FloatArray
    load_mw: FloatArray


@dataclass
class _Entries:
    """An hour's cells, as two indexes and MW. `rows` has each coordinator's first row."""

    generation: list[tuple[int, int, float]] = field(default_factory=list)
    load: list[tuple[int, int, float]] = field(default_factory=list)
    sold: list[tuple[int, int, float]] = field(default_factory=list)
    rows: dict[int, Row] = field(default_factory=dict)


class ScheduleTables:
    """The tables of schedules and trades. Rows for the same parties, bus and hour add up."""

    def __init__(self, case: Case, schedules: TableFile, trades: TableFile | None) -> None:
        self._case, self._islands = case, bus_islands(case)
        self._buses = {float(name): bus for bus, name in enumerate(case.buses.names)}
        self._numbers: dict[str, int] = {}
        self.coordinators: list[str] = []
        self._hours: dict[int | None, _Entries] = defaultdict(_Entries)
        table = Table(schedules, ["coordinator", "bus", "generation_mw", "load_mw"], ["hour"])
        is_hourly = any(row.get("hour") for row in table)
        for row in table:
            series = row.get("coordinator"), row.get("bus")
            entries = self._hours[row.hour("hour", series) if is_hourly else None]
            place = self._coordinator(row, "coordinator", entries), self._bus(row)
            entries.generation.append((*place, row.number("generation_mw", 0, MAX_MW, 0.0)))
            entries.load.append((*place, row.number("load_mw", 0, MAX_MW, 0.0)))
        if not self._hours:
            raise InputError(f"{schedules}: has no schedules")
        for row in Table(trades, ["seller", "buyer", "mw"], ["hour"]) if trades else ():
            self._trade(row)

    def __len__(self) -> int:
        return len(self._hours)

    def __iter__(self) -> Iterator[HourSchedules]:
        count, buses = len(self.coordinators), len(self._buses)
        for number in sorted(self._hours, key=lambda hour: hour or 0):
            entries = self._hours[number]
            hour = None if number is None else hour_name(hour_start(number))
            generation_mw = _array(entries.generation, count, buses)
            load_mw = _array(entries.load, count, buses)
            sold_mw = _array(entries.sold, count, count)
            when = f" at {hour}" if hour else ""
            # One that only trades comes first, since it may be another's name misspelt.
            for i, row in sorted(entries.rows.items(), key=lambda item: not item[1].get("seller")):
                made, used = generation_mw[i].sum(), load_mw[i].sum()
                bought, sold = sold_mw[:, i].sum(), sold_mw[i].sum()
                if _differ(made + bought, used + sold):
                    sums = f"{made:,.10g} MW generated and {bought:,.10g} bought, against "
                    sums += f"{used:,.10g} of load and {sold:,.10g} sold"
                    raise self._unbalanced(row, i, f"{when}: {sums}")
            schedules = HourSchedules(hour, generation_mw, shift_traded_load(load_mw, sold_mw))
            if self._islands.any():
                self._check_islands(schedules, entries, when)
            yield schedules

    def _coordinator(self, row: Row, column: str, entries: _Entries) -> int:
        number = self._numbers.setdefault(fold(row.text(column)), len(self.coordinators))
        if number == len(self.coordinators):
            self.coordinators.append(row.text(column))
        entries.rows.setdefault(number, row)
        return number

    def _bus(self, row: Row) -> int:
        if (bus := self._buses.get(row.number("bus"))) is None:
            raise row.error("bus", f"the case has no bus {row.text('bus')}")
        if self._case.buses.types[bus] == BusType.ISOLATED:
            raise row.error("bus", f"bus {row.text('bus')} is isolated")
        return bus

    def _trade(self, row: Row) -> None:
        """A trade without an hour holds in every hour."""
        series = row.get("seller"), row.get("buyer")
        hours = [row.hour("hour", series)] if row.get("hour") else list(self._hours)
        for hour in hours:
            if hour not in self._hours:
                raise row.error("hour", f"no schedule is for {row.text('hour')}")
            entries = self._hours[hour]
            seller, buyer = (self._coordinator(row, side, entries) for side in ("seller", "buyer"))
            if seller == buyer:
                raise row.error("buyer", "is the seller too")
            entries.sold.append((seller, buyer, row.number("mw", 0, MAX_MW)))

    def _check_islands(self, schedules: HourSchedules, entries: _Entries, when: str) -> None:
        for i, row in entries.rows.items():
            made = np.bincount(self._islands, schedules.generation_mw[i])
            served = np.bincount(self._islands, schedules.load_mw[i])
            for island in range(len(made)):
                if _differ(made[island], served[island]):
                    bus = self._case.buses.names[np.argmax(self._islands == island)]
                    sums = f"{made[island]:,.10g} MW generated for {served[island]:,.10g} of load"
                    raise self._unbalanced(row, i, f"{when} in bus {bus}'s island: {sums}")

    def _unbalanced(self, row: Row, number: int, detail: str) -> InputError:
        name = self.coordinators[number]
        column = next(
            c for c in ("coordinator", "seller", "buyer") if fold(row.get(c)) == fold(name)
        )
        return row.error(column, f"{name} is not balanced{detail}")


def _differ(supply_mw: float, demand_mw: float) -> bool:
    return abs(supply_mw - demand_mw) > max(_ROUNDING_MW, _ROUNDING_SHARE * supply_mw)


def _array(entries: list[tuple[int, int, float]], rows: int, columns: int) -> FloatArray:
    array = np.zeros((rows, columns))
    for row, column, mw in entries:
        array[row, column] += mw
    return array


def area_schedules(case: Case) -> tuple[list[str], HourSchedules]:
    """Each area is a coordinator. Generation is scaled to the load of its island, and the areas
    with a surplus sell it in proportion to those that are short."""
    units, loads, islands = case.generators, case.buses.load_mw, bus_islands(case)
    output_mw = units.output_mw * units.in_service
    made = sum_by(units.bus, output_mw.clip(min=0), len(loads)) - loads.clip(max=0)
    used = loads.clip(min=0) - sum_by(units.bus, output_mw.clip(max=0), len(loads))
    made[case.buses.types == BusType.ISOLATED] = 0
    made *= ratio(sum_by(islands, used, len(used)), sum_by(islands, made, len(made)))[islands]
    used *= np.isin(islands, islands[made > 0])

    areas = zone_of_buses(case, "area")
    names = list(dict.fromkeys(areas))
    in_area = np.equal.outer(names, areas)
    surplus, home = in_area @ (made - used), islands[in_area.argmax(axis=1)]
    offered = np.equal.outer(home, home) * surplus.clip(min=0)[:, None]
    sold_mw = offered * ratio(-surplus.clip(max=0), offered.sum(axis=0))
    schedules = HourSchedules(None, in_area * made, shift_traded_load(in_area * used, sold_mw))
    return [f"area {name}" for name in names], schedules
