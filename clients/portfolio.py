"""A participant's own positions, cash and bids, kept up to date from the exchange's messages."""

from collections import defaultdict
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

import numpy as np

from exchange.protocol.hours import HOUR, shift
from exchange.protocol.messages import Accepted, Account, Ended, Error, Fill
from exchange.protocol.requests import Bid, Energy
from exchange.protocol.units import MILLICENTS_PER_USD, IntArray, to_kw_array

Status = Literal["sent", "open", "filled", "rejected", "withdrawn", "closed", "refused"]


@dataclass(slots=True, eq=False)
class Ticket:
    """A bid and what has become of it. A bid that ended unfilled may still have some `fills`."""

    bid: Bid
    status: Status = "sent"
    fills: list[Fill] = field(default_factory=list)
    error: Error | None = None

    @property
    def can_fill(self) -> bool:
        return self.status in ("sent", "open")

    @property
    def filled_mwh(self) -> float:
        return round(sum(sum(fill.mw) for fill in self.fills), 3)


class Portfolio:
    def __init__(self, account: Account, hours: int) -> None:
        self.positions_kw: defaultdict[str, IntArray] = defaultdict(
            lambda: np.zeros(hours, dtype=np.int64)
        )
        for zone, mw in account.positions_mw.items():
            self.positions_kw[zone] = to_kw_array(mw)
        self.cash_millicents = round(account.cash_usd * MILLICENTS_PER_USD)
        self.tickets = {bid.id: Ticket(bid, "open") for bid in account.open_bids}
        self._first_hour = account.first_hour

    def roll(self, first_hour: datetime) -> None:
        """Drop the hours before `first_hour`."""
        if first_hour > self._first_hour:
            for kw in self.positions_kw.values():
                shift(kw, (first_hour - self._first_hour) // HOUR)
            self._first_hour = first_hour

    def apply(self, message: Accepted | Ended | Error | Fill) -> None:
        if isinstance(message, Fill):
            self._hold(message)
        # The participant's other connections have bids that this one knows nothing of.
        ticket = self.tickets.get(message.id or "")
        if ticket is None:
            return
        if isinstance(message, Accepted):
            ticket.status = "open"
        elif isinstance(message, Ended):
            ticket.status = message.reason
        elif isinstance(message, Fill):
            ticket.fills.append(message)
            if message.done:
                ticket.status = "filled"
        elif ticket.status == "sent":
            ticket.status, ticket.error = "refused", message
        if not ticket.can_fill:
            del self.tickets[ticket.bid.id]

    def _hold(self, fill: Fill) -> None:
        self.cash_millicents += round(fill.cash_usd * MILLICENTS_PER_USD)
        held: defaultdict[str, int] = defaultdict(int)
        for leg in fill.legs:
            if isinstance(leg, Energy):
                held[leg.zone] += 1 if leg.side == "buy" else -1
            else:
                held[leg.source] -= 1
                held[leg.sink] += 1
        start = (fill.hour - self._first_hour) // HOUR
        for zone, sign in held.items():
            if sign:
                self.positions_kw[zone][start : start + len(fill.mw)] += sign * to_kw_array(fill.mw)
