"""A double-entry ledger in millicents, by account and delivery hour."""

from collections import Counter
from typing import get_args

from msgspec import Struct

from exchange.core.base.part import Part
from exchange.core.base.window import HourTable, Rows
from exchange.protocol.base.units import IntArray
from exchange.protocol.statements import ForwardLine as Line

# The counterparty of every energy trade. It is back at zero after each command.
CLEARING = "@clearing"
# Receives the fees, and holds the imbalance that tolerance matching accepts.
EXCHANGE = "@exchange"
# Receives the congestion rent, and pays for counterflow, refunds and congestion contracts.
TRANSMISSION_OWNERS = "@transmission-owners"
# Pays for ancillary services as they trade, and recovers that from metered demand.
RESERVES = "@reserves"


class _Saved(Struct):
    """The balances in a checkpoint."""

    open: Rows[tuple[str, Line]]
    closed: list[tuple[tuple[str, Line], int]]
    settled: dict[str, int]


class Ledger(Part[_Saved]):
    """The balance of every account. An account is a holder and a line. A positive balance is owed
    to the holder.

    `settled` is what statements have moved. Each statement posts its own side alone, so that the
    total is zero only if the charges really meet the payments.
    """

    def __init__(self, hours: int) -> None:
        self.open: HourTable[tuple[str, Line]] = HourTable(hours)
        self.closed: Counter[tuple[str, Line]] = Counter()
        self.settled: Counter[str] = Counter()

    def pay(self, payer: str, payee: str, line: Line, millicents: IntArray) -> None:
        self.open.subtract((payer, line), millicents)
        self.open.add((payee, line), millicents)

    def pay_hour(self, payer: str, payee: str, line: Line, column: int, millicents: int) -> None:
        self.open.add_hour((payer, line), column, -millicents)
        self.open.add_hour((payee, line), column, millicents)

    def balance(self, holder: str) -> int:
        accounts = [(holder, line) for line in get_args(Line)]
        traded = (self.closed[key] + sum(self.open.get(key).tolist()) for key in accounts)
        return sum(traded) + self.settled[holder]

    def imbalance(self) -> int:
        """What all holders are owed less what they owe, leaving out the clearing account,
        whose entries would make any set of trades sum to zero."""
        holders = {holder for holder, _ in self.open.rows} | self.settled.keys()
        return sum(map(self.balance, holders - {CLEARING}))

    def save(self) -> _Saved:
        return _Saved(self.open.save(), list(self.closed.items()), dict(self.settled))

    def restore(self, saved: _Saved) -> None:
        self.open.restore(saved.open)
        self.closed, self.settled = Counter(dict(saved.closed)), Counter(saved.settled)

    def roll(self) -> None:
        self.closed.update(self.open.first_hour())
        self.open.roll()
