"""Jobs in processes on this machine."""

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress

import msgspec

from replay.simulation.threads import ONE_THREAD
from replay.sweep.jobs import Job, JobOutcome

# Each job's index and outcome, as they finish. Closing it abandons the rest.
Outcomes = Generator[tuple[int, JobOutcome], None, None]

_Runner = subprocess.Popen[bytes]


def cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def crash_outcome(code: int) -> JobOutcome:
    cause = f"exited with status {code}"
    if code < 0:
        cause = f"was ended by signal {-code} ({signal.strsignal(-code)})"
        cause += ", as happens when memory runs out" if -code == signal.SIGKILL else ""
    return JobOutcome(error=f"its process {cause}")


class Processes:
    """A pool of at most `count` runners, each started when it is first needed. Closing kills them,
    with their jobs and any processes that those have started."""

    def __init__(self, count: int) -> None:
        self._threads = ThreadPoolExecutor(count)
        self._lock = threading.Lock()
        self._runners: set[_Runner] = set()
        self._idle: list[_Runner] = []
        self.is_killed = False

    def outcomes(self, jobs: Sequence[Job]) -> Outcomes:
        futures = {self._threads.submit(self._do, job): i for i, job in enumerate(jobs)}
        try:
            yield from ((futures[future], future.result()) for future in as_completed(futures))
        finally:
            for future in futures:
                future.cancel()

    def kill(self) -> None:
        """Kill every runner. Any thread may call this."""
        with self._lock:
            self.is_killed = True
            for runner in self._runners:
                _kill(runner)

    def close(self) -> None:
        self.kill()
        self._threads.shutdown(cancel_futures=True)
        for runner in list(self._runners):
            self._end(runner)

    def _do(self, job: Job) -> JobOutcome:
        with self._lock:
            if self.is_killed:
                return JobOutcome(error="was stopped")
            runner = self._idle.pop() if self._idle else _start()
            self._runners.add(runner)
        assert runner.stdin
        assert runner.stdout
        with suppress(OSError):
            runner.stdin.write(msgspec.json.encode(job) + b"\n")
            runner.stdin.flush()
        if not (answer := runner.stdout.readline()).endswith(b"\n"):
            return crash_outcome(self._end(runner))
        outcome = msgspec.json.decode(answer, type=JobOutcome)
        if outcome.is_last:
            self._end(runner)
        else:
            self._idle.append(runner)
        return outcome

    def _end(self, runner: _Runner) -> int:
        # Until it is waited for, no other process can have its number.
        with self._lock:
            self._runners.remove(runner)
            _kill(runner)
        with suppress(OSError), runner:
            pass
        return runner.wait()


def _start() -> _Runner:
    # It must import what this process would, wherever its job then goes.
    path = os.pathsep.join(map(os.path.abspath, sys.path))
    return subprocess.Popen(
        [sys.executable, "-P", "-c", "from replay.sweep.runner import main; main()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={"OMP_NUM_THREADS": "1", **os.environ, **ONE_THREAD, "PYTHONPATH": path},
        # So that Ctrl-C reaches only the sweep, and one signal ends all that the runner started.
        start_new_session=True,
    )


def _kill(runner: _Runner) -> None:
    with suppress(ProcessLookupError, PermissionError):
        if sys.platform == "win32":
            runner.kill()
        else:
            os.killpg(runner.pid, signal.SIGKILL)
