"""A market that has come to rest, on the wall clock."""

import asyncio
import random
import statistics
import tempfile
import time
from datetime import timedelta
from pathlib import Path

import flow

from exchange.core.base.commands import Submit
from exchange.protocol.base.hours import hour_start
from replay.scenario.load import load_scenario
from wepex.host.live import open_exchange

_DAY_SECONDS = 86_400
_WATCHED_SECONDS = 30


def costs(repeats):
    """The median share of a core that it takes, and the MB that a day adds to its journal. A day's
    rounds take minutes and their size does not depend on the machine, so they are run once."""
    with tempfile.TemporaryDirectory() as scratch:
        return asyncio.run(_costs(Path(scratch) / "market.db", repeats))


async def _costs(database, repeats):
    async with open_exchange(load_scenario("california"), database, "wall") as live:
        await live.listen()
        market, rng = live.market, random.Random(1)
        bids = flow.shaped_strips(100, hour_start(market.window.first))
        await live.engine.operate(Submit(f"t{rng.randrange(10)}{x.legs[0].side}", x) for x in bids)
        while not market.is_still:
            await live.end_round(market.time)

        clock = asyncio.create_task(live.follow_wall_clock())
        share = statistics.median([await _share_of_a_core() for _ in range(repeats)])
        clock.cancel()

        start, written = market.time, live.engine.metrics.journal_bytes
        before = written.collect()[0].samples[0].value
        for second in range(1, _DAY_SECONDS + 1):
            await live.end_round(start + timedelta(seconds=second))
        return share, (written.collect()[0].samples[0].value - before) / 1e6


async def _share_of_a_core():
    began = time.process_time()
    await asyncio.sleep(_WATCHED_SECONDS)
    return (time.process_time() - began) / _WATCHED_SECONDS
