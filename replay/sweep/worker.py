"""What a Dask worker does with a job."""

import os
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import msgspec
from distributed import Worker, get_worker
from distributed.core import Status

from replay.sweep.inputs import mirrored, unpack
from replay.sweep.jobs import Job
from replay.sweep.processes import Processes

_POLL_SECONDS = 0.2
_IDLE_SECONDS = 5.0

# A runner takes a second to start, so it waits a little for the worker's next job. Whoever takes
# it from here, that job or its timer, owns it.
_idle: dict[threading.Event, Processes] = {}


def simulate(encoded: bytes, bundle: bytes) -> bytes:
    """Run the job in a process of its own: a worker's thread has no signals for the bots' watchdog,
    and a crash there would take the worker's other tasks with it."""
    job, worker = msgspec.json.decode(encoded, type=Job), get_worker()
    with tempfile.TemporaryDirectory(dir=worker.local_directory) as folder:
        root = os.path.realpath(folder)
        unpack(bundle, root)
        mirrored(root, job.cwd).mkdir(parents=True, exist_ok=True)
        with _runner(worker) as processes:
            [(_, outcome)] = processes.outcomes([msgspec.structs.replace(job, root=root)])
    return msgspec.json.encode(outcome)


@contextmanager
def _runner(worker: Worker) -> Iterator[Processes]:
    try:
        _, processes = _idle.popitem()
    except KeyError:
        processes = Processes(1)
    done = threading.Event()
    watched = worker, worker.get_current_task(), done, processes
    (watcher := threading.Thread(target=_kill_if_cancelled, args=watched, daemon=True)).start()
    try:
        yield processes
    finally:
        done.set()
        watcher.join()
        if processes.is_killed:
            processes.close()
        else:
            _idle[done] = processes
            timer = threading.Timer(_IDLE_SECONDS, _close_if_idle, [done])
            timer.daemon = True
            timer.start()


def _close_if_idle(key: threading.Event) -> None:
    if processes := _idle.pop(key, None):
        processes.close()


def _kill_if_cancelled(
    worker: Worker, key: str, done: threading.Event, processes: Processes
) -> None:
    """Dask lets a cancelled task run on, so a sweep that is gone would keep the cluster busy."""
    while not done.wait(_POLL_SECONDS):
        task = worker.state.tasks.get(key)
        is_closing = worker.status in (Status.closing, Status.closed)
        if task is None or task.state == "cancelled" or is_closing:
            processes.kill()
            return
