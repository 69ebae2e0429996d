"""Simulations, backtests and learning environments, for Python and for the commands."""

import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from clients.bot import Bot
from replay.backtest.prices import Forecasts, History, read_prices
from replay.backtest.run import BacktestResult, backtest_rules
from replay.bots.lineup import Lineup
from replay.io.errors import InputError, Progress, as_input_errors, extra, hiding, silent
from replay.io.tables import Conventions
from replay.io.tables.frames import DataFrame, write_frame
from replay.learning.episode import Episodes
from replay.records.stores import read_store_address
from replay.report.chronicle import Chronicle
from replay.scenario import model
from replay.scenario.editable import Scenario, as_overrides
from replay.scenario.load import load_scenario
from replay.scenario.settings import split_overrides
from replay.simulation.result import SimulationResult
from replay.simulation.simulation import Simulation
from replay.streams.formats.sources import Source
from replay.streams.posted_prices import postings

if TYPE_CHECKING:
    from replay.learning.environments import MarketEnv, PlantEnv

__all__ = [
    "BacktestResult",
    "Scenario",
    "SimulationResult",
    "backtest",
    "gym_env",
    "parallel_env",
    "simulate",
]

AnyScenario = str | Path | Scenario
AnySettings = Mapping[str, Any] | Sequence[str] | None


def simulate(
    scenario: AnyScenario,
    *,
    bots: Mapping[str, Bot] | Sequence[str] | None = None,
    seed: int = 1,
    settings: AnySettings = None,
    benchmark: bool = True,
    fills: bool = False,
) -> SimulationResult:
    """Trade a scenario's days, as `wepex simulate` does. `bots` maps participants to bots, or lists
    them as --bot takes them, and `settings` is what --set takes. Raises InputError."""
    with as_input_errors():
        overrides = as_overrides(settings, quoted=False)
        return prepare_simulation(scenario, bots or (), seed, overrides, fills)(benchmark, silent)


def prepare_simulation(
    scenario: AnyScenario,
    bots: Mapping[str, Bot] | Sequence[str],
    seed: int,
    overrides: Sequence[str],
    fills: bool,
    bot_seconds: float = 0.0,
    has_report: bool = True,
) -> Callable[[bool, Progress], SimulationResult]:
    """Check all the input, and return what runs the simulation, with or without its benchmark."""
    settings, options = split_overrides(overrides)
    with opened(scenario, settings) as loaded:
        lineup = Lineup(loaded, checked_seed(seed), bots, overrides=options)
        chronicle = Chronicle() if has_report else None
        observe = chronicle.observe if chronicle else None
        simulation = Simulation(loaded, lineup, seed, fills, bot_seconds, observe)
    name = "a scenario" if isinstance(scenario, Scenario) else str(scenario)
    return partial(SimulationResult, simulation, name=name, added=lineup.added, chronicle=chronicle)


@contextmanager
def opened(scenario: AnyScenario, overrides: Sequence[str]) -> Iterator[model.Scenario]:
    """Its files last at least as long as the block."""
    if not isinstance(scenario, AnyScenario):
        raise InputError(f"a scenario is a folder or a wepex.Scenario, not {scenario!r:.60}")
    with (
        scenario.as_folder() if isinstance(scenario, Scenario) else nullcontext(scenario) as folder
    ):
        yield load_scenario(folder, overrides)


def checked_seed(seed: int) -> int:
    if not hasattr(seed, "__index__") or seed < 0:
        raise InputError(f"the seed must be a whole number of zero or more, not {seed!r}")
    return int(seed)


def backtest(
    prices: str | Path | DataFrame,
    bot: Bot | str,
    *,
    forecast_error: float = 0.0,
    seed: int = 1,
    settings: AnySettings = None,
    timezone: str | None = None,
) -> BacktestResult:
    """Run a bot as a price-taker, as `wepex backtest` does. `prices` is a file, or a DataFrame with
    a column for each zone. `timezone` is that of times with no offset. Raises InputError."""
    with as_input_errors(), TemporaryDirectory() as scratch:
        try:
            conventions = Conventions(timezone=timezone, given_as="flag")
        except ValueError as error:
            raise InputError(f"--{error}") from None
        if not isinstance(prices, str | Path):
            table, prices = prices, Path(scratch) / "prices.csv"
            write_frame(prices, table)
        overrides = as_overrides(settings, quoted=False)
        with hiding(Path(scratch)):
            return run_backtest(str(prices), conventions, bot, forecast_error, seed, overrides)


def run_backtest(
    place: str,
    conventions: Conventions,
    bot: Bot | str,
    forecast_error: float,
    seed: int,
    overrides: Sequence[str],
    bot_seconds: float = 0.0,
    progress: Progress = silent,
) -> BacktestResult:
    if not 0 <= forecast_error <= 10:
        raise InputError(
            f"--forecast-error is a share from 0 to 10, such as 0.2, not {forecast_error}"
        )
    settings, options = split_overrides(overrides)
    given = [bot] if isinstance(bot, str) else {type(bot).__name__: bot}
    [(participant, chosen)] = Lineup(None, checked_seed(seed), given, overrides=options).items()
    address = read_store_address(place)
    recording = Source(conventions.of(address) if isinstance(address, Path) else address).recording
    if recording is None:
        prices = read_prices(conventions.of(Path(place)))
    else:
        with progress("Finding the posted prices", recording.size) as advance:
            prices = History(recording.name, postings(recording, advance))
    if forecast_error and isinstance(prices, History):
        raise InputError("--forecast-error is for a table of final prices; a history hides them")
    rules = backtest_rules(prices, settings, recording.setup.rules if recording else None)
    if forecast_error:
        prices = Forecasts(prices, forecast_error, seed)
    return BacktestResult(prices, rules, participant, chosen, bot_seconds, progress)


def gym_env(scenario: AnyScenario, resource: str, *, settings: AnySettings = None) -> "PlantEnv":
    """A Gymnasium environment, in which an agent runs a resource among the scenario's other bots.
    Raises InputError."""
    with extra("learn", "An environment"):
        from replay.learning.environments import PlantEnv

    return PlantEnv(_episodes(scenario, [resource], settings))


def parallel_env(
    scenario: AnyScenario, resources: Sequence[str], *, settings: AnySettings = None
) -> "MarketEnv":
    """A PettingZoo environment, with an agent for each of these resources. Raises InputError."""
    with extra("learn", "An environment"):
        from replay.learning.environments import MarketEnv

    agents = [resources] if isinstance(resources, str) else list(resources)
    return MarketEnv(_episodes(scenario, agents, settings))


def _episodes(scenario: AnyScenario, agents: list[str], settings: AnySettings) -> Episodes:
    overrides, options = split_overrides(as_overrides(settings, quoted=False))
    # Each episode reads bots.csv again, so the files must last as long as the environment.
    with as_input_errors(), ExitStack() as exits:
        loaded = exits.enter_context(opened(scenario, overrides))
        Lineup(loaded, overrides=options)
        episodes = Episodes(loaded, agents, partial(Lineup, loaded, overrides=options))
        weakref.finalize(episodes, exits.pop_all().close)
    return episodes
