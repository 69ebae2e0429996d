"""Totals over the closed hours, as both the demo and a simulation report them."""

from collections import defaultdict
from dataclasses import dataclass, field

from exchange.core.base.commands import Event
from exchange.core.market import Market
from exchange.protocol.base.hours import INTERVALS_PER_HOUR
from exchange.protocol.base.units import KW_PER_MW
from exchange.protocol.messages import Accepted, Closed, Curtailed, Ended, Fill
from exchange.protocol.real_time import Dispatched, Procured
from exchange.protocol.services import LOCAL
from exchange.protocol.statements import Statement
from iso.schedule import FinalSchedule, overload_mw

Figures = dict[str, float | str | None]

# Nearly all messages are these, and a tally counts none of them.
TRADING = Accepted | Fill | Ended


@dataclass
class Tally:
    """Running totals of a market's events."""

    hours: int = 0
    traded_mwh: float = 0.0
    max_overload_mw: float = 0.0
    curtailed_mwh: float = 0.0
    refunded_usd: float = 0.0
    losses_kwh: int = 0
    allocated_losses_kwh: int = 0
    approximate_loss_hours: int = 0
    overgeneration_kwh: int = 0
    intervals: int = 0
    statements: int = 0
    estimated_meters: int = 0
    real_time_mwh: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))

    def count(self, event: Event) -> None:
        message = event[1]
        if isinstance(message, Closed):
            self.traded_mwh += sum(message.series["traded_mw"].values())
        elif isinstance(message, FinalSchedule):
            self.hours += 1
            self.max_overload_mw = max(self.max_overload_mw, overload_mw(message))
            self.losses_kwh += message.reference.losses_kw
            self.allocated_losses_kwh += sum(x.losses_kw for x in message.injections)
            self.approximate_loss_hours += message.reference.method == "dc"
            self.overgeneration_kwh += sum(x.unsold_kw for x in message.injections)
        elif isinstance(message, Curtailed):
            self.curtailed_mwh += message.mw
            self.refunded_usd += message.cash_usd
        elif isinstance(message, Statement):
            self.statements += 1
            self.estimated_meters += sum(x.estimated for x in message.lines if x.line == "meter")
        elif isinstance(message, Procured):
            for name, reserve in message.services.items():
                if name.partition(":")[0] not in LOCAL:
                    self.real_time_mwh["reserve_required_mwh"] += reserve.required_mw
                    self.real_time_mwh["reserve_backstop_mwh"] += reserve.backstop_mw
                    self.real_time_mwh["reserve_shortfall_mwh"] += reserve.shortfall_mw
        elif isinstance(message, Dispatched) and not message.missed:
            self.intervals += 1
            for name, mw in (
                ("reserve_deployed_mwh", message.reserve_mw),
                ("load_shed_mwh", message.shed_mw),
                ("generation_curtailed_mwh", message.curtailed_mw),
            ):
                self.real_time_mwh[name] += mw / INTERVALS_PER_HOUR

    def figures(self, market: Market) -> Figures:
        snapshot = market.snapshot()
        forward: Figures = {
            "hours": self.hours,
            "open_hours": min(map(len, snapshot.series["energy_price"].values())),
            "traded_mwh": round(self.traded_mwh, 3),
            "max_overload_mw": self.max_overload_mw,
            "cash_imbalance_usd": market.status.cash_imbalance_usd,
            "curtailed_mwh": round(self.curtailed_mwh, 3),
            "refunded_usd": round(self.refunded_usd, 2),
            "losses_mwh": self.losses_kwh / KW_PER_MW,
            "allocated_losses_mwh": self.allocated_losses_kwh / KW_PER_MW,
            "approximate_loss_hours": self.approximate_loss_hours,
            "overgeneration_mwh": self.overgeneration_kwh / KW_PER_MW,
        }
        if not market.setup.rules.real_time:
            return forward
        return forward | {
            "intervals_dispatched": self.intervals,
            **{name: round(mwh, 3) for name, mwh in self.real_time_mwh.items()},
            "statements": self.statements,
            "estimated_meters": self.estimated_meters,
        }
