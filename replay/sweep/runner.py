"""The process that takes a sweep's jobs on its standard input, and answers on its output.

Each job gets a process to itself, so that it finds nothing left by another's bots, can crash
alone, and has a main thread for the bots' watchdog. Where that is safe it is a fork, which saves
a second of imports. Elsewhere the runner does one job itself.
"""

import atexit
import gc
import io
import os
import signal
import sys
import tempfile
import threading
import traceback
import warnings
from contextlib import suppress
from queue import SimpleQueue
from typing import BinaryIO, NoReturn

import msgspec

from exchange.journal.forking import can_fork
from replay.sweep.build import difference, this_build
from replay.sweep.jobs import Job, JobOutcome
from replay.sweep.processes import crash_outcome
from replay.sweep.work import work


def main() -> None:
    # A bot that prints or reads must not do so in the conversation with the sweep.
    asked, answers = os.dup(0), os.dup(1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    lines: SimpleQueue[bytes] = SimpleQueue()
    threading.Thread(target=_listen, args=(asked, lines), daemon=True).start()
    build = this_build()
    # As for `simulate`. And what is frozen stays shared with the forks.
    gc.set_threshold(10_000, 10, 50)
    gc.freeze()
    while True:
        job = msgspec.json.decode(lines.get(), type=Job)
        if differs := difference(build, job.build):
            answer = msgspec.json.encode(JobOutcome(error=f"its process has {differs}"))
        elif can_fork():
            answer = _in_a_fork(job, asked, answers)
        else:
            answer = _encoded(job, is_last=True)
        with open(answers, "wb", closefd=False) as pipe:
            pipe.write(answer + b"\n")


def _listen(asked: int, lines: SimpleQueue[bytes]) -> None:
    """The input ends when the sweep does, however it was killed."""
    line = b""
    while data := os.read(asked, 2**16):
        line += data
        if line.endswith(b"\n"):
            lines.put(line)
            line = b""
    if sys.platform != "win32":
        os.killpg(os.getpid(), signal.SIGKILL)
    os._exit(1)


def _in_a_fork(job: Job, *pipes: int) -> bytes:
    with tempfile.TemporaryFile() as file:
        # The warning is of locks that other threads hold, and the listener holds none.
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            pid = os.fork()
        if not pid:
            _work_and_exit(job, file, pipes)
        code = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
        file.seek(0)
        answer = file.read()
    return answer if answer and not code else msgspec.json.encode(crash_outcome(code))


def _work_and_exit(job: Job, file: BinaryIO, pipes: tuple[int, ...]) -> NoReturn:
    """A normal exit would copy every page of the libraries just to free it. So this does only what
    a bot may rely on: it runs the exit handlers and flushes the open files."""
    try:
        for pipe in pipes:
            os.close(pipe)
        file.write(_encoded(job))
        file.flush()
        atexit._run_exitfuncs()  # noqa: SLF001
        for thing in gc.get_objects():
            if type(thing) in (io.TextIOWrapper, io.BufferedWriter, io.BufferedRandom):
                with suppress(OSError, ValueError):
                    thing.flush()
        os._exit(0)
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)


def _encoded(job: Job, is_last: bool = False) -> bytes:
    outcome = work(job)
    outcome.is_last = is_last
    sys.stdout.flush()
    return msgspec.json.encode(outcome, enc_hook=float)
