"""A sweep's results: a row for each run, and their means for each combination."""

import json
from collections.abc import Collection, Sequence
from itertools import groupby
from math import inf
from pathlib import Path
from statistics import fmean

from exchange.protocol.base.names import hint
from replay.io.errors import InputError
from replay.io.tables.output import Cell, aligned, write_table
from replay.report.document import ReportTable
from replay.report.labels import LABELS
from replay.sweep.plan import Run

TABLE = "runs.csv"
PROFIT = "profit_usd"
# The figures that most sweeps are for, with the decimals that they are shown to.
_HEADLINES = {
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
    found = dict.fromkeys(key for run in runs for key in run.result if key != PROFIT)
    found |= dict.fromkeys(f"{PROFIT}.{x}" for run in runs for x in run.result.get(PROFIT, ()))
    return list(dict.fromkeys([*(key for key in LABELS if key in found), *found]))


def figure(run: Run, name: str) -> Cell:
    """The run's figure of this name, or its length if it is a list."""
    key, _, who = name.partition(".")
    value: Cell | list[object] = run.result.get(key, {}).get(who) if who else run.result.get(name)
    return len(value) if isinstance(value, list) else value


def label(name: str) -> str:
    who = name.partition(".")[2]
    return f"Profit of {who} ($)" if who else LABELS.get(name, name)


def headlines(runs: Sequence[Run]) -> dict[str, int]:
    return {
        f"{PROFIT}.{who}": 2 for who, is_added in runs[0].participants.items() if is_added
    } | _HEADLINES


def ranked_figure(text: str, participants: Collection[str]) -> tuple[str, int]:
    """The figure that --rank names, and 1 if its lowest comes first or else -1."""
    name, known = text.lstrip("+-"), [*LABELS, *(f"{PROFIT}.{x}" for x in participants)]
    if name not in known:
        raise InputError(f"--rank {text}: there is no such figure; {hint(name, known)}")
    is_highest_first = text[0] == "-" or (text[0] != "+" and name.startswith(PROFIT))
    return name, -1 if is_highest_first else 1


def ranked(runs: Sequence[Run], name: str, sign: int) -> list[Run]:
    """In the order of their combinations' means. Those that lack the figure come last."""
    groups = sorted(
        _combinations(runs), key=lambda x: fmean([sign * y for y in numbers(x, name)] or [inf])
    )
    return [run for group in groups for run in group]


def _combinations(runs: Sequence[Run]) -> list[list[Run]]:
    return [list(group) for _, group in groupby(runs, lambda run: run.terms)]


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


def means(runs: Sequence[Run], ranked_by: str | None = None) -> ReportTable:
    """Each combination's means over the seeds that finished, which the column Runs counts."""
    decimals = ({ranked_by: 2} if ranked_by else {}) | headlines(runs)
    settings, names = varied(runs), [name for name in decimals if numbers(runs, name)]
    rows = [
        [
            *(setting_text(group[0].settings[name]) for name in settings),
            str(sum(not run.error for run in group)),
            *(_mean_text(numbers(group, name), decimals[name]) for name in names),
        ]
        for group in _combinations(runs)
    ]
    return ReportTable([*settings, "Runs", *map(label, names)], rows, len(settings))


def means_text(runs: Sequence[Run], ranked_by: str | None = None) -> str:
    table = means(runs, ranked_by)
    is_number = [i >= table.names for i in range(len(table.headings))]
    return "\n".join(aligned([table.headings, *table.rows], is_number))


def _mean_text(values: Sequence[float], decimals: int) -> str:
    return f"{round(fmean(values), decimals) + 0.0:,.{decimals}f}" if values else "-"
