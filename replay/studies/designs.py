"""The design study: posted prices under each price rule, beside a central least-cost market."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime

import numpy as np

from exchange.core.pricing.price_rules import BUILT_IN_RULES
from exchange.protocol.base.hours import hour_name, hour_number, hour_start
from replay.bots.lineup import Lineup
from replay.io.errors import InputError, Progress, silent, with_suffix
from replay.io.tables.output import Cell
from replay.report import market
from replay.report.chronicle import Chronicle
from replay.report.document import Chart, Section, series
from replay.scenario.load import load_scenario
from replay.scenario.model import Scenario
from replay.simulation.benchmark import least_cost
from replay.simulation.benchmark.closing_schedules import (
    starts,
    total_unserved_mwh,
)
from replay.simulation.money import PricedDispatch
from replay.simulation.score import Score
from replay.simulation.simulation import Simulation
from replay.studies.findings import Findings, FindingsTable, quotient

_CENTRAL = "central"
# The central market has no real time, so by default neither do the others.
_LIKE_FOR_LIKE = "real_time=false"

_COSTS = (
    *("design", "production_cost_usd", "least_cost_usd", "cost_gap_pct"),
    *("unserved_mwh", "starts", "unrunnable_hours"),
)
_PRICES = (
    *("design", "mean_usd_per_mwh", "error_usd_per_mwh"),
    *("deviation_usd_per_mwh", "hourly_change_usd_per_mwh", "highest_usd_per_mwh"),
)
_BILLS = ("design", "bill_usd", "at_closing_prices_usd", "make_whole_usd", "plant_losses_usd")


def study_designs(
    source: str,
    rules: Sequence[str],
    overrides: Sequence[str],
    seed: int,
    bot_seconds: float = 0.0,
    progress: Progress = silent,
) -> Findings:
    overrides = [_LIKE_FOR_LIKE, *overrides]
    own = load_scenario(source, overrides)
    if not any(x.type == "load" for x in own.resources):
        raise InputError(f"{source} has no load, so there is nothing to compare")
    usual = own.settings.market.price_rule
    # Every rule is loaded first, so that a misspelt one does not wait for the others' runs.
    scenarios = {
        rule: own if rule == usual else load_scenario(source, [*overrides, f"price_rule={rule}"])
        for rule in rules or (usual, *BUILT_IN_RULES)
    }
    tables = {
        "costs": FindingsTable(_COSTS),
        "prices": FindingsTable(_PRICES),
        "bills": FindingsTable(_BILLS),
    }
    hourly = {"hourly_prices": FindingsTable(("design", "hour", "zone", "price"))}
    findings = Findings({"hours": len(own.settings.hours)}, tables, hourly)
    chronicles = {rule: Chronicle() for rule in scenarios}
    for rule, scenario in scenarios.items():
        bots, observe = Lineup(scenario, seed), chronicles[rule].observe
        simulation = Simulation(scenario, bots, seed, bot_seconds=bot_seconds, on_event=observe)
        simulation.run(with_suffix(progress, f", {rule}"))
        simulation.check_price_rule()
        _report(findings, rule, scenario, simulation, progress)
    findings.timezone = own.settings.timezone
    findings.sections = _sections(chronicles, hourly["hourly_prices"].rows)
    return findings


def _report(
    findings: Findings, rule: str, scenario: Scenario, simulation: Simulation, progress: Progress
) -> None:
    best = least_cost(scenario, simulation.schedules, progress, simulation.procured)
    score, closed = Score(scenario, simulation, best), simulation.schedules
    figures = score.figures()
    if not findings.tables["costs"].rows:
        usd, unserved_mwh = best.cost_usd, total_unserved_mwh(scenario, best.output_mw)
        all_starts = sum(starts(x, best.output_mw[x.name]) for x in scenario.resources)
        findings.tables["costs"].add(_CENTRAL, usd, usd, 0.0, unserved_mwh, all_starts, 0)
        findings.figures["least_cost_bound_usd"] = best.bound_usd
        central = PricedDispatch(scenario, closed, best.prices, best.output_mw)
        _add_bills(findings, _CENTRAL, central, central.at_prices_usd, makes_whole=True)
        _add_prices(findings, _CENTRAL, central, error=0.0)

    findings.tables["costs"].add(rule, *(figures[column] for column in _COSTS[1:]))
    result = score.at_close
    _add_bills(findings, rule, result, result.paid_usd(simulation.statements), makes_whole=False)
    _add_prices(findings, rule, result, error=figures["price_error_usd_per_mwh"])
    if mwh := figures["uncosted_mwh"]:
        findings.notes.append(
            f"Under {rule}, {mwh:,.1f} MWh closed with no resource behind it, and has no cost."
        )
    if figures["unrunnable_hours"]:
        findings.notes.append(
            f"Under {rule}, some schedules cannot be run, and may look too cheap."
        )
    findings.notes += [f"Under {rule}, the run dismissed {x}." for x in simulation.failed_bots]


def _add_bills(
    findings: Findings,
    design: str,
    result: PricedDispatch,
    usd: Mapping[str, float],
    *,
    makes_whole: bool,
) -> None:
    """A design that `makes_whole` pays the plants' losses, and adds them to the loads' bill."""
    loads, at_prices_usd = result.loads, result.at_prices_usd
    plants = (x for x in result.scenario.plants if x.store is None)
    losses_usd = sum(max(result.cost_usd(x) - usd[x.name], 0.0) for x in plants)
    whole_usd = losses_usd if makes_whole else 0.0
    bill_usd, closing_usd = (-sum(x[load.name] for load in loads) for x in (usd, at_prices_usd))
    findings.tables["bills"].add(
        design, bill_usd + whole_usd, closing_usd, whole_usd, losses_usd - whole_usd
    )


def _add_prices(findings: Findings, design: str, result: PricedDispatch, error: Cell) -> None:
    loads, hours = result.loads, result.scenario.settings.hours
    demand_mw = np.array([x.profile(hours.start, len(hours)) for x in loads])
    weights = np.where(demand_mw.any(axis=0), demand_mw, 1)
    price = np.average([result.earned[x.name] for x in loads], axis=0, weights=weights)
    mean = quotient(float(price @ demand_mw.sum(axis=0)), float(demand_mw.sum()))
    change = np.abs(np.diff(price)).mean()
    findings.tables["prices"].add(design, mean, error, price.std(), change, price.max())
    for hour, by_zone in zip(hours, result.prices, strict=True):
        for zone, zone_price in by_zone.items():
            findings.details["hourly_prices"].add(
                design, hour_name(hour_start(hour)), zone, zone_price
            )


def _sections(
    chronicles: Mapping[str, Chronicle], hourly_prices: Iterable[tuple[Cell, ...]]
) -> list[Section]:
    """`hourly_prices` are rows of design, hour, zone and price."""
    hours = next(iter(chronicles.values())).hours
    found: defaultdict[str, dict[str, list[float]]] = defaultdict(dict)
    for design, hour, zone, price in hourly_prices:
        row = found[str(zone)].setdefault(str(design), [np.nan] * len(hours))
        row[hour_number(datetime.fromisoformat(str(hour))) - hours.start] = float(price or 0)
    choices = {zone: [series(*x) for x in rows.items()] for zone, rows in found.items()}
    prices = Chart(kind="lines", choices=choices, choice="Zone", x=list(hours), y_title="$/MWh")

    # The central market's rows come first. Every rule plays the same rounds.
    central = {zone: np.array(next(iter(rows.values()))) for zone, rows in found.items()}
    by_rule = {rule: chronicle.price_errors(central) for rule, chronicle in chronicles.items()}
    lines = [series(rule, errors) for rule, (_, (errors, _)) in by_rule.items()]
    rounds = next(iter(by_rule.values()))[0]
    chart = market.by_round(rounds, "From the central price ($/MWh)", lines)
    about = "The mean over all zones, and the hours that were still open in each round."
    return [Section("Prices by hour", [prices]), Section("Convergence", [about, chart])]
