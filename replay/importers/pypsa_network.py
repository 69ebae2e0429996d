"""Loads a PyPSA network, and reads its components' attributes."""

import math
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from iso.network.case import FloatArray
from replay.importers.libraries import library, quietly, refusing
from replay.importers.pypsa_clock import Clock
from replay.importers.remarks import Remarks
from replay.io.errors import InputError

_CAPACITY = {
    **dict.fromkeys(("Generator", "StorageUnit", "Link"), "p_nom"),
    **dict.fromkeys(("Line", "Transformer"), "s_nom"),
    "Store": "e_nom",
}
_CYCLIC = {"StorageUnit": "cyclic_state_of_charge", "Store": "e_cyclic"}
_NOT_MODELLED = ("GlobalConstraint", "ShuntImpedance", "Process")
# Components times snapshots. HiGHS takes seconds over this many.
_SMALL = 50_000
# After solving, PyPSA inverts a dense matrix of the buses.
_FEW_BUSES = 1000
_SOLVER_SECONDS = 60


class Network:
    """A network with its `clock`. `results` says where its results are from, if it has any."""

    def __init__(
        self, source: Path, period: int | None, start: date | None, remarks: Remarks
    ) -> None:
        self.source, self.remarks = source, remarks
        self.pypsa = self._load()
        self.clock = Clock(self.pypsa, source, period, start, remarks)
        self.buses = self.pypsa.components["Bus"].static
        self.assets = {kind: self._assets(kind) for kind in (*_CAPACITY, "Load")}
        for component in self.pypsa.components:
            for name in component.static.index if component.name in _NOT_MODELLED else ():
                remarks.leave_out("as wepex does not model them", f"{component.name} {name}")
        self.results = "the file's results" if self.pypsa.is_solved else None
        everything = [x for assets in self.assets.values() for x in assets]
        is_small = len(everything) * len(self.pypsa.snapshots) <= _SMALL
        is_small = is_small and len(self.buses) <= _FEW_BUSES
        if (
            not self.results
            and is_small
            and any(x.is_cyclic or x.is_extendable for x in everything)
        ):
            self._solve()

    def _load(self) -> Any:
        source = self.source
        if not source.exists():
            raise InputError(f"{source}: there is no such file or folder")
        if source.is_dir() and not (source / "buses.csv").is_file():
            raise InputError(f"{source}: has no buses.csv, which a PyPSA folder needs")
        pypsa = library("pypsa", source)
        # PyPSA would otherwise ask GitHub for its latest release whenever a file is older.
        with (
            refusing(source, "PyPSA cannot read it"),
            pypsa.option_context("general.allow_network_requests", False),
        ):
            network = pypsa.Network()
            (network.import_from_csv_folder if source.is_dir() else network.import_from_netcdf)(
                source
            )
            if network.has_scenarios:
                for other in network.scenarios[1:]:
                    self.remarks.leave_out("as only the first is used", f"scenario {other}")
                network = network.get_scenario(network.scenarios[0])
            network.calculate_dependent_values()
        if network.components["Bus"].static.empty:
            raise InputError(f"{source}: has no buses, so it is not a PyPSA network")
        return network

    def _assets(self, kind: str) -> list["Asset"]:
        component, period = self.pypsa.components[kind], self.clock.period
        with refusing(self.source, f"PyPSA cannot tell which of {component.list_name} are active"):
            is_active = component.get_active_assets(period).to_dict()
        assets = []
        for name, row in component.static.to_dict("index").items():
            asset = Asset(self, kind, name, row)
            for bus in asset.buses:
                if bus not in self.buses.index:
                    raise asset.error(f"is at the bus {bus!r}, which the network does not have")
            if is_active[name]:
                assets.append(asset)
            else:
                asset.leave_out("as not active")
        return assets

    def _solve(self) -> None:
        # With an infinite susceptance, PyPSA's calculation of the voltage angles never ends.
        for wire in self.assets["Line"] + self.assets["Transformer"]:
            is_dc = self.buses.carrier[wire.buses[0]] == "DC"
            if not 0 < abs(wire.optional("r_pu_eff" if is_dc else "x_pu_eff")[0]) < math.inf:
                wire.note("PyPSA's optimize() is not run, as it needs an impedance")
                return
        options = {"output_flag": False, "threads": 1, "time_limit": _SOLVER_SECONDS}
        try:
            with quietly():
                _, outcome = self.pypsa.optimize(
                    multi_investment_periods=self.clock.period is not None,
                    solver_name="highs",
                    solver_options=options,
                    progress=False,
                )
        # The import can go on without results, whatever PyPSA objects to.
        except Exception as error:
            outcome = type(error).__name__
        if outcome == "optimal":
            self.results = "PyPSA's optimize()"
        else:
            self.remarks.note("PyPSA's optimize() found no optimum", str(outcome))


class Asset:
    """A component of the network, such as one generator. Errors and remarks name it."""

    def __init__(self, network: Network, kind: str, name: str, row: dict[str, Any]) -> None:
        self._network, self._row = network, row
        self.kind, self.name, self.label = kind, name, f"{kind} {name}"
        self.buses: list[str] = [row[x] for x in ("bus", "bus0", "bus1") if x in row]
        self.is_extendable = self.flag(f"{_CAPACITY.get(kind)}_extendable")
        cyclic, has_periods = _CYCLIC.get(kind, ""), network.clock.period is not None
        self.is_cyclic = self.flag(cyclic) or (has_periods and self.flag(f"{cyclic}_per_period"))

    def error(self, reason: str) -> InputError:
        return InputError(f"{self._network.source}: {self.label} {reason}")

    def note(self, remark: str) -> None:
        self._network.remarks.note(remark, self.label)

    def leave_out(self, reason: str) -> None:
        self._network.remarks.leave_out(reason, self.label)

    def flag(self, attribute: str) -> bool:
        return bool(self._row.get(attribute))

    def optional(self, attribute: str) -> FloatArray:
        """By snapshot, with NaN where it is not set."""
        rows, table = self._network.clock.rows, self._component.dynamic.get(attribute)
        try:
            if table is not None and self.name in table.columns:
                return np.asarray(table[self.name].to_numpy()[rows], dtype=np.float64)
            return np.full(len(rows), float(self._row.get(attribute, math.nan)))
        except (TypeError, ValueError):
            raise self.error(f"has a {attribute} that is not a number") from None

    def values(self, attribute: str) -> FloatArray:
        """By snapshot."""
        values = self.optional(attribute)
        for i in np.flatnonzero(~np.isfinite(values)):
            snapshot = self._network.pypsa.snapshots[self._network.clock.rows[i]]
            raise self.error(f"has {attribute} = {values[i]} in the snapshot {snapshot}")
        return values

    def number(self, attribute: str) -> float:
        """One value for all hours."""
        values = self.values(attribute)
        if not np.ptp(values):
            return float(values[0])
        self.note(f"{attribute} varies over time, so its mean is used")
        return float(np.average(values, weights=self._network.clock.lengths))

    def capacity(self) -> float:
        """In MW, or MWh for a Store."""
        attribute, results = _CAPACITY[self.kind], self._network.results
        value = float(self.optional(attribute)[0])
        if self.is_extendable and results:
            self.note(f"Extendable, so its capacity is from {results}, without its capital cost")
            value = max(float(self._component.static[f"{attribute}_opt"][self.name]), 0)
        elif self.is_extendable:
            self.note(f"Extendable but not solved, so its capacity is its {attribute}")
            value = max(value, self.number(f"{attribute}_min"))
        if not value >= 0:
            raise self.error(f"has {attribute} = {value:g}, but it must be zero or more")
        # Infinity times a zero per unit would be NaN.
        return min(value, 1e15)

    def drop(self, *attributes: str) -> None:
        """Leave out those of these attributes that are set."""
        defaults = self._component.defaults["default"]
        for attribute in filter(defaults.__contains__, attributes):
            values = self.optional(attribute)
            if (~np.isnan(values) & (values != defaults[attribute])).any():
                self._network.remarks.leave_out(
                    f"as wepex has no {attribute} for a {self.kind}", f"{attribute} of {self.label}"
                )

    def drop_other_ports(self) -> None:
        for port, bus in self._row.items():
            if port[:3] == "bus" and port[3:].isdigit() and int(port[3:]) > 1 and bus:
                self._network.remarks.leave_out(
                    "as a link has only two ends", f"{port} of {self.label}"
                )

    @property
    def _component(self) -> Any:
        return self._network.pypsa.components[self.kind]
