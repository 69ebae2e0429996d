"""A sweep's results: a row for each run, and their means for each combination."""

import json
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from statistics import fmean

from replay.io.tables.output import Cell, aligned, write_table
from replay.report.document import ReportTable
from replay.report.labels import LABELS
from replay.sweep.plan import Run

TABLE = "runs.csv"
# The figures that most sweeps are for, with the decimals that they are shown to.
HEADLINES = {
    "cost_gap_pct": 4,
    "production_cost_usd": 0,
    "price_error_usd_per_mwh": 3,
    "unserved_mwh": 1,
}


def setting_text(value: object) -> str:
    """The value as it would be given to --set."""
    if isinstance(value, float):
        return f"{value:.12g}"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def figure_names(runs: Sequence[Run]) -> list[str]:
    """The names of the figures of any run, since real time adds some."""
    found = dict.fromkeys(key for run in runs for key in run.result)
    return list(dict.fromkeys([*(key for key in LABELS if key in found), *found]))


def figure(run: Run, name: str) -> Cell:
    """The run's figure of this name, or its length if it is a list."""
    value: Cell | list[object] = run.result.get(name)
    return len(value) if isinstance(value, list) else value


def numbers(runs: Sequence[Run], name: str) -> list[float]:
    return [x for run in runs if isinstance(x := figure(run, name), int | float)]


def varied(runs: Sequence[Run]) -> list[str]:
    first = runs[0].settings
    return [name for name in first if any(run.settings[name] != first[name] for run in runs)]


def write_runs(folder: Path, runs: Sequence[Run]) -> None:
    names = figure_names(runs)
    rows = (
        [
            *(x if type(x) in (int, float) else setting_text(x) for x in run.settings.values()),
            run.job.seed,
            *(figure(run, name) for name in names),
            run.error,
        ]
        for run in runs
    )
    write_table(folder / TABLE, [*runs[0].settings, "seed", *names, "error"], rows)


def means(runs: Sequence[Run]) -> ReportTable:
    """Each combination's means over the seeds that finished, which the column Runs counts."""
    settings, names = varied(runs), [name for name in HEADLINES if numbers(runs, name)]
    combinations = [list(group) for _, group in groupby(runs, lambda run: run.terms)]
    rows = [
        [
            *(setting_text(group[0].settings[name]) for name in settings),
            str(sum(not run.error for run in group)),
            *(_mean_text(numbers(group, name), HEADLINES[name]) for name in names),
        ]
        for group in combinations
    ]
    return ReportTable([*settings, "Runs", *(LABELS[name] for name in names)], rows, len(settings))


def means_text(runs: Sequence[Run]) -> str:
    table = means(runs)
    is_number = [i >= table.names for i in range(len(table.headings))]
    return "\n".join(aligned([table.headings, *table.rows], is_number))


def _mean_text(values: Sequence[float], decimals: int) -> str:
    return f"{round(fmean(values), decimals) + 0.0:,.{decimals}f}" if values else "-"
