"""A market that has come to rest, on the wall clock."""

import asyncio
import random
import tempfile
import time
from datetime import timedelta
from pathlib import Path

import flow

from exchange.core.commands import Submit
from exchange.protocol.hours import hour_start
from replay.live import open_exchange
from replay.scenario.load import load_scenario

_DAY_SECONDS = 86_400


def costs(watched_seconds=30):
    """The share of a core that it takes, and the MB that a day adds to its journal."""
    with tempfile.TemporaryDirectory() as scratch:
        return asyncio.run(_costs(Path(scratch) / "market.db", watched_seconds))


async def _costs(database, watched_seconds):
    async with open_exchange(load_scenario("california"), database, "wall") as live:
        await live.listen()
        market, dice = live.market, random.Random(1)
        bids = flow.shaped_strips(100, hour_start(market.window.first))
        await live.engine.operate(Submit(f"t{dice.randrange(10)}{x.legs[0].side}", x) for x in bids)
        while not market.is_still:
            await live.end_round(market.time)

        clock, began = asyncio.create_task(live.follow_wall_clock()), time.process_time()
        await asyncio.sleep(watched_seconds)
        share = (time.process_time() - began) / watched_seconds
        clock.cancel()

        start, written = market.time, live.engine.metrics.journal_bytes
        before = written.collect()[0].samples[0].value
        for second in range(1, _DAY_SECONDS + 1):
            await live.end_round(start + timedelta(seconds=second))
        return share, (written.collect()[0].samples[0].value - before) / 1e6
