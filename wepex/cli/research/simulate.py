"""The `simulate` command."""

from pathlib import Path
from typing import Annotated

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

Benchmark = Annotated[
    bool, typer.Option(help="Find the least cost, which is slow where units start and stop.")
]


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

    from replay.io.errors import InputError
    from wepex.cli.common.terminal import keeping_json_clean, print_results, progress_bar
    from wepex.research import prepare_simulation

    if fills and out is None:
        raise InputError("--fills needs --out")
    with keeping_json_clean(as_json):
        run = prepare_simulation(
            scenario, bot or (), seed, overrides or (), fills, bot_seconds, has_report=bool(out)
        )
        if out is not None:
            make_folder(out)
        result = run(benchmark, progress_bar)
        if out is not None:
            result.write(out)
    print_results(result, as_json)
    if not as_json:
        print(f"Open {out / 'report.html'} for more." if out else "Use --json for every figure.")
