"""The sections that any run of a market has."""

from collections.abc import Iterable, Mapping

import numpy as np

from exchange.protocol.base.units import FloatArray
from replay.report.chronicle import Chronicle
from replay.report.document import Chart, ChartLine, ReportTable, Section, series
from replay.report.labels import LABELS, figure_text
from replay.report.tally import Figures

_MOST_LAYERS, _MOST_PATHS, _MOST_BARS = 8, 20, 30
# Less headroom than this, in MW, is what rounding leaves on a full path.
_FULL_MW = 1

Hourly = Mapping[str, FloatArray]


def money(usd: float | None) -> str:
    return "" if usd is None else f"{round(usd, 2) + 0.0:,.2f}"


def summary(figures: Figures, headline: Iterable[str], notes: Iterable[str] = ()) -> Section:
    values = ((LABELS[key], figures.get(key)) for key in headline)
    shown = {
        label: figure_text(round(x, 0 if abs(x) >= 1000 else 3))
        for label, x in values
        if isinstance(x, int | float)
    }
    return Section("Summary", [shown, *notes])


def all_figures(figures: Figures) -> Section:
    rows = [(LABELS[key], figure_text(value)) for key, value in figures.items()]
    return Section("All figures", [ReportTable(("Figure", "Value"), rows)])


def traded_prices(chronicle: Chronicle) -> dict[str, FloatArray]:
    """Closing prices, with NaN where nothing traded."""
    traded = chronicle.hourly("traded_mw")
    prices = chronicle.hourly("energy_price").items()
    return {zone: np.where(traded[zone] > 0, row, np.nan) for zone, row in prices}


def by_round(rounds: list[int], y_title: str, lines: list[ChartLine]) -> Chart:
    return Chart(
        kind="lines",
        choices={"": lines},
        x=rounds,
        x_title="Round",
        y_title=y_title,
        is_hourly=False,
    )


def convergence(chronicle: Chronicle, least: Hourly | None = None) -> Section:
    closing = traded_prices(chronicle)
    rounds, (errors, surplus_mw) = chronicle.price_errors(closing)
    if not rounds:
        return Section("Convergence", ["Nothing traded in an hour that has closed."])
    lines = [series("From the closing price", errors)]
    if least is not None:
        targets = {zone: least[zone] + 0 * closing[zone] for zone in closing}
        lines.append(series("From the least-cost price", chronicle.price_errors(targets)[1][0]))
    about = "Means over the zones and hours that traded, and that were still open in each round."
    distance = by_round(rounds, "Posted price's distance ($/MWh)", lines)
    surplus = by_round(rounds, "Size of the surplus (MW)", [series("Surplus", surplus_mw)])
    return Section("Convergence", [about, distance, surplus])


def prices(chronicle: Chronicle, others: Mapping[str, Hourly]) -> Section:
    """`others` are prices by zone to set beside the closing ones."""
    closing, hours = chronicle.hourly("energy_price"), list(chronicle.hours)
    choices = {
        zone: [series("Closing", row)]
        + [series(name, other[zone]) for name, other in others.items() if zone in other]
        for zone, row in closing.items()
    }
    if real_time := chronicle.hourly("real_time_price"):
        for zone in choices.keys() & real_time.keys():
            choices[zone].append(series("Real time", real_time[zone], "dot"))
    parts: list[Chart | str] = [
        Chart(kind="lines", choices=choices, choice="Zone", x=hours, y_title="$/MWh")
    ]
    if len(closing) > 1:
        rows = {"": [series(*x) for x in closing.items()]}
        parts.append("Closing prices in every zone:")
        parts.append(Chart(kind="heat", choices=rows, x=hours, y_title="Zone", unit="$/MWh"))
    return Section("Prices", ["Drag to zoom, and double-click to zoom out.", *parts])


def dispatch(chronicle: Chronicle, others: Mapping[str, Hourly]) -> Section:
    own = {x: chronicle.hourly(f"by_{x}", 0) for x in ("zone", "participant")}
    choices = {name: _layers(rows) for name, rows in {**own, **others}.items() if rows}
    if not choices:
        return Section("Dispatch", ["No generation was scheduled."])
    hours = list(chronicle.hours)
    chart = Chart(kind="stack", choices=choices, choice="By", x=hours, y_title="Generation (MW)")
    return Section("Dispatch", ["The closing schedules, at the plants' meters.", chart])


def congestion(chronicle: Chronicle) -> Section:
    limits = chronicle.hourly("path_limit_mw"), chronicle.hourly("path_reverse_limit_mw")
    cost = chronicle.hourly("path_price"), chronicle.hourly("path_reverse_price")
    paths = []
    for name, flow_mw in chronicle.hourly("path_flow_mw").items():
        limit_mw = np.where(flow_mw < 0, limits[1][name], limits[0][name])
        loading = np.where(limit_mw == 0, 100, 100 * np.abs(flow_mw) / limit_mw.clip(1e-3))
        price = cost[0][name] - cost[1][name]
        full = int((limit_mw - np.abs(flow_mw) < _FULL_MW).sum())
        paths.append((full, np.nanmax(loading), name, loading, price, np.nansum(price * flow_mw)))
    if not paths:
        return Section("Congestion", ["Nothing limits transmission in this market."])
    paths.sort(key=lambda x: x[:2], reverse=True)
    rows = {"": [series(name, loading) for _, _, name, loading, *_ in paths[:_MOST_PATHS]]}
    chart = Chart(
        kind="heat",
        choices=rows,
        x=list(chronicle.hours),
        y_title="Path",
        unit="% of its limit",
        bounds=(0, 100),
    )
    headings = "Path", "Hours full", "Most loading (%)", "Top price ($/MWh)", "Flow x price ($)"
    cells = [
        (name, f"{full:,}", f"{most:.0f}", money(np.nanmax(np.abs(price))), money(usd))
        for full, most, name, _, price, usd in paths
    ]
    about = "Scheduled flows at the close, with the most congested paths first."
    return Section("Congestion", [about, chart, ReportTable(headings, cells)])


def bars(title: str, usd: Mapping[str, float]) -> list[Chart | str]:
    largest = sorted(usd, key=lambda name: -abs(usd[name]))[:_MOST_BARS]
    names = sorted(largest, key=lambda name: -usd[name])
    choices = {title: [series(title, [usd[x] for x in names])]}
    parts: list[Chart | str] = [Chart(kind="bars", choices=choices, names=names)] if usd else []
    return parts + [f"The chart has the {_MOST_BARS} largest."] * (len(usd) > _MOST_BARS)


def _layers(rows: Hourly) -> list[ChartLine]:
    ordered = sorted(rows.items(), key=lambda x: -x[1].sum())
    if len(ordered) > _MOST_LAYERS:
        smallest = [mw for _, mw in ordered[_MOST_LAYERS - 1 :]]
        ordered[_MOST_LAYERS - 1 :] = [(f"{len(smallest)} others", np.sum(smallest, axis=0))]
    return [series(*x) for x in ordered]
