from pathlib import Path
from typing import Annotated

import typer

from wepex.cli.options import Json, Overrides, ScenarioName


def simulate(
    scenario: ScenarioName,
    seed: Annotated[int, typer.Option(min=0, help="One seed gives one result.")] = 1,
    out: Annotated[Path | None, typer.Option(help="Write the closing tables here.")] = None,
    bot: Annotated[
        list[str] | None, typer.Option(metavar="FILE.py[:CLASS]", help="Add your own bot.")
    ] = None,
    fills: Annotated[
        bool, typer.Option("--fills", help="Write every fill too; needs --out.")
    ] = False,
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    """Trade a scenario's days as fast as possible, and compare with the least-cost dispatch."""
    import sys
    from contextlib import redirect_stdout

    from replay.benchmark import least_cost
    from replay.errors import InputError
    from replay.fleet import add_bot, scenario_bots
    from replay.plugins import load_bot
    from replay.scenario.load import load_scenario
    from replay.score import Score
    from replay.simulation import Simulation
    from wepex.cli.terminal import print_figures, progress_bar

    if fills and out is None:
        raise InputError("--fills needs --out")
    # What a user's bot or price rule prints must not spoil the JSON.
    with redirect_stdout(sys.stderr if as_json else sys.stdout):
        loaded = load_scenario(scenario, overrides or ())
        bots = scenario_bots(loaded)
        added = [add_bot(bots, load_bot(spec)) for spec in bot or ()]
        if out is not None:
            if out.is_file():
                raise InputError(f"--out needs a folder, and {out} is a file")
            out.mkdir(parents=True, exist_ok=True)
        simulation = Simulation(loaded, bots, seed, keep_fills=fills)
        simulation.run(progress_bar)
        score = Score(loaded, simulation, least_cost(loaded, simulation.schedules, progress_bar))
        if out is not None:
            score.write(out)
        for name in added:
            print(f"{name} ends with ${simulation.seats[name].trader.cash_usd:,.2f} in cash")
        figures = score.figures()
        if figures["uncosted_mwh"]:
            print("Some energy closed with no resource behind it, so the cost gap means little")
    print_figures(figures, as_json)
