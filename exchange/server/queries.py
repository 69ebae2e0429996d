"""Answers queries, and keeps the little of the recent past that they need. A restart forgets it."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from exchange.core.base.commands import Event
from exchange.core.base.fields import open_hour
from exchange.core.market import Market
from exchange.protocol.base.hours import INTERVALS_PER_HOUR
from exchange.protocol.base.units import CENTS_PER_USD, KW_PER_MW
from exchange.protocol.codec import encode
from exchange.protocol.grid_tables import GridTables
from exchange.protocol.messages import Message, Refused, Role, Round
from exchange.protocol.queries import (
    AlertInfo,
    AlertList,
    Dispatches,
    GetAccount,
    GetAlerts,
    GetDispatches,
    GetGrid,
    GetHistory,
    PriceHistory,
    Query,
    RatedGrid,
)
from exchange.protocol.quotas import Quotas
from exchange.protocol.real_time import Dispatched

_MOST_FRAMES, _FEWEST_FRAMES, _MOST_BYTES = 400, 8, 2**24
_MOST_INTERVALS = 24 * INTERVALS_PER_HOUR


class MarketInfo(NamedTuple):
    """What a server knows of its market that the core does not."""

    name: str = ""
    timezone: str = "UTC"
    alerts: Callable[[], list[AlertInfo]] = list
    first_grid: GridTables = GridTables()


class Queries:
    """The answers that only read the market: to queries, and to a sign-in."""

    def __init__(self, market: Market, info: MarketInfo) -> None:
        self._market = market
        self._info = info
        # After a failover everyone signs in at once, and all are sent the same one.
        self._snapshot_text = b""
        self._frames = [market.status.frame()]
        self._intervals = deque(filter(None, [market.status.last_dispatch]), _MOST_INTERVALS)

    def observe(self, events: list[Event]) -> None:
        """Take note of a command, other than a trader's, that the market has just applied."""
        self._snapshot_text = b""
        for _, message in events:
            if type(message) is Dispatched:
                self._intervals.append(message)
            elif type(message) is Round and message.changes.keys() & {"energy_price", "surplus_mw"}:
                frames = self._frames
                frames.append(frame := self._market.status.frame())
                most = min(_MOST_FRAMES, _MOST_BYTES // frame.values.nbytes)
                if len(frames) > max(most, _FEWEST_FRAMES):
                    del frames[1 : len(frames) // 2 : 2]

    def greeting(self, participant: str, role: Role, quotas: Quotas | None) -> list[bytes]:
        """The welcome, snapshot and account with which a session starts."""
        welcome, info = self._market.welcome(participant, role), self._info
        welcome = replace(welcome, quotas=quotas, name=info.name, timezone=info.timezone)
        self._snapshot_text = self._snapshot_text or encode(self._market.snapshot())
        account = self._market.account(participant, role)
        return [encode(welcome), self._snapshot_text, encode(account)]

    def answer(self, participant: str, role: Role, query: Query) -> Message:
        if isinstance(query, GetAccount):
            return self._market.account(participant, role)
        if isinstance(query, GetDispatches):
            return Dispatches(query.id, list(self._intervals))
        if isinstance(query, GetAlerts):
            return AlertList(query.id, self._info.alerts())
        if isinstance(query, GetGrid):
            amendments = [x for x in self._market.status.amendments if x.grid]
            return RatedGrid(query.id, self._info.first_grid, amendments)
        if not isinstance(query, GetHistory):
            return self._market.statements(participant, role, query)
        try:
            return self._history(query)
        except Refused as refusal:
            return refusal.answer(query.id)

    def _history(self, query: GetHistory) -> PriceHistory:
        window = self._market.window
        hour, row = open_hour(query.hour, window), self._market.status.zones.get(query.zone)
        if row is None:
            raise Refused("unknown_zone", "zone", "this market has no such zone")
        frames = [
            x for x in self._frames if hour < x.first + window.hours and row < x.values.shape[1]
        ]
        cents, kw = np.array([x.values[:, row, hour - x.first] for x in frames]).reshape(-1, 2).T
        prices, surplus_mw = (cents / CENTS_PER_USD).tolist(), (kw / KW_PER_MW).tolist()
        return PriceHistory(query.id, [x.time for x in frames], prices, surplus_mw)
