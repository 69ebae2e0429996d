"""The `simulate` command."""

from collections.abc import Iterable, Mapping, Sized
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from wepex.cli.common.options import (
    SIMULATED_BOT_SECONDS,
    Bots,
    BotSeconds,
    Json,
    Overrides,
    ScenarioName,
    Seed,
    make_folder,
)

if TYPE_CHECKING:
    from replay.simulation.score import Score

Benchmark = Annotated[
    bool, typer.Option(help="Find the least cost, which is slow where units start and stop.")
]
_ALWAYS_SHOWN = {
    *("hours", "traded_mwh", "max_overload_mw", "cash_imbalance_usd", "production_cost_usd"),
    *("least_cost_usd", "cost_gap_pct", "unserved_mwh", "state_hash", "alerts"),
}
_SHOWN_UNLESS_ZERO = {
    *(
        "curtailed_mwh",
        "losses_mwh",
        "overgeneration_mwh",
        "reserve_shortfall_mwh",
        "load_shed_mwh",
    ),
    *("generation_curtailed_mwh", "unrunnable_hours", "uncosted_mwh", "failed_bots"),
}


def simulate(
    scenario: ScenarioName,
    seed: Seed = 1,
    out: Annotated[
        Path | None, typer.Option(help="Write the closing tables and report.html here.")
    ] = None,
    bot: Bots = None,
    bot_seconds: BotSeconds = SIMULATED_BOT_SECONDS,
    fills: Annotated[
        bool, typer.Option("--fills", help="Write every fill too; needs --out.")
    ] = False,
    benchmark: Benchmark = True,
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    """Trade a scenario's days as fast as possible, and compare with the least-cost dispatch."""
    from replay.simulation.threads import use_one_thread

    use_one_thread()

    from replay.bots.lineup import Lineup
    from replay.io.errors import InputError
    from replay.records.monitoring import write_findings
    from replay.report.chronicle import Chronicle
    from replay.report.document import write_report
    from replay.scenario.load import load_scenario
    from replay.simulation.report import simulation_sections
    from replay.simulation.result import Result
    from replay.simulation.simulation import Simulation
    from wepex.cli.common.terminal import keeping_json_clean, print_figures, progress_bar

    if fills and out is None:
        raise InputError("--fills needs --out")
    with keeping_json_clean(as_json):
        loaded = load_scenario(scenario, overrides or ())
        bots = Lineup(loaded, seed, bot or ())
        if out is not None:
            make_folder(out)
        chronicle = Chronicle()
        observe = None if out is None else chronicle.observe
        simulation = Simulation(loaded, bots, seed, fills, bot_seconds, observe)
        result = Result(loaded, simulation, benchmark, progress_bar)
        score = result.score
        if out is not None:
            score.write(out)
            write_findings(simulation.monitor, out)
            sections = simulation_sections(loaded, simulation, score, result.best, chronicle)
            title = f"Simulation of {loaded.settings.name or scenario}"
            write_report(out, title, loaded.settings.timezone, sections)
        for name in bots.added:
            print(f"{name} ends with ${simulation.bot_sessions[name].trader.cash_usd:,.2f} in cash")
        for alert in result.lists["alerts"]:
            print(f"Alert: {alert}")
        for caution in score.cautions():
            print(caution)
    if as_json:
        print_figures(score.figures(), as_json, **result.lists)
    else:
        _summarise(score, result.lists, simulation.market.status.zones)
        print(
            "Use --json for every figure."
            if out is None
            else f"Open {out / 'report.html'} for more."
        )


def _summarise(score: "Score", lists: Mapping[str, Sized], zones: Iterable[str]) -> None:
    """Print the main figures and the mean prices, and anything else that is not zero."""
    import numpy as np

    from wepex.cli.common.terminal import print_figures

    figures = {**score.figures(), **{key: len(entries) for key, entries in lists.items()}}
    shown = {
        key: value
        for key, value in figures.items()
        if value is not None and (key in _ALWAYS_SHOWN or (value and key in _SHOWN_UNLESS_ZERO))
    }
    print_figures(shown, as_json=False)
    prices = {zone: score.prices(zone) for zone in zones}
    means = (f"{z} {np.nanmean(x):,.2f}" for z, x in prices.items() if not np.isnan(x).all())
    print(f"Mean closing price ($/MWh): {', '.join(means)}")
