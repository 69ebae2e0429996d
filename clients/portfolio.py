"""A participant's own positions, cash and bids, kept up to date from the exchange's messages."""

from collections import defaultdict
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

import numpy as np

from exchange.protocol.hours import HOUR, shift
from exchange.protocol.messages import (
    Accepted,
    Account,
    Curtailed,
    Ended,
    Error,
    Fill,
    Obligation,
    Payout,
    Private,
    Right,
    Scheduled,
)
from exchange.protocol.requests import Bid, BuyRight, Energy, Schedule
from exchange.protocol.units import MILLICENTS_PER_USD, IntArray, to_kw_array

Status = Literal["sent", "open", "filled", "rejected", "withdrawn", "closed", "refused"]

# Built once, since every message of every bot is tested against them.
_MOVES_CASH = Fill | Scheduled | Curtailed | Payout
_HAS_STRIP = Fill | Obligation
_HAS_NO_TICKET = Curtailed | Payout | Obligation


@dataclass(slots=True, eq=False)
class Ticket:
    """A bid and what has become of it. A bid that ended unfilled may still have some `fills`.

    For a balanced schedule or a right, `receipt` says what the ISO accepted.
    """

    bid: Bid | Schedule | BuyRight
    status: Status = "sent"
    fills: list[Fill] = field(default_factory=list)
    error: Error | None = None
    receipt: Scheduled | Right | None = None

    @property
    def can_fill(self) -> bool:
        return self.status in ("sent", "open")

    @property
    def filled_mwh(self) -> float:
        """For a balanced schedule, the load that was accepted."""
        strips = [fill.mw for fill in self.fills]
        if isinstance(self.receipt, Scheduled):
            strips += self.receipt.load_mw.values()
        return round(sum(map(sum, strips)), 3)


class Portfolio:
    def __init__(self, account: Account, hours: int) -> None:
        self.positions_kw: defaultdict[str, IntArray] = defaultdict(
            lambda: np.zeros(hours, dtype=np.int64)
        )
        for zone, mw in account.positions_mw.items():
            self.positions_kw[zone] = to_kw_array(mw)
        self.cash_millicents = round(account.cash_usd * MILLICENTS_PER_USD)
        self.tickets = {bid.id: Ticket(bid, "open") for bid in account.open_bids}
        self.rights = list(account.rights)
        self.must_run_kw = to_kw_array(account.must_run_mw or np.zeros(hours))
        self._first_hour = account.first_hour
        self._hours = hours
        # An hour's rights and obligations are sent just before the round that opens it.
        self._early: list[Fill | Obligation] = []

    def roll(self, first_hour: datetime) -> None:
        """Drop the hours before `first_hour`."""
        if first_hour > self._first_hour:
            for kw in (*self.positions_kw.values(), self.must_run_kw):
                shift(kw, (first_hour - self._first_hour) // HOUR)
            opened = self._hours - (first_hour - self._first_hour) // HOUR
            self._first_hour = first_hour
            self.rights = [x for x in self.rights if x.hours > (first_hour - x.hour) // HOUR]
            early, self._early = self._early, []
            for message in early:
                self._hold(message, max(opened, 0))

    def apply(self, message: Private) -> None:
        if isinstance(message, _MOVES_CASH):
            self.cash_millicents += round(message.cash_usd * MILLICENTS_PER_USD)
        if isinstance(message, _HAS_STRIP):
            self._hold(message, 0)
        elif isinstance(message, Scheduled):
            for zone, mw in message.load_mw.items():
                bought_kw = to_kw_array(mw) - to_kw_array(message.supply_mw[zone])
                start = (message.hour - self._first_hour) // HOUR
                self.positions_kw[zone][start : start + len(mw)] += bought_kw
        elif isinstance(message, Right):
            self.rights.append(message)
        if not isinstance(message, _HAS_NO_TICKET):
            self._follow(message)

    def _follow(self, message: Accepted | Ended | Error | Fill | Scheduled | Right) -> None:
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
        elif isinstance(message, Scheduled | Right):
            ticket.receipt = message
            if isinstance(message, Right) or message.done:
                ticket.status = "filled"
        elif ticket.status == "sent":
            ticket.status, ticket.error = "refused", message
        if not ticket.can_fill:
            del self.tickets[ticket.bid.id]

    def _hold(self, message: Fill | Obligation, from_column: int) -> None:
        """Take in the message's open hours from `from_column` on, and keep it for any later."""
        start, kw = (message.hour - self._first_hour) // HOUR, to_kw_array(message.mw)
        if start + len(kw) > self._hours:
            self._early.append(message)
        span = slice(max(start, from_column), min(start + len(kw), self._hours))
        if span.start >= span.stop:
            return
        kw = kw[span.start - start : span.stop - start]
        if isinstance(message, Obligation):
            self.must_run_kw[span] = kw
            return
        held: defaultdict[str, int] = defaultdict(int)
        for leg in message.legs:
            if isinstance(leg, Energy):
                held[leg.zone] += 1 if leg.side == "buy" else -1
            else:
                held[leg.source] -= 1
                held[leg.sink] += 1
        for zone, sign in held.items():
            if sign:
                self.positions_kw[zone][span] += sign * kw
