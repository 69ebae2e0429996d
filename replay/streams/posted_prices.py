"""The history of a recorded market's posted prices, which is found by running it again."""

from collections.abc import Iterator
from contextlib import closing
from datetime import datetime
from typing import NamedTuple

import numpy as np

from clients.view import MarketView
from exchange.core.market import Market
from exchange.protocol.base.hours import hour_number
from exchange.protocol.messages import Round
from exchange.protocol.requests import Energy
from replay.io.errors import Advance
from replay.streams.formats.recording import Recording

POSTED_HEADER = ["time", "hour", "zone", "price"]


class Posting(NamedTuple):
    """A price that was posted for a zone and hour at some time, and stood until the next."""

    time: datetime
    hour: int
    zone: str
    price: float


def postings(recording: Recording, advance: Advance) -> Iterator[Posting]:
    """Each energy price as it opened, and again whenever it moved."""
    market = Market(recording.setup)
    view, posted = MarketView(*market.greet("")[:2]), dict[str, tuple[int, np.ndarray]]()

    def changes() -> Iterator[Posting]:
        first = hour_number(view.first_hour)
        for zone in view.zones:
            prices = np.where(view.can_trade([Energy("buy", zone)]), view.prices(zone), np.nan)
            since, before = posted.get(zone, (first, prices * np.nan))
            before = np.append(before, prices * np.nan)[min(first - since, len(prices)) :]
            posted[zone] = first, prices
            for i in np.flatnonzero((prices != before[: len(prices)]) & ~np.isnan(prices)).tolist():
                yield Posting(view.time, first + i, zone, float(prices[i]))

    yield from changes()
    with closing(recording.batches(advance)) as batches:
        for batch in batches:
            for _, command in batch.commands:
                for _, message in market.apply(command):
                    if isinstance(message, Round):
                        view.apply(message)
                        yield from changes()
