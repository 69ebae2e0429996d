"""Does one job, in a process that it may change as it likes and that ends with it."""

import logging
import os
import sys
import traceback
from logging.handlers import BufferingHandler
from pathlib import Path

import numpy as np
from msgspec import to_builtins

from exchange.core.pricing.price_rules import PriceRuleError
from iso.network.case import NetworkError
from replay.bots.lineup import Lineup
from replay.io.errors import InputError
from replay.scenario.load import load_scenario
from replay.scenario.settings import split_overrides
from replay.simulation.result import SimulationResult
from replay.simulation.simulation import Simulation
from replay.sweep.inputs import FileNames, Watcher, mirrored
from replay.sweep.jobs import Job, JobOutcome


def work(job: Job) -> JobOutcome:
    # The sweep gives each caution once, and names the run of each dismissed bot.
    logging.getLogger("wepex").addHandler(logging.NullHandler())
    logging.getLogger("wepex.input").addHandler(cautions := BufferingHandler(sys.maxsize))
    if job.is_check:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    # Bytecode is matched by its source's size and second, so it could hide a quick edit.
    sys.dont_write_bytecode = True
    # Or every fork would give a bot the same "random" numbers.
    np.random.seed()  # noqa: NPY002
    sys.path[:0] = (str(mirrored(job.root, folder)) for folder in job.python_path)
    watcher = Watcher(file_names := FileNames(job))
    try:
        os.chdir(file_names.cwd)
        outcome = _simulate(job, watcher)
    except (InputError, NetworkError, PriceRuleError, OSError) as error:
        outcome = JobOutcome(error=str(error))
    except (Exception, SystemExit) as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        outcome = JobOutcome(error=f"{frame.filename}, line {frame.lineno}: {error!r}")
    outcome.files = watcher.files()
    outcome.cautions = [record.getMessage() for record in cautions.buffer]
    if job.root:
        outcome.error = outcome.error.replace(job.root, "")
        for failure in outcome.result.get("failed_bots", ()):
            failure |= {key: failure[key].replace(job.root, "") for key in ("file", "reason")}
    return outcome


def _simulate(job: Job, watcher: Watcher) -> JobOutcome:
    name = _relocated(job, job.scenario)
    settings, options = split_overrides(job.overrides)
    scenario = load_scenario(name, [_with_its_rule_relocated(job, x) for x in settings])
    tables = {name for name in watcher.files() if not name.endswith(".py")}
    if scenario.folder is not None and scenario.folder.has("bots"):
        tables.add(FileNames(job).name(scenario.folder.file("bots").path))
    bots = Lineup(scenario, job.seed, [_relocated(job, bot) for bot in job.bots], overrides=options)
    simulation = Simulation(scenario, bots, job.seed, bot_seconds=job.bot_seconds)
    if job.is_check:
        checked, participants = to_builtins(scenario.settings), {x: x in bots.added for x in bots}
        return JobOutcome(settings=checked, tables=tables, participants=participants)
    result = SimulationResult(simulation, job.benchmark)
    simulation.check_price_rule()
    return JobOutcome(result=result.figures, tables=tables)


def _relocated(job: Job, text: str) -> str:
    """On a worker, a text that begins with an absolute path must lead to the file's copy."""
    return job.root + text if Path(text).is_absolute() else text


def _with_its_rule_relocated(job: Job, override: str) -> str:
    key, _, value = override.partition("=")
    if key != "price_rule" or not job.root:
        return override
    rule = _relocated(job, value.strip("\"'"))
    return f"{key}={rule}"
