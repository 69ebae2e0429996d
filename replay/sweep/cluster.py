"""Jobs on a Dask cluster. This needs the extra `dask`."""

import logging
import os
import re
import secrets
import sys
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from itertools import islice
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

import msgspec
from distributed import Client, Future, KilledWorker, Security

from replay.io.errors import InputError, caution
from replay.sweep.build import Build, difference, this_build
from replay.sweep.inputs import FileNames, pack
from replay.sweep.jobs import Job, JobOutcome
from replay.sweep.processes import Outcomes

CONNECT_SECONDS = 10.0

_POLL_SECONDS = 3.0
_REMEDY = "install this wepex, numpy and scipy on every worker"


class Cluster:
    """A connection to a Dask scheduler, which is given at most any `most` jobs at once."""

    def __init__(self, address: str, most: int | None, build: Build) -> None:
        self._place, self._most = f"--scheduler {address}", most
        if fault := _address_fault(address):
            raise InputError(f"{self._place}: {fault}")
        # It would log a traceback for what is reported here in a line.
        for name in ("distributed", "distributed.client"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        try:
            # Dask's functions have no types.
            connect: Callable[..., Any] = Client
            self._client = connect(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"{self._place}: cannot reach a Dask scheduler: {error}") from None
        try:
            self._check_workers(build)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """The scheduler then cancels what is left."""
        self._client.close()

    def outcomes(self, jobs: Sequence[Job], files: Iterable[Path]) -> Outcomes:
        """`files` are those that the jobs are known to need."""
        needed, waiting = frozenset(files), iter(range(len(jobs)))
        bundle = self._send(needed)
        running: dict[Future[Any], tuple[int, frozenset[Path]]] = {}
        finished: SimpleQueue[Future[Any]] = SimpleQueue()
        python_path = tuple(map(os.path.abspath, sys.path))

        # Being local, it travels as code. So the scheduler needs no wepex, and a worker that has
        # none fails the run, where a function that it could not find would kill the worker.
        def simulate(job: bytes, bundle: bytes) -> bytes:
            from replay.sweep import worker

            return worker.simulate(job, bundle)

        def submit(i: int) -> None:
            job = msgspec.json.encode(msgspec.structs.replace(jobs[i], python_path=python_path))
            future = self._client.submit(simulate, job, bundle, key=_key("simulate"), priority=-i)
            running[future] = i, needed
            future.add_done_callback(finished.put)

        for i in islice(waiting, self._most):
            submit(i)
        while running:
            future = self._next(finished)
            (i, sent), outcome = running.pop(future), self._outcome(future)
            file_names = FileNames(jobs[i])
            absent = (file_names.path(name) for name, x in outcome.files.items() if x is None)
            # A bot may open a file only once it is trading, which no check could see.
            if unsent := {path for path in absent if path.is_file()} - sent:
                if not unsent <= needed:
                    needed |= unsent
                    bundle = self._send(needed)
                submit(i)
                continue
            for following in islice(waiting, 1):
                submit(following)
            yield i, outcome

    def _check_workers(self, build: Build) -> None:
        """Check each worker's build. One that joins later is checked by each of its runs."""
        try:
            builds = self._client.run(this_build)
        except Exception as error:
            raise InputError(f"{self._place}: a worker says {error!r}; {_REMEDY}") from None
        for worker, found in builds.items():
            if differs := difference(found, build):
                raise InputError(f"{self._place}: the worker {worker} has {differs}; {_REMEDY}")

    def _next(self, finished: SimpleQueue[Future[Any]]) -> Future[Any]:
        is_told = False
        while True:
            with suppress(Empty):
                return finished.get(timeout=_POLL_SECONDS)
            if not is_told and (is_told := not self._client.nthreads()):
                caution("%s: has no workers, so the runs are waiting for one", self._place)

    def _send(self, files: Iterable[Path]) -> Future[Any]:
        """Send the files as a task, since scattered data would be lost with its worker."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            bundle: Future[Any] = self._client.submit(bytes, pack(files), key=_key("files"))
        return bundle

    def _outcome(self, future: Future[Any]) -> JobOutcome:
        try:
            return msgspec.json.decode(future.result(), type=JobOutcome)
        except KilledWorker:
            return JobOutcome(error="each worker that took it died")
        except Exception as error:
            if isinstance(error, CancelledError) or self._client.status != "running":
                raise ConnectionError(f"{self._place}: the scheduler was lost") from None
            remedy = f"; {_REMEDY}" if isinstance(error, ImportError) else ""
            return JobOutcome(error=f"the cluster says {error!r}{remedy}")


def _address_fault(address: str) -> str:
    """Given no address, Dask would start a cluster of its own. With a bad one it hangs at exit."""
    found = re.fullmatch(r"(?:(tcp|tls)://)?(?:[\w.-]+|\[[\w:.%]+\]):(\d{1,5})", address)
    if not found or int(found[2]) > 65535:
        return "write it like tcp://127.0.0.1:8786"
    try:
        arguments = Security().get_connection_args("client")  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        return f"the certificates in Dask's configuration cannot be read: {error}"
    if found[1] == "tls" and arguments["ssl_context"] is None:
        return "Dask's configuration has no certificates under distributed.comm.tls"
    if found[1] != "tls" and arguments["require_encryption"]:
        return "Dask's configuration requires a tls:// address"
    return ""


def _key(name: str) -> str:
    return f"wepex-{name}-{secrets.token_hex(16)}"
