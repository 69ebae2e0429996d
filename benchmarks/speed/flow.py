"""Seeded bids, the same for the core, the server and their peers."""

import random
from datetime import timedelta

import numpy as np

from exchange.protocol.requests import Bid, Energy

ZONES = ("NP15", "ZP26", "SP15")
LEGS = [(Energy(side, zone),) for side in ("buy", "sell") for zone in ZONES]
PRICE, SPREAD = 30, 2


def hour_bids(count, first_hour, hours=168, zones=ZONES, kind="gtc", seed=1):
    """Limits lie on whole cents around the opening price, so that half are live at it."""
    rng = random.Random(seed)
    starts = [first_hour + timedelta(hours=i) for i in range(hours)]
    legs = [(Energy(side, zone),) for side in ("buy", "sell") for zone in zones]
    return [
        Bid(
            f"{seed}-{i}",
            rng.choice(legs),
            rng.choice(starts),
            float(rng.randint(1, 50)),
            round(rng.gauss(PRICE, SPREAD), 2),
            kind,
        )
        for i in range(count)
    ]


def blocks(count, first_hour, hours=168, seed=1):
    """The same MW in every hour, at the posted price if that is within a limit."""
    rng = random.Random(seed)
    return [
        Bid(
            f"{seed}-{i}",
            rng.choice(LEGS),
            first_hour,
            [float(rng.randint(1, 50))] * hours,
            round(rng.gauss(PRICE, SPREAD), 2),
        )
        for i in range(count)
    ]


def shaped_strips(count, first_hour, hours=168, seed=1):
    """Base load, peak or a load's day, good until cancelled. Every hour comes to have a queue of
    its own, so one such strip trades with many others."""
    rng, clock = random.Random(seed), np.arange(hours) % 24
    shapes = np.ones(hours), (clock >= 6) & (clock < 22), 0.8 - 0.2 * np.cos(clock * np.pi / 12)
    return [
        Bid(
            f"{seed}-{i}",
            rng.choice(LEGS),
            first_hour,
            (shapes[i % 3] * float(rng.randint(1, 50))).round(1).tolist(),
            round(rng.gauss(PRICE, SPREAD), 2),
            "gtc",
        )
        for i in range(count)
    ]


def trader_of(number, bid, traders):
    """Half of them buy and half sell, so that nobody trades with itself."""
    return 2 * number % traders + (bid.legs[0].side == "sell")
