"""A real server under load, killed at seeded moments, and then held to what it had said.

Usage: python -m tests.trials.kills [COUNT [SEED]]
"""

import asyncio
import logging
import random
import sys
import tempfile
from pathlib import Path

from tests.support.scenarios import write_scenario
from tests.support.servers import ServerProcess
from tests.trials.load import check, under_load


async def run(folder, kills, seed):
    rng, flags = random.Random(seed), ("--set", "round_seconds=0.1", "--snapshot-every", "1500")
    async with (
        ServerProcess(write_scenario(folder / "scenario"), folder / "market.db", *flags) as server,
        under_load(server, [server.url], seed) as (clients, tickets),
    ):
        for _ in range(kills):
            # Most come under full load, and some while the clients are still catching up.
            if rng.random() < 0.8:
                await asyncio.gather(*(x.next_round() for x in clients.values()))
            await asyncio.sleep(rng.uniform(0, 1))
            await server.kill()
            await server.start()
    return await check(folder / "market.db", tickets)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    count, seed = [*map(int, sys.argv[1:]), *(100, 1)[len(sys.argv) - 1 :]]
    with tempfile.TemporaryDirectory() as scratch:
        found = asyncio.run(run(Path(scratch), count, seed))
    print(f"{count} kills lost no bid and repeated no fill:", found)
