"""Checkpoints that a copy of the server makes while it goes on trading."""

import asyncio
import json
import os
import signal
import socket
import sys
import time
import zlib
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse import identity
from scipy.sparse.linalg import splu

from clients.client import Client
from exchange.journal import checkpoints
from exchange.journal.forking import BLAS_THREADS, run_in_fork
from exchange.journal.records import Head
from replay.io.errors import silent
from replay.records.verification import verify
from tests.support.scenarios import write_scenario
from tests.support.servers import ServerProcess, run_sql

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the server forks only on Linux")


def freeze(state):
    return json.dumps(state).encode()


@pytest.fixture(autouse=True)
def lists_for_states(monkeypatch):
    monkeypatch.setattr(checkpoints, "encode_state", freeze)


class Shelf:
    def __init__(self):
        self.saved = asyncio.Queue()

    async def save_checkpoint(self, records, data):
        self.saved.put_nowait((records, json.loads(zlib.decompress(data.partition(b"\n")[2]))))


def wait_for(path):
    while not path.exists():
        time.sleep(0.01)
    return b"done"


async def test_trading_goes_on_while_a_checkpoint_is_made(tmp_path, monkeypatch):
    go, parent = tmp_path / "go", os.getpid()

    def slow_freeze(state):
        assert os.getpid() != parent
        return wait_for(go) and freeze(state)

    monkeypatch.setattr(checkpoints, "encode_state", slow_freeze)
    shelf, state = Shelf(), ["first bid"]
    checkpoints.Checkpoints(shelf, 1, 0, 0, forks=True).after_batch(state, Head(7, b""), 1)
    state.append("second bid")
    go.touch()
    assert await asyncio.wait_for(shelf.saved.get(), 30) == (7, ["first bid"])


async def test_a_copy_keeps_no_connection_open(tmp_path):
    ours, theirs = socket.socketpair()
    with theirs:
        made = run_in_fork(lambda: wait_for(tmp_path / "go"))
        ours.close()
        theirs.settimeout(30)
        try:
            assert theirs.recv(1) == b""
        finally:
            (tmp_path / "go").touch()
    assert (await made).data == b"done"


async def test_a_copy_finishes_though_the_server_is_told_to_stop():
    def interrupted():
        for stop in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            os.kill(os.getpid(), stop)
        return bytes(10**6)

    assert (await run_in_fork(interrupted)).data == bytes(10**6)


async def test_a_copy_is_quiet_about_what_other_threads_left(tmp_path, monkeypatch):
    complaint = tmp_path / "complaint"
    monkeypatch.setattr(sys, "unraisablehook", hook := lambda error: complaint.touch())
    factors = await asyncio.to_thread(splu, identity(3, format="csc"))
    assert (await run_in_fork(lambda: b"made")).data == b"made"
    assert (complaint.exists(), sys.unraisablehook) == (False, hook)
    assert factors.solve(np.ones(3)).tolist() == [1, 1, 1]


@pytest.mark.parametrize("fault", ["no fork", "error", "killed"])
async def test_a_checkpoint_is_still_saved_if_a_copy_fails(fault, monkeypatch, caplog):
    parent = os.getpid()

    def refuse():
        raise OSError("no memory")

    def failing_freeze(state):
        if os.getpid() == parent:
            return freeze(state)
        return refuse() if fault == "error" else os.kill(os.getpid(), signal.SIGKILL)

    monkeypatch.setattr(checkpoints, "encode_state", failing_freeze)
    if fault == "no fork":
        monkeypatch.setattr(os, "fork", refuse)
    taker = checkpoints.Checkpoints(shelf := Shelf(), 100, 0, 100, forks=True)
    async with asyncio.timeout(30):
        while shelf.saved.empty():
            taker.after_batch(["a bid"], Head(7, b""), 0)
            await asyncio.sleep(0.01)
    assert await shelf.saved.get() == (7, ["a bid"])
    assert caplog.text.count("Could not fork") == 1


async def test_a_checkpoint_that_breaks_off_does_not_stop_the_next(monkeypatch):
    def run_out_of_memory(*terms):
        monkeypatch.setattr(zlib, "compress", compress)
        raise MemoryError

    compress = zlib.compress
    monkeypatch.setattr(zlib, "compress", run_out_of_memory)
    taker, others = (
        checkpoints.Checkpoints(shelf := Shelf(), 1, 0, 0, forks=False),
        asyncio.all_tasks(),
    )
    taker.after_batch(["a bid"], Head(7, b""), 1)
    with pytest.raises(MemoryError):
        await (asyncio.all_tasks() - others).pop()
    async with asyncio.timeout(5):
        while shelf.saved.empty():
            taker.after_batch(["a bid"], Head(8, b""), 1)
            await asyncio.sleep(0.01)
    assert await shelf.saved.get() == (8, ["a bid"])


def has_had_children(pid):
    page_faults_of_children = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[8]
    return page_faults_of_children != "0"


@pytest.mark.parametrize("threads", [None, "2"])
async def test_a_server_forks_unless_blas_has_threads(threads, tmp_path, monkeypatch):
    monkeypatch.delenv(BLAS_THREADS, raising=False)
    if threads:
        monkeypatch.setenv(BLAS_THREADS, threads)
    scenario, database = write_scenario(tmp_path / "scenario"), tmp_path / "market.db"
    async with ServerProcess(scenario, database, "--checkpoint-every", "1") as server:
        async with Client(server.url, await server.token("ann")) as ann, asyncio.timeout(30):
            await ann.confirm(ann.trader.sell("South", [10, 10], limit=20))
            while not run_sql(tmp_path, "SELECT records FROM snapshot WHERE parts_after = 0"):
                await ann.next_round()
        assert has_had_children(server.process.pid) == (threads is None)
        await server.kill()
    assert "Could not fork" not in server.log.read_text()
    assert (await verify(database, None, None, silent)).ok
