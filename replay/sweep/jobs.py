"""What a sweep asks of a process, and what it hears back."""

from typing import Any

from msgspec import Struct

from replay.sweep.build import Build

# The SHA-256 of each file by its name in `FileNames`, or None for one that was not there.
Digests = dict[str, str | None]


class Job(Struct, frozen=True, kw_only=True):
    """One `simulate`, in the folder `cwd`. A check stops before the first round. With a `root`,
    the sweep's files are copies beneath it, and `python_path` says where to import them from."""

    scenario: str
    overrides: tuple[str, ...] = ()
    seed: int = 1
    bots: tuple[str, ...] = ()
    bot_seconds: float = 0.0
    benchmark: bool = True
    cwd: str
    build: Build
    is_check: bool = False
    root: str = ""
    python_path: tuple[str, ...] = ()


class JobOutcome(Struct, kw_only=True):
    """A run's `result`, a check's `settings`, `cautions` and `participants`, or an `error`. Each
    participant has whether it was added. `tables` are the `files` that made up the scenario. After
    one that `is_last`, the runner takes no other job."""

    result: dict[str, Any] = {}
    settings: dict[str, Any] = {}
    cautions: list[str] = []
    participants: dict[str, bool] = {}
    files: Digests = {}
    tables: set[str] = set()
    error: str = ""
    is_last: bool = False
