"""The buses, branches and paths of a scenario made from a MATPOWER case."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from exchange.protocol.base.units import MAX_MW
from iso.network.case import BusType, Case
from iso.network.power_flow import Balance, sum_by
from replay.importers.remarks import Remarks
from replay.io.errors import InputError
from replay.io.matpower.reader import names_by_ends
from replay.io.matpower.zoning import zone_of_buses
from replay.io.tables import Conventions
from replay.io.tables.output import Cell, write_table
from replay.scenario.settings import MAX_ZONES

_BUS_COLUMNS = ["bus", "zone", "weight", "load_mw", "load_mvar", "shunt_mvar", "voltage_pu"]
_BRANCH_COLUMNS = [
    *("branch", "from_bus", "to_bus", "reactance", "tap", "path", "resistance", "charging"),
    *("shift_degrees", "rating_mw", "emergency_mw", "in_service", "notes"),
]


class ZonedCase:
    """A case with a zone for each bus. The scenario has the `kept` buses. `demand_mw` counts a
    shunt as load; `capacity_mw` is a running generator's Pmax, or all demand if unlimited.
    Branches are named by their buses, unless they are to `keep_names`."""

    def __init__(
        self,
        case: Case,
        zoning: str,
        remarks: Remarks,
        conventions: Conventions,
        keep_names: bool = False,
    ) -> None:
        buses, units = case.buses, case.generators
        self.case, self._remarks, self._keep_names = case, remarks, keep_names
        self.zone = zone_of_buses(case, zoning, conventions)
        self._balance = balance = Balance(case)
        isolated = buses.types == BusType.ISOLATED
        self.demand_mw = buses.demand_mw
        self.kept = balance.energised | (balance.island_total(np.abs(self.demand_mw)) > 0)
        if not self.kept.any():
            raise InputError("the case has no load and no running generator, so nothing to trade")
        whole_mw = min(self.demand_mw.clip(min=0).sum(), MAX_MW)
        limit_mw = np.where(units.max_mw > MAX_MW, whole_mw, units.max_mw.clip(min=0))
        self.capacity_mw = (limit_mw * units.in_service).round(3)

        for bus in np.flatnonzero(~self.kept):
            reason = "as isolated" if isolated[bus] else "in an island with no load or generator"
            remarks.leave_out(reason, f"bus {buses.names[bus]}")
        for bus in np.flatnonzero(~balance.energised & (self.demand_mw > 0)):
            remarks.note("No running generator reaches the load", f"bus {buses.names[bus]}")
        # Shorter first puts numbers in their order.
        used = {self.zone[bus] for bus in np.flatnonzero(self.kept)}
        self.zones = sorted(used, key=lambda zone: (len(zone) if zone[0].isdigit() else 99, zone))
        if len(self.zones) > MAX_ZONES:
            raise InputError(
                f"--zones {zoning} gives {len(self.zones):,} zones, and the market cannot trade "
                f"more than {MAX_ZONES}; group the buses by area or with a table of your own"
            )

    def write(
        self, folder: Path, tie_rating: float, reverse_mw: Mapping[str, float] | None = None
    ) -> None:
        """`reverse_mw` has the branches whose rating differs in the other direction."""
        self._write_buses(folder)
        self._write_branches(folder, tie_rating, reverse_mw or {})

    def _write_buses(self, folder: Path) -> None:
        buses, units = self.case.buses, self.case.generators
        load_mw = self.demand_mw.clip(min=0)
        weights = load_mw + sum_by(units.bus, self.capacity_mw, len(load_mw))
        running = np.flatnonzero(units.in_service)
        set_points = dict(zip(units.bus[running], units.voltage_pu[running], strict=True))
        held = buses.types != BusType.PQ
        held[self._balance.slack_buses] = True
        rows = (
            [
                *(buses.names[bus], self.zone[bus], weights[bus], load_mw[bus]),
                *(buses.load_mvar[bus], buses.shunt_mvar[bus]),
                set_points.get(bus) if held[bus] else None,
            ]
            for bus in np.flatnonzero(self.kept)
        )
        write_table(folder / "buses.csv", _BUS_COLUMNS, rows)

    def _write_branches(
        self, folder: Path, tie_rating: float, reverse_mw: Mapping[str, float]
    ) -> None:
        branches, buses = self.case.branches, self.case.buses.names
        ends = list(zip(branches.from_bus.tolist(), branches.to_bus.tolist(), strict=True))
        names = branches.names if self._keep_names else names_by_ends(self.case)
        rows: list[list[Cell]] = []
        paths: list[list[Cell]] = []
        for i, (name, (start, end)) in enumerate(zip(names, ends, strict=True)):
            if not (self.kept[start] and self.kept[end]):
                self._remarks.leave_out("with their buses", f"branch {name}")
                continue
            if start == end or not branches.reactance[i]:
                self._remarks.leave_out("as out of service and unusable", f"branch {name}")
                continue
            is_tie = branches.in_service[i] and self.zone[start] != self.zone[end]
            ratings = [
                min(mw * (tie_rating if is_tie else 1), MAX_MW) if mw <= MAX_MW else None
                for mw in (branches.rating_mw[i], branches.emergency_mw[i])
            ]
            if ratings[0] is not None and ratings[1] is not None and ratings[1] < ratings[0]:
                self._remarks.note("Emergency rating raised to the normal one", name)
                ratings[1] = ratings[0]
            path = name if is_tie and ratings[0] is not None else None
            if path:
                paths.append([path, *ratings])
                if reverse_mw:
                    back_mw = reverse_mw.get(name, branches.rating_mw[i]) * tie_rating
                    paths[-1].append(min(back_mw, MAX_MW))
            elif is_tie:
                self._remarks.note("Between zones but unrated, so not a path", name)
            rows.append(
                [
                    *(name, buses[start], buses[end], branches.reactance[i], branches.tap[i], path),
                    *(branches.resistance[i], branches.charging[i], branches.shift_degrees[i]),
                    *(*ratings, "yes" if branches.in_service[i] else "no"),
                    None if self._keep_names else f"row {i + 1}",
                ]
            )
        write_table(folder / "branches.csv", _BRANCH_COLUMNS, rows)
        reverse = ["reverse_limit_mw"] if reverse_mw else []
        write_table(
            folder / "paths.csv", ["path", "limit_mw", "emergency_limit_mw", *reverse], paths
        )
