"""Jobs on a Dask cluster. This needs the extra `dask`."""

import os
import re
import secrets
import sys
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import CancelledError
from itertools import islice
from pathlib import Path
from typing import Any

import msgspec
from distributed import Client, Future, KilledWorker, as_completed

from replay.errors import InputError, caution
from replay.sweep.build import Build, difference, this_build
from replay.sweep.inputs import Place
from replay.sweep.jobs import Job, Outcome
from replay.sweep.parcel import pack
from replay.sweep.processes import Outcomes
from replay.sweep.worker import simulate

CONNECT_SECONDS = 10.0

_REMEDY = "install this wepex, numpy and scipy on the scheduler and every worker"


class Cluster:
    """At most `most` jobs are there at once, if that is given."""

    def __init__(self, address: str, most: int | None, build: Build) -> None:
        self._place, self._most = f"--scheduler {address}", most
        # Given no address, Dask would start a cluster of its own.
        if not re.fullmatch(r"(\w+://)?[^\s/]+:\d+", address):
            raise InputError(f"{self._place}: write it like tcp://127.0.0.1:8786")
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
        parcel = self._send(needed)
        running: dict[Future[Any], tuple[int, frozenset[Path]]] = {}
        finished: Any = as_completed(loop=self._client.loop)  # type: ignore[no-untyped-call]
        python_path = tuple(map(os.path.abspath, sys.path))

        def submit(i: int) -> None:
            job = msgspec.structs.replace(jobs[i], python_path=python_path)
            future = self._client.submit(simulate, job, parcel, key=_key("simulate"), priority=-i)
            running[future] = i, needed
            finished.add(future)

        for i in islice(waiting, self._most):
            submit(i)
        for future in finished:
            (i, sent), outcome = running.pop(future), self._outcome(future)
            place = Place(jobs[i])
            absent = (place.path(name) for name, x in outcome.files.items() if x is None)
            # A bot may open a file only once it is trading, which no check could see.
            if unsent := {path for path in absent if path.is_file()} - sent:
                if not unsent <= needed:
                    needed |= unsent
                    parcel = self._send(needed)
                submit(i)
                continue
            for following in islice(waiting, 1):
                submit(following)
            yield i, outcome

    def _check_workers(self, build: Build) -> None:
        """One that joins later is checked by each of its runs."""
        try:
            builds = self._client.run(this_build)
        except Exception as error:
            raise InputError(f"{self._place}: a worker says {error!r}; {_REMEDY}") from None
        for worker, found in builds.items():
            if differs := difference(found, build):
                raise InputError(f"{self._place}: the worker {worker} has {differs}; {_REMEDY}")
        if not builds:
            caution("%s: has no workers yet, so the runs will wait for one", self._place)

    def _send(self, files: Iterable[Path]) -> Future[Any]:
        """As a task, since scattered data would be lost with the worker that held it."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            parcel: Future[Any] = self._client.submit(bytes, pack(files), key=_key("files"))
        return parcel

    def _outcome(self, future: Future[Any]) -> Outcome:
        try:
            return msgspec.json.decode(future.result(), type=Outcome)
        except KilledWorker:
            return Outcome(error="each worker that took it died")
        except Exception as error:
            if isinstance(error, CancelledError) or self._client.status != "running":
                raise ConnectionError(f"{self._place}: the scheduler was lost") from None
            if "deserialization" in str(error):
                return Outcome(error=f"the scheduler cannot load it; {_REMEDY}")
            return Outcome(error=f"the cluster says {error!r}")


def _key(name: str) -> str:
    return f"wepex-{name}-{secrets.token_hex(16)}"
