"""Slow work in a copy of the process, which sees the market as it stood while trading goes on.

OpenBLAS stops its threads for a fork, and some of its releases deadlock then or at the next
factorisation. So only a process in which it has started none may fork.
"""

import asyncio
import gc
import os
import signal
import sys
import warnings
from collections.abc import Callable
from typing import NamedTuple, NoReturn

BLAS_THREADS = "OPENBLAS_NUM_THREADS"

# A copy that hangs ends itself, since its parent may be gone.
_MOST_SECONDS = 300


class ForkResult(NamedTuple):
    """What a forked process returned, and the time that it used."""

    data: bytes
    cpu_seconds: float


def prepare_to_fork() -> None:
    """OpenBLAS reads this setting once, as numpy is imported."""
    if sys.platform == "linux" and "numpy" not in sys.modules:
        os.environ.setdefault(BLAS_THREADS, "1")


def can_fork() -> bool:
    return sys.platform == "linux" and os.environ.get(BLAS_THREADS) == "1"


def run_in_fork(work: Callable[[], bytes]) -> asyncio.Future[ForkResult]:
    """The copy is taken before this returns. `work` can use no file, socket or other thread.
    This and the future raise OSError."""
    reading, writing = os.pipe()
    try:
        if (pid := _fork()) == 0:
            _work_and_exit(work, writing)
    except OSError:
        os.close(reading)
        raise
    finally:
        os.close(writing)
    # The copy must be read to its end and reaped even if nobody wants its result.
    return asyncio.shield(asyncio.get_running_loop().run_in_executor(None, _collect, pid, reading))


def _fork() -> int:
    # The copy discards the other threads, and SuperLU leaves a stray error as their memory goes.
    hook, sys.unraisablehook = sys.unraisablehook, lambda _: None
    try:
        # The warning is of locks that other threads hold, and the copy takes none of theirs.
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            return os.fork()
    finally:
        sys.unraisablehook = hook


def _work_and_exit(work: Callable[[], bytes], writing: int) -> NoReturn:
    try:
        # No finaliser or signal handler of the server's may run here.
        gc.disable()
        signal.pthread_sigmask(signal.SIG_SETMASK, signal.valid_signals() - {signal.SIGALRM})
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(_MOST_SECONDS)
        # Or the port and the clients' connections would outlive a server that is killed.
        os.closerange(0, writing)
        os.closerange(writing + 1, os.sysconf("SC_OPEN_MAX"))
        with open(writing, "wb") as pipe:
            pipe.write(work())
        os._exit(0)
    finally:
        os._exit(1)


def _collect(pid: int, reading: int) -> ForkResult:
    with open(reading, "rb") as pipe:
        data = pipe.read()
    _, status, usage = os.wait4(pid, 0)
    if code := os.waitstatus_to_exitcode(status):
        raise ChildProcessError(f"its process ended with status {code}")
    return ForkResult(data, usage.ru_utime + usage.ru_stime)
