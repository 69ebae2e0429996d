"""What a Dask worker does with a job."""

import os
import tempfile
import threading
from contextlib import closing

import msgspec
from distributed import Worker, get_worker
from distributed.core import Status

from replay.sweep.inputs import mirrored
from replay.sweep.jobs import Job
from replay.sweep.parcel import unpack
from replay.sweep.processes import Processes

_LOOK_SECONDS = 0.2


def simulate(encoded: bytes, parcel: bytes) -> bytes:
    """In a process of its own, as on the sweep's machine: a worker's thread has no signals for the
    bots' watchdog, and a crash there would take the worker's other tasks with it."""
    job = msgspec.json.decode(encoded, type=Job)
    worker, done = get_worker(), threading.Event()
    with (
        tempfile.TemporaryDirectory(dir=worker.local_directory) as folder,
        closing(Processes(1)) as processes,
    ):
        root = os.path.realpath(folder)
        unpack(parcel, root)
        mirrored(root, job.cwd).mkdir(parents=True, exist_ok=True)
        watched = worker, worker.get_current_task(), done, processes
        threading.Thread(target=_kill_if_cancelled, args=watched, daemon=True).start()
        try:
            [(_, outcome)] = processes.outcomes([msgspec.structs.replace(job, root=root)])
        finally:
            done.set()
    return msgspec.json.encode(outcome)


def _kill_if_cancelled(
    worker: Worker, key: str, done: threading.Event, processes: Processes
) -> None:
    """Dask lets a cancelled task run on, so a sweep that is gone would keep the cluster busy."""
    while not done.wait(_LOOK_SECONDS):
        task = worker.state.tasks.get(key)
        is_closing = worker.status in (Status.closing, Status.closed)
        if task is None or task.state == "cancelled" or is_closing:
            processes.kill()
            return
