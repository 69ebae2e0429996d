"""How long ordinary traders wait for an answer, alone and beside a stalled and a flooding client.

Usage: python benchmarks/neighbours.py [SECONDS [REPEATS]]
"""

import asyncio
import itertools
import json
import multiprocessing
import random
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import asynccontextmanager, suppress
from pathlib import Path

import numpy as np
from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed

WEPEX = [sys.executable, "-m", "wepex"]
TRADERS, BIDS_PER_SECOND = 8, 200


@asynccontextmanager
async def signed_in(url, token):
    async with connect(url, proxy=None, max_size=None, close_timeout=0) as socket:
        await socket.send(json.dumps({"type": "hello", "protocol": 1, "token": token}))
        if json.loads(await socket.recv())["type"] != "welcome":
            raise ConnectionRefusedError
        await socket.recv(), await socket.recv()
        yield socket


def bid(bid_id, rng, mw=1):
    hour = time.strftime("%Y-%m-%dT%H:00:00Z", time.gmtime(time.time() + 4 * 3600))
    leg = {"product": "energy", "side": rng.choice(["buy", "sell"]), "zone": "SP15"}
    return json.dumps({"type": "bid", "id": bid_id, "legs": [leg], "hour": hour, "mw": mw})


async def trade(url, token, seconds):
    """Open-loop: each wait counts from when its bid was due, whatever came before."""
    rng, due, waits = random.Random(token), {}, []
    async with signed_in(url, token) as socket:

        async def listen():
            async for text in socket:
                assert not text.startswith('{"type":"error"'), text
                if text.startswith('{"type":"accepted"'):
                    waits.append(time.perf_counter() - due.pop(json.loads(text)["id"]))

        listening, at = asyncio.create_task(listen()), time.perf_counter()
        end = at + seconds
        while (at := at + rng.expovariate(BIDS_PER_SECOND / TRADERS)) < end:
            await asyncio.sleep(at - time.perf_counter())
            due[repr(at)] = at
            await socket.send(bid(repr(at), rng))
        await asyncio.wait([listening], timeout=0.5)
        assert not due, listening
        listening.cancel()
    return waits


async def flood(url, token, mw, answers):
    """As fast as the server reads. It signs in again whenever it is cut off."""
    rng, ids = random.Random(1), itertools.count(time.time_ns())

    async def listen(socket):
        with suppress(ConnectionClosed):
            async for text in socket:
                answers.value += text.startswith(('{"type":"accepted"', '{"type":"error"'))

    while True:
        with suppress(ConnectionClosed, OSError):
            async with signed_in(url, token) as socket:
                listening = asyncio.create_task(listen(socket))
                while not listening.done():
                    for _ in range(50):
                        await socket.send(bid(str(next(ids)), rng, mw) if mw else "{")
                    await asyncio.sleep(0)
        await asyncio.sleep(0.01)


async def misbehave(url, tokens, mw, seconds, has_begun, answers):
    async with signed_in(url, tokens[0]) as stalled:
        stalled.transport.pause_reading()
        # The refusals repeat these names, and are more than the system's buffers hold.
        for _ in range(9000):
            await stalled.send(json.dumps({"type": "ping", "id": "x" * 200, "y" * 200: 1}))
        await asyncio.sleep(2)
        has_begun.set()
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await flood(url, tokens[1], mw, answers)


def in_a_process(*terms):
    asyncio.run(misbehave(*terms))


def measure(url, tokens, mw, seconds):
    if mw is None:
        return *asyncio.run(waits_ms(url, tokens[2:], seconds)), 0
    has_begun, answers = multiprocessing.Event(), multiprocessing.RawValue("q")
    terms = url, tokens[:2], mw, seconds, has_begun, answers
    (others := multiprocessing.Process(target=in_a_process, args=terms)).start()
    assert has_begun.wait(60)
    waits = asyncio.run(waits_ms(url, tokens[2:], seconds))
    others.join()
    assert others.exitcode == 0
    # The server works off what the flood left before the next measurement.
    time.sleep(3)
    return *waits, answers.value / seconds


async def waits_ms(url, tokens, seconds):
    waits = await asyncio.gather(*(trade(url, token, seconds) for token in tokens))
    return np.percentile(np.concatenate(waits) * 1000, [50, 99])


def main(seconds=10, repeats=5):
    floods = {"None": None, "One-hour bids": 1, "Strips": [1] * 160, "Malformed text": 0}
    found = {name: [] for name in floods}
    with tempfile.TemporaryDirectory() as scratch:
        db = ["--db", Path(scratch) / "market.db"]
        command = [*WEPEX, "serve", "california", *db, "--port", "0", "--log-level", "warning"]
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
        ) as server:
            try:
                url = next(x for x in server.stdout if x.startswith("Listening")).split()[-1]
                tokens = [
                    subprocess.check_output([*WEPEX, "token", f"t{i}", *db], text=True).strip()
                    for i in range(TRADERS + 2)
                ]
                for _, (name, mw) in itertools.product(range(repeats), floods.items()):
                    found[name].append(measure(url, tokens, mw, seconds))
            finally:
                server.terminate()
    print("| Flood | Its answers a second | Median ms | p99 ms | Ratio |\n|---|---|---|---|---|")
    alone = statistics.median(run[1] for run in found["None"])
    for name, runs in found.items():
        median, p99, rate = np.median(runs, axis=0)
        print(f"| {name} | {rate:,.0f} | {median:.1f} | {p99:.1f} | {p99 / alone:.2f} |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
