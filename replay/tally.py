"""Totals over the closed hours, as both the demo and a simulation report them."""

from dataclasses import dataclass

from exchange.core.commands import Event
from exchange.core.market import Market
from exchange.protocol.messages import Closed
from exchange.protocol.units import MILLICENTS_PER_USD
from iso.grid import Grid
from iso.schedule import FinalSchedule, overload_mw

Figures = dict[str, float | str | None]


@dataclass
class Tally:
    grid: Grid
    hours: int = 0
    traded_mwh: float = 0.0
    max_overload_mw: float = 0.0

    def count(self, event: Event) -> None:
        message = event[1]
        if isinstance(message, Closed):
            self.traded_mwh += sum(message.series["traded_mw"].values())
        elif isinstance(message, FinalSchedule):
            self.hours += 1
            self.max_overload_mw = max(self.max_overload_mw, overload_mw(self.grid, message))

    def figures(self, market: Market) -> Figures:
        snapshot = market.greet("")[1]
        return {
            "hours": self.hours,
            "open_hours": min(map(len, snapshot.series["energy_price"].values())),
            "traded_mwh": round(self.traded_mwh, 3),
            "max_overload_mw": self.max_overload_mw,
            "cash_imbalance_usd": market.floor.clearing.ledger.imbalance() / MILLICENTS_PER_USD,
        }
