"""Generated commands, crowded into a few hours and prices so that they meet."""

from datetime import timedelta
from random import Random

from msgspec import UNSET

from exchange.core.base.commands import EndRound, Submit
from exchange.protocol.requests import Bid, Energy, Transmission, Withdraw

TRADERS = ("ann", "bob", "cy", "di")


def random_command(random, market, number):
    """Most are valid; some bid for a closed hour or withdraw a bid that is gone."""
    roll, who = random.random(), random.choice(TRADERS)
    if roll < 0.18:
        seconds = random.choices([1, 1800, 3600 * 3], weights=[30, 4, 1])[0]
        return EndRound(market.time + timedelta(seconds=seconds))
    if roll < 0.26:
        who, bid_id = random.choice([*open_ids(market), (who, "gone")])
        return Submit(who, Withdraw(bid_id))

    legs, kind = _legs(random, market.setup.grid.zones), random.choice(["posted", "market", "gtc"])
    is_single = random.random() < 0.5
    mw = [
        random.choice([0, 0.001, 10, 25, 60, random.randint(1, 150_000) / 1000])
        for _ in range(1 if is_single else random.randint(1, 4))
    ]
    centre = 30 if sum(isinstance(leg, Energy) for leg in legs) == 1 else 0
    price = [centre + random.choice([-5, -0.5, -0.25, 0, 0.1, 0.25, 0.5, 5]) for _ in mw]
    if is_single:
        mw, price = mw[0], price[0]
    if kind == "market" or (kind == "posted" and random.random() < 0.5):
        price = UNSET
    start = market.greet("")[1].first_hour + timedelta(hours=random.choice([-1] + [0, 1, 2] * 6))
    return Submit(who, Bid(f"b{number}", legs, start, mw, price, kind, random.random() < 0.12))


def open_ids(market):
    return [(bid.participant, bid.id) for bid in market._parts.forward.open_bids.in_order()]


def _legs(random, zones):
    source, sink = random.sample(zones, 2)
    buy, sell, carry = Energy("buy", source), Energy("sell", sink), Transmission(source, sink)
    shapes = [[buy], [sell], [carry], [buy, carry], [sell, carry], [buy, sell, carry]]
    legs = random.choices(shapes, weights=[6, 6, 1, 1, 1, 2])[0]
    return tuple(random.sample(legs, len(legs)))


def random_play(pit, seed, count):
    """Each command, with the messages that it gave."""
    random = Random(seed)
    for number in range(count):
        command = random_command(random, pit.market, number)
        yield command, pit.apply(command)
