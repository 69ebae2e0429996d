"""A simulation run to its end and scored, as `simulate` and a sweep report it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from msgspec import to_builtins

from replay.io.errors import Progress, silent
from replay.io.tables.output import remove_table
from replay.records.monitoring import finding_tables
from replay.report.chronicle import Chronicle
from replay.report.document import write_report
from replay.report.labels import LABELS, figure_text
from replay.report.results import Results, money_text
from replay.simulation.benchmark import least_cost
from replay.simulation.report import simulation_sections
from replay.simulation.score import OPTIONAL_HEADERS, Score
from replay.simulation.simulation import Simulation

_ALWAYS_SHOWN = {
    *("hours", "traded_mwh", "max_overload_mw", "cash_imbalance_usd", "production_cost_usd"),
    *("least_cost_usd", "cost_gap_pct", "unserved_mwh", "state_hash", "alerts"),
}
_SHOWN_UNLESS_ZERO = {
    *("curtailed_mwh", "losses_mwh", "overgeneration_mwh", "reserve_shortfall_mwh"),
    *("load_shed_mwh", "generation_curtailed_mwh", "unrunnable_hours", "uncosted_mwh"),
    "failed_bots",
}


class SimulationResult(Results):
    """A finished, scored simulation. `added` are the participants whose profit its summary shows,
    and `chronicle` has watched the run if there is to be a report."""

    def __init__(
        self,
        simulation: Simulation,
        benchmark: bool = True,
        progress: Progress = silent,
        *,
        name: str = "",
        added: list[str] | None = None,
        chronicle: Chronicle | None = None,
    ) -> None:
        simulation.run(progress)
        scenario, closed = simulation.scored_scenario, simulation.schedules
        best = least_cost(scenario, closed, progress, simulation.procured) if benchmark else None
        self._simulation, self._best, self._chronicle = simulation, best, chronicle
        self._score = score = Score(scenario, simulation, best)
        self._title = f"Simulation of {scenario.settings.name or name}"
        self._added = added or []
        alerts = simulation.monitor.alerts.in_order()
        figures: dict[str, Any] = {
            **score.figures(),
            "profit_usd": score.profit_usd(),
            **to_builtins({"alerts": alerts, "failed_bots": simulation.failed_bots}),
        }
        notes = [*(f"Alert: {x}" for x in alerts), *score.cautions()]
        super().__init__(figures, score.tables() | finding_tables(simulation.monitor), notes)

    def write(self, folder: str | Path) -> None:
        """Write the tables as CSV, and report.html."""
        super().write(folder := Path(folder))
        for name in OPTIONAL_HEADERS.keys() - set(self.tables):
            remove_table(folder / f"{name}.csv", OPTIONAL_HEADERS[name])
        if self._chronicle is not None:
            scenario = self._simulation.scored_scenario
            parts = self._simulation, self._score, self._best, self._chronicle
            sections = simulation_sections(scenario, *parts)
            write_report(folder, self._title, scenario.settings.timezone, sections)

    def _summary(self) -> Mapping[str, str]:
        counted = {k: len(x) if isinstance(x, list | tuple) else x for k, x in self.figures.items()}
        shown = {
            LABELS[key]: figure_text(value)
            for key, value in counted.items()
            if value is not None and (key in _ALWAYS_SHOWN or (value and key in _SHOWN_UNLESS_ZERO))
        }
        for name in self._added:
            shown[f"Profit of {name} ($)"] = money_text(self.figures["profit_usd"][name])
        return shown

    def _remarks(self) -> list[str]:
        prices = {zone: self._score.prices(zone) for zone in self._simulation.market.status.zones}
        means = (f"{z} {np.nanmean(x):,.2f}" for z, x in prices.items() if not np.isnan(x).all())
        return [f"Mean closing price ($/MWh): {', '.join(means)}"]
