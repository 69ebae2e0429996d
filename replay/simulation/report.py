"""A simulation's report."""

from collections import defaultdict

import numpy as np

from exchange.protocol.base.units import FloatArray
from replay.report import market
from replay.report.chronicle import Chronicle
from replay.report.document import ReportTable, Section
from replay.scenario.model import Scenario
from replay.simulation.benchmark import LeastCost
from replay.simulation.score import Score
from replay.simulation.simulation import Simulation

_HEADLINE = (
    *("hours", "production_cost_usd", "least_cost_usd", "cost_gap_pct"),
    *("price_error_usd_per_mwh", "unserved_mwh"),
)


def simulation_sections(
    scenario: Scenario,
    simulation: Simulation,
    score: Score,
    best: LeastCost | None,
    chronicle: Chronicle,
) -> list[Section]:
    least = {
        zone: np.array([hour.get(zone, np.nan) for hour in best.prices])
        for zone in chronicle.hourly("energy_price")
        if best is not None
    }
    by_type: defaultdict[str, FloatArray] = defaultdict(lambda: np.zeros(len(simulation.hours)))
    for plant in scenario.plants:
        by_type[plant.type] += score.output_mw[plant.name].clip(0)
    notes = [
        *score.cautions(),
        *(f"Alert: {x}." for x in simulation.monitor.alerts.in_order()),
        *(f"Dismissed {x}." for x in simulation.failed_bots),
    ]
    return [
        market.summary(score.figures(), _HEADLINE, notes),
        market.convergence(chronicle, least or None),
        market.prices(chronicle, {"Least cost": least} if least else {}),
        market.dispatch(chronicle, {"type": by_type}),
        market.congestion(chronicle),
        _shares(score),
        _profit(scenario, score),
        market.all_figures(score.figures()),
    ]


def _shares(score: Score) -> Section:
    ways = {"": "As traded", "closing_": "At the closing prices", "central_": "In a central market"}
    rows = [(ways[way], *map(market.money, shares)) for way, shares in score.shares.items()]
    table = ReportTable(("", "Loads pay ($)", "Plants' profit ($)", "Owners' rent ($)"), rows)
    about = (
        "These sums are for forward energy and transmission. A plant's lost profit is how much "
        "more it could have made at the closing prices by choosing its own output."
    )
    lost_usd = dict(sorted(score.lost_profit_usd.items(), key=lambda x: -x[1]))
    return Section("Who got what", [about, table, *market.bars("Lost profit ($)", lost_usd)])


def _profit(scenario: Scenario, score: Score) -> Section:
    loads = {x.participant for x in scenario.resources if x.type == "load"}
    accounts = sorted(score.accounts.items(), key=lambda x: -x[1].profit_usd)
    profit_usd = {name: usd for name, usd in score.profit_usd().items() if name not in loads}
    profit_usd = {name: profit_usd[name] for name, _ in accounts if name in profit_usd}
    about = (
        "What each was paid for these hours, less what its plants cost to run. A participant that "
        "serves load has no profit here, since what its customers pay is not known. An added "
        "bot's costs count only if it states them."
    )
    rows = [(name, *map(market.money, (*usd, profit_usd.get(name)))) for name, usd in accounts]
    table = ReportTable(("Participant", "Received ($)", "Running cost ($)", "Profit ($)"), rows)
    return Section("Profit by participant", [about, *market.bars("Profit ($)", profit_usd), table])
