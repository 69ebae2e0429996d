"""A sweep's report: one chart of any figure against the settings, and the table of its means."""

from collections.abc import Sequence
from math import nan
from statistics import fmean

from replay.report.document import Chart, ReportTable, Section, Spread
from replay.sweep import table
from replay.sweep.plan import Run

_PRICES = (
    *("tick", "price_floor", "price_cap", "path_price_cap", "opening_price", "fee", "max_step"),
    *("scarcity_price", "deviation_charge"),
)
# For the settings whose names do not end in their units.
_UNITS = {
    **dict.fromkeys(_PRICES, "$/MWh"),
    **dict.fromkeys(("capacity_price_cap", "readiness_price"), "$/MW for an hour"),
    "step_per_mw": "$/MWh for each MW",
}


def sweep_sections(runs: Sequence[Run], ranked_by: str | None = None) -> list[Section]:
    varied, failed = table.varied(runs), [run for run in runs if run.error]
    fixed = {name: value for name, value in runs[0].settings.items() if name not in varied}
    summary = {
        "Runs finished": f"{len(runs) - len(failed):,} of {len(runs):,}",
        "Seeds": str(runs[-1].job.seed),
        **{_title(name): table.setting_text(value) for name, value in fixed.items()},
    }
    sections = [Section("Summary", [summary])]
    if len(failed) < len(runs):
        about = "Each point is the mean over the seeds, with a bar from the lowest to the highest."
        chart = _chart(runs, varied)
        sections.append(Section("Results", [about, chart] if varied else [chart]))
    sections.append(Section("Means over the seeds", [table.means(runs, ranked_by)]))
    if failed:
        rows = [[run.name, run.error] for run in failed]
        sections.append(Section("Failed runs", [ReportTable(["Run", "Error"], rows, 2)]))
    return sections


def _title(setting: str) -> str:
    return f"{setting} ({_UNITS[setting]})" if setting in _UNITS else setting


def _chart(runs: Sequence[Run], varied: Sequence[str]) -> Chart:
    """The setting with the most values runs along x, and the others tell the series apart. If none
    varies, the seeds do."""
    across = max(varied, key=lambda x: len({str(run.settings[x]) for run in runs}), default=None)
    points: dict[str, dict[str, list[Run]]] = {}
    for run in runs:
        texts = {name: table.setting_text(run.settings[name]) for name in varied}
        x = texts.pop(across) if across else str(run.job.seed)
        line = ", ".join(f"{name}={text}" for name, text in texts.items())
        points.setdefault(line, {}).setdefault(x, []).append(run)
    names = list(next(iter(points.values())))
    is_ordered = across is not None and type(runs[0].settings[across]) in (int, float)
    if is_ordered:
        names.sort(key=float)
    return Chart(
        kind="curves" if is_ordered else "points",
        choices={
            table.label(figure): [
                _spread(line, [table.numbers(at[x], figure) or [nan] for x in names])
                for line, at in points.items()
            ]
            for figure in dict.fromkeys((*table.headlines(runs), *table.figure_names(runs)))
            if table.numbers(runs, figure)
        },
        names=names,
        x_title=_title(across or "seed"),
        is_hourly=False,
    )


def _spread(name: str, samples: Sequence[Sequence[float]]) -> Spread:
    means = [round(fmean(x), 6) for x in samples]
    return Spread(name, means, low=list(map(min, samples)), high=list(map(max, samples)))
