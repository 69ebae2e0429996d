"""A sweep's runs, each of whose combinations has been checked."""

import hashlib
import json
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from typing import Any

import msgspec
from msgspec.structs import replace

from replay.io.errors import InputError, Progress, caution
from replay.scenario.settings import bot_option_of, setting_of, split_overrides
from replay.sweep.build import CALIFORNIA
from replay.sweep.jobs import Digests, Job, JobOutcome
from replay.sweep.processes import Processes

UNFINISHED = "the sweep stopped before it finished"


@dataclass
class Run:
    """One combination at one seed. Its `name` tells it from the others, and `files` are those that
    it reads before its first round. `participants` has whether each was added to the scenario's.
    It has an `error` until it has a `result`."""

    name: str
    job: Job
    settings: dict[str, Any]
    terms: str
    files: Digests
    tables: set[str]
    participants: dict[str, bool] = field(default_factory=dict)
    result: dict[str, Any] = field(default_factory=dict)
    error: str = UNFINISHED

    def as_json(self) -> dict[str, Any]:
        ending = {"error": self.error} if self.error else self.result
        return {"settings": self.settings, "seed": self.job.seed, **ending}


def plan(
    base: Job,
    combinations: Sequence[tuple[str, ...]],
    seeds: int,
    processes: Processes,
    progress: Progress,
) -> list[Run]:
    """The checks run the user's code, so they too have processes of their own."""
    jobs = [replace(base, overrides=overrides) for overrides in combinations]
    checks: dict[int, JobOutcome] = {}
    with (
        progress("Checking", len(jobs)) as advance,
        closing(processes.outcomes([replace(job, is_check=True) for job in jobs])) as outcomes,
    ):
        for i, check in outcomes:
            if check.error:
                raise InputError(_placed(jobs[i], check.error))
            checks[i] = check
            advance(1)
    for text in dict.fromkeys(text for i in sorted(checks) for text in checks[i].cautions):
        caution("%s", text)

    runs: list[Run] = []
    fixed = set(combinations[0]).intersection(*combinations)
    seen: dict[str, Job] = {}
    for i, job in enumerate(jobs):
        check, terms = checks[i], _terms(job, checks[i])
        if (first := seen.setdefault(terms, job)) is not job:
            pairs = zip(first.overrides, job.overrides, strict=True)
            one, other = next((a, b) for a, b in pairs if a != b)
            raise InputError(f"--set {one} and {other} are the same; give each value once")
        settings = dict(_understood(x, check) for x in job.overrides)
        for seed in range(1, seeds + 1):
            name = ", ".join([*(x for x in job.overrides if x not in fixed), f"seed {seed}"])
            seeded = replace(job, seed=seed)
            runs.append(
                Run(name, seeded, settings, terms, check.files, check.tables, check.participants)
            )
    return runs


def _understood(override: str, check: JobOutcome) -> tuple[str, Any]:
    """The name and the value of a setting, or of a bot's option."""
    who, option, text = bot_option_of(override)
    if who:
        with suppress(ValueError):
            return f"{who}.{option}", json.loads(text)
        return f"{who}.{option}", text
    section, name = setting_of(override)
    return name, (check.settings[section] if section else check.settings)[name]


def _terms(job: Job, check: JobOutcome) -> str:
    """A digest of every setting as it was understood, so it does not matter how a value was spelt,
    or whether it was left to the scenario. The bots' timeout changes no stored result."""
    terms = check.settings, job.scenario == CALIFORNIA.name, job.bots, job.benchmark
    options = sorted(split_overrides(job.overrides)[1])
    return hashlib.sha256(msgspec.json.encode((*terms, *options), order="sorted")).hexdigest()


def _placed(job: Job, error: str) -> str:
    if not job.overrides or (error.startswith("--set") and len(job.overrides) == 1):
        return error
    return f"{error} (with {', '.join(job.overrides)})"
