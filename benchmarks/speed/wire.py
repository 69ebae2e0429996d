"""The server over WebSockets on loopback, beside its ceilings."""

import asyncio
import random
import select
import selectors
import tempfile
import time
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path

import aiosqlite
import flow
import msgspec
import numpy as np
import servers
from sockets import Line, frame

from exchange.protocol.requests import Bid

TRADERS = 4
# For each trader. At most twice this many bids are unanswered.
WINDOW = 128
SECONDS_A_GATE = 10


@contextmanager
def lines_to(address, tokens):
    with ExitStack() as stack:
        yield [stack.enter_context(closing(Line(address.port, token))) for token in tokens]


def bare_rate(count):
    with servers.running(servers.bare) as address:
        return pipelined(address, [None] * TRADERS, flow.hour_bids(count, datetime.now(UTC)))


def exchange_rate(make_bids, count):
    """Bids a second, each on disk before its answer."""
    with servers.running(servers.exchange, TRADERS) as address:
        return pipelined(address, address.tokens, make_bids(count, address.first_hour))


def pipelined(address, tokens, bids):
    frames, unanswered = [[] for _ in tokens], len(bids)
    for i, bid in enumerate(bids):
        frames[flow.trader_of(i, bid, len(tokens))].append(frame(bid))
    with lines_to(address, tokens) as lines:
        began, on_the_way = time.monotonic(), dict.fromkeys(lines, 0)
        while unanswered:
            for line, own in zip(lines, frames, strict=True):
                if own and on_the_way[line] <= WINDOW:
                    on_the_way[line] += len(some := own[:WINDOW])
                    line.socket.sendall(b"".join(some))
                    del own[:WINDOW]
            ready = select.select(lines, [], [], 30)[0]
            assert ready, "the server has stopped answering"
            for line in ready:
                on_the_way[line] -= (answered := len(line.accepted()))
                unanswered -= answered
        return len(bids) / (time.monotonic() - began)


def disk_rate(groups=500, size=100):
    """Rows a second through aiosqlite, and the p99 of a group's commit in ms."""

    async def insert(path):
        rows, waits = [(b"x" * 150,)] * size, []
        async with aiosqlite.connect(path) as database:
            await database.executescript(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; CREATE TABLE rows (x)"
            )
            for _ in range(groups):
                began = time.monotonic()
                await database.executemany("INSERT INTO rows VALUES (?)", rows)
                await database.commit()
                waits.append(time.monotonic() - began)
        return groups * size / sum(waits), 1000 * np.percentile(waits, 99)

    with tempfile.TemporaryDirectory() as scratch:
        return asyncio.run(insert(Path(scratch) / "rows.db"))


def waits_ms(kind, rate, seconds, traders=10):
    """The median, p99 and longest, and the share within 10 ms. Bids are due at random moments
    whatever has been answered, and each wait counts from then. A round ends every second, and an
    hour closes every ten."""
    with servers.running(servers.exchange, traders, 3600 // SECONDS_A_GATE) as address:
        due = np.random.default_rng(1).exponential(1 / rate, rate * seconds).cumsum().tolist()
        bids = flow.hour_bids(len(due), address.first_hour + timedelta(hours=1), 167, kind=kind)
        for i, bid in enumerate(bids):
            later = timedelta(hours=due[i] // SECONDS_A_GATE)
            bids[i] = msgspec.structs.replace(bid, id=str(i), hour=bid.hour + later)
        frames, waits, sent = [*map(frame, bids)], [], 0
        with lines_to(address, address.tokens) as lines:
            began = time.monotonic()
            while len(waits) < len(due):
                while sent < len(due) and began + due[sent] <= time.monotonic():
                    lines[flow.trader_of(sent, bids[sent], traders)].socket.sendall(frames[sent])
                    sent += 1
                pause = began + due[sent] - time.monotonic() if sent < len(due) else 30
                ready = select.select(lines, [], [], max(pause, 0))[0]
                assert ready or sent < len(due), "the server has stopped answering"
                for line in ready:
                    ids, now = line.accepted(), time.monotonic() - began
                    waits += [now - due[int(i)] for i in ids]
    return *np.percentile(waits, [50, 99, 100]) * 1000, np.mean(np.array(waits) <= 0.01)


def fan_out(subscribers, rounds=12):
    """The ms from a round's end until the last subscriber has all of it, in the slowest round;
    and a round's kB. Every price moves, and 200 standing bids arrive in each round."""
    per_token = servers.QUOTAS.connections // 2
    with servers.running(servers.exchange, 2 + subscribers // per_token) as address:
        own, *others = address.tokens
        tokens = [others[i // per_token] for i in range(subscribers)]
        with (
            lines_to(address, [own, *tokens]) as (trader, *lines),
            selectors.DefaultSelector() as s,
        ):
            for line in (trader, *lines):
                s.register(line, selectors.EVENT_READ)
            first, slowest = int(time.monotonic() - address.began) + 3, []
            for seq in range(first, first + rounds):
                _listen(s, trader, lambda _: time.monotonic() > address.began + seq - 0.6)  # noqa: B023
                trader.socket.sendall(b"".join(map(frame, round_of_bids(address, seq))))
                sizes = _listen(s, trader, lambda sizes: len(sizes) == subscribers)
                slowest.append(time.monotonic() - address.began - seq)
                assert slowest[-1] > 0
    return 1000 * max(slowest), sizes[0] / 1000


def round_of_bids(address, seq, hours=168):
    side = random.Random(seq).choice([flow.LEGS[:3], flow.LEGS[3:]])
    strips = [Bid(f"{seq}{x[0].zone}", x, address.first_hour, [500.0] * hours) for x in side]
    return strips + flow.hour_bids(200, address.first_hour, hours, seed=seq)


def _listen(selector, trader, is_done):
    """The size of each round that a subscriber gets."""
    sizes = []
    while not is_done(sizes):
        for key, _ in selector.select(0.01):
            texts = key.fileobj.messages()
            if key.fileobj is not trader:
                sizes += [len(text) for text in texts if text.startswith(b'{"type":"round"')]
    return sizes
