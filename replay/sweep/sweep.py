"""Takes a sweep's runs from planned to finished: from the store if it can, and else by running."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path

from clients.bot import Failure
from replay.io.errors import Progress
from replay.sweep.inputs import FileNames, digest
from replay.sweep.jobs import Digests, Job, JobOutcome
from replay.sweep.plan import Run
from replay.sweep.processes import Outcomes
from replay.sweep.store import RunRecord, RunStore


class Sweep:
    """A sweep in progress. `say` is told of what was reused, and of each failure as it happens."""

    def __init__(
        self, runs: Sequence[Run], store: RunStore | None, say: Callable[[str], None]
    ) -> None:
        self._runs, self._store, self._say = runs, store, say
        self._file_names = FileNames(runs[0].job)
        # Each file as it was first seen. Every run in one table must have read the same.
        self._files: Digests = {name: x for run in reversed(runs) for name, x in run.files.items()}
        if store is not None:
            self._reuse(store.records)

    def files(self) -> set[Path]:
        return {self._file_names.path(name) for name in self._files}

    def finish(self, outcomes_of: Callable[[Sequence[Job]], Outcomes], progress: Progress) -> None:
        # Seed by seed, so that a sweep that is cut short has something for each combination.
        due = sorted((run for run in self._runs if run.error), key=lambda run: run.job.seed)
        if not due:
            return
        with (
            progress("Simulating", len(due)) as advance,
            closing(outcomes_of([run.job for run in due])) as outcomes,
        ):
            for i, outcome in outcomes:
                self._take(due[i], outcome)
                advance(1)

    def _take(self, run: Run, outcome: JobOutcome) -> None:
        added_or_gone = () if outcome.error else outcome.tables ^ run.tables
        if name := self._changed(outcome.files) or min(added_or_gone, default=None):
            path = self._file_names.path(name)
            outcome.error = f"{path} changed during the sweep, or is not the same on its worker"
        if outcome.error:
            run.error = outcome.error
            self._say(f"Failed: {run.name}: {run.error}")
            return
        run.result, run.error = outcome.result, ""
        for failure in (dismissed := run.result["failed_bots"]):
            self._say(f"{run.name}: dismissed {Failure(**failure)}")
        # A bot may have been dismissed for a busy machine or a missing library, so it tries again.
        if self._store is not None and not dismissed:
            record = RunRecord(
                terms=run.terms,
                settings=run.settings,
                seed=run.job.seed,
                build=run.job.build,
                files=run.files | outcome.files,
                result=run.result,
            )
            self._store.add(record)

    def _changed(self, files: Digests) -> str | None:
        for name in files.keys() - self._files.keys():
            self._files[name] = digest(self._file_names.path(name))
        return next((name for name, x in files.items() if x != self._files[name]), None)

    def _reuse(self, records: Sequence[RunRecord]) -> None:
        by_terms: defaultdict[tuple[str, int], list[RunRecord]] = defaultdict(list)
        for record in records:
            by_terms[record.terms, record.seed].append(record)
        latest = {(str(x.settings), x.seed): x for x in records}
        reasons: Counter[str] = Counter()
        for run in self._runs:
            alike = by_terms[run.terms, run.job.seed]
            if fresh := next((x for x in alike if not self._why_stale(x, run)), None):
                run.result, run.error = fresh.result, ""
            elif stale := alike[-1] if alike else latest.get((str(run.settings), run.job.seed)):
                reasons[self._why_stale(stale, run)] += 1
        if reused := sum(not run.error for run in self._runs):
            self._say(f"Reusing {reused:,} of {len(self._runs):,} runs")
        for reason, count in reasons.items():
            self._say(f"Running {count:,} again, since {reason}")

    def _why_stale(self, record: RunRecord, run: Run) -> str:
        """Why the record cannot stand for the run; empty if it can."""
        if changed := [name for name, x in run.job.build.items() if record.build.get(name) != x]:
            return f"{changed[0]} has changed"
        if name := self._changed(record.files):
            return f"{self._file_names.path(name)} has changed"
        if new := sorted(run.files.keys() - record.files.keys()):
            return f"{self._file_names.path(new[0])} is new"
        return "the settings or flags have changed" if record.terms != run.terms else ""
