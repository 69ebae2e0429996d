"""The servers under test, each in a process of its own: the exchange, and a bare one."""

import asyncio
import gc
import itertools
import logging
import multiprocessing
import os
import tempfile
import time
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import msgspec
from websockets.asyncio.server import serve
from websockets.exceptions import ConnectionClosed

from exchange.journal.forking import BLAS_THREADS
from exchange.protocol.base.hours import hour_start
from exchange.protocol.messages import Accepted
from exchange.protocol.quotas import Quotas
from exchange.protocol.requests import Bid
from exchange.server.listener import LOOPBACK
from replay.scenario.load import load_scenario
from wepex.cli import collect_seldom
from wepex.host.live import open_exchange

# They are still checked, but four traders here send what thousands would.
QUOTAS = Quotas(requests_per_second=10**6, open_strips=10**5, silence_seconds=600)


class Address(NamedTuple):
    """Round n ends n seconds after `began`, on the monotonic clock."""

    port: int
    first_hour: datetime | None = None
    tokens: tuple[str, ...] = ()
    began: float = 0.0


@contextmanager
def running(server, *terms):
    spawn = multiprocessing.get_context("spawn")
    ours, theirs = spawn.Pipe()
    with tempfile.TemporaryDirectory() as scratch:
        process = spawn.Process(target=_run, args=(server, theirs, Path(scratch), *terms))
        # As `wepex serve` does, before it imports numpy.
        with patch.dict(os.environ, {BLAS_THREADS: "1"}):
            process.start()
        theirs.close()
        try:
            yield ours.recv()
        finally:
            process.kill()
            process.join()


def _run(server, *terms):
    collect_seldom()
    logging.getLogger("wepex").setLevel(logging.ERROR)
    asyncio.run(server(*terms))


async def bare(pipe, _):
    """It decodes a bid and answers it, and does nothing else."""
    decode, encode = msgspec.json.Decoder(Bid).decode, msgspec.json.Encoder().encode

    async def answer(socket):
        with suppress(ConnectionClosed):
            async for text in socket:
                await socket.send(encode(Accepted(decode(text).id)), text=True)

    async with serve(answer, LOOPBACK, 0, compression=None, ping_interval=None) as server:
        gc.freeze()
        pipe.send(Address(next(iter(server.sockets)).getsockname()[1]))
        await server.serve_forever()


async def exchange(pipe, scratch, traders, market_seconds=1):
    """What `wepex serve california` runs, except that each second's round moves the market's
    clock on by `market_seconds`, so that a short run can pass gates."""
    scenario = load_scenario("california")
    async with open_exchange(scenario, scratch / "market.db", "wall", quotas=QUOTAS) as live:
        start = live.market.setup.rules.gate_closure(live.market.window.first)
        await live.catch_up(start)
        await live.listen()
        tokens = tuple([await live.tokens.admit(f"t{i}") for i in range(traders)])
        port, began = int(live.url.rpartition(":")[2]), time.monotonic()
        pipe.send(Address(port, hour_start(live.market.window.first), tokens, began))
        for n in itertools.count(1):
            await asyncio.sleep(began + n - time.monotonic())
            await live.end_round(start + timedelta(seconds=n * market_seconds))
