"""A replay's report."""

from collections import defaultdict

import numpy as np

from exchange.protocol.base.hours import hour_number
from exchange.protocol.base.units import FloatArray
from replay.report import market
from replay.report.chronicle import Chronicle
from replay.report.document import Chart, ReportTable, Section, series
from replay.streams.differences import Differences, Summary
from replay.streams.results import ReplayedState

_HEADLINE = ("hours", "traded_mwh", "open_traded_mwh", "requests", "refused")


def replay_sections(
    chronicle: Chronicle,
    summary: Summary,
    state: ReplayedState,
    baseline: Summary | None,
    changes: Differences | None,
) -> list[Section]:
    sections = [market.summary(summary.figures, _HEADLINE, changes.lines() if changes else ())]
    if chronicle.hours:
        others = {"Baseline": _prices(baseline, chronicle.hours)} if baseline else {}
        sections += [market.convergence(chronicle), market.prices(chronicle, others)]
        sections += [market.dispatch(chronicle, {}), market.congestion(chronicle)]
    if summary.figures["open_traded_mwh"] or not chronicle.hours:
        sections.append(_still_open(state))
    about = "Bids do not say what anything costs, so this is cash and not profit."
    ordered = sorted(summary.cash_usd.items(), key=lambda x: -x[1])
    rows = [(name, market.money(usd)) for name, usd in ordered]
    table = ReportTable(("Participant", "Cash ($)"), rows)
    bars = market.bars("Cash received ($)", summary.cash_usd)
    sections.append(Section("Cash by participant", [about, *bars, table]))
    return [*sections, market.all_figures(summary.figures)]


def _prices(summary: Summary, hours: range) -> dict[str, FloatArray]:
    prices: defaultdict[str, FloatArray] = defaultdict(lambda: np.full(len(hours), np.nan))
    for x in summary.closing_prices:
        if (hour := hour_number(x.hour)) in hours:
            prices[x.zone][hour - hours.start] = x.price
    return prices


def _still_open(state: ReplayedState) -> Section:
    posted, first = state.snapshot.series["energy_price"], hour_number(state.snapshot.first_hour)
    hours = list(range(first, first + min(map(len, posted.values()))))
    choices = {zone: [series(zone, prices)] for zone, prices in posted.items()}
    chart = Chart(kind="lines", choices=choices, choice="Zone", x=hours, y_title="$/MWh")
    return Section("Posted prices of the hours still open", [chart])
