"""How far a market has come."""

import hashlib
from datetime import datetime

from msgspec import Struct

from exchange.core.base.part import Part
from exchange.core.base.window import Window


class _Saved(Struct):
    """The clock in a checkpoint."""

    time: datetime
    rounds: int
    first_hour: int
    history: bytes
    is_still: bool


class MarketClock(Part[_Saved]):
    """The time of the last round, the count of rounds, and the open hours. `history` is a digest of
    the closed hours. While it `is_still`, rounds change nothing until the next command or gate."""

    def __init__(self, time: datetime, window: Window) -> None:
        self.time = time
        self.window = window
        self.rounds = 0
        self.history = b""
        self.is_still = True

    def save(self) -> _Saved:
        return _Saved(self.time, self.rounds, self.window.first, self.history, self.is_still)

    def restore(self, saved: _Saved) -> None:
        self.time, self.rounds, self.window.first = saved.time, saved.rounds, saved.first_hour
        self.history, self.is_still = saved.history, saved.is_still

    def record(self, closed_hour: bytes) -> None:
        self.history = hashlib.sha256(self.history + closed_hour).digest()
