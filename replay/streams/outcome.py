"""What one run of a replay is given, and what it comes to."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Set
from dataclasses import dataclass, field
from datetime import datetime

from msgspec import Struct

from clients.bot import Bot, Failure
from exchange.core.base.commands import Event
from exchange.core.market import Market
from exchange.protocol.base.hours import hour_number
from exchange.protocol.base.units import KW_PER_MW
from exchange.protocol.messages import Closed, Error, Fill
from replay.io.errors import caution
from replay.report.tally import TRADING, Figures, Tally

_REFUSALS_SHOWN = 3


@dataclass(frozen=True, kw_only=True)
class PlaybackOptions:
    """The options of one run. It stops `at` a time, leaves out the requests of the participants in
    `without`, and adds `bots`. A baseline `is_quiet` about refusals, which the other run reports.
    `on_event` is given all but the answers to bids."""

    # The settings that --set has given.
    set_names: Set[str] = frozenset()
    seed: int = 1
    at: datetime | None = None
    without: Collection[str] = ()
    bots: Mapping[str, Bot] = field(default_factory=dict)
    bot_seconds: float = 0.0
    on_fill: Callable[[datetime, str, Fill], None] | None = None
    on_event: Callable[[Market, Event], None] | None = None
    is_quiet: bool = False


class HourPrice(Struct, frozen=True):
    """A zone's price and traded MW in one hour."""

    hour: datetime
    zone: str
    price: float
    traded_mw: float


def closing_prices(closed: Closed) -> list[HourPrice]:
    prices, traded_mw = closed.series["energy_price"], closed.series["traded_mw"]
    return [HourPrice(closed.hour, zone, prices[zone], traded_mw[zone]) for zone in prices]


@dataclass
class Requests:
    """A count of the requests that were sent, and by code of those refused."""

    is_quiet: bool = False
    sent: int = 0
    refused: Counter[str] = field(default_factory=Counter)

    def refuse(self, place: str, error: Error) -> None:
        self.refused[error.code] += 1
        # Withdrawing a bid that has just filled is part of trading.
        is_news = error.code != "unknown_bid" and not self.is_quiet
        if is_news and self.refused[error.code] <= _REFUSALS_SHOWN:
            caution("%s: was refused: %s", place, error)


class ReplayOutcome:
    """The results of one run, gathered from its events. It keeps closing prices for any `hours`."""

    def __init__(self, market: Market, hours: range | None, options: PlaybackOptions) -> None:
        self.market = market
        self.time = market.time
        self.requests = Requests(options.is_quiet)
        self.closing_prices: list[HourPrice] = []
        self.failed_bots: list[Failure] = []
        self._tally = Tally()
        self._has_rule_failed = False
        self._hours = hours
        self._on_fill, self._on_event = options.on_fill, options.on_event

    def observe(self, event: Event) -> None:
        who, message = event
        if not isinstance(message, TRADING):
            self._tally.count(event)
            if (steps := self.market.steps_taken) and steps.failure and not self._has_rule_failed:
                self._has_rule_failed = True
                caution("The adaptive rule stood in, since %s", steps.failure)
            if isinstance(message, Closed):
                if self._hours is not None and hour_number(message.hour) not in self._hours:
                    return
                self.closing_prices += closing_prices(message)
            if self._on_event is not None:
                self._on_event(self.market, event)
        elif self._on_fill is not None and isinstance(message, Fill):
            self._on_fill(self.time, who, message)

    def figures(self) -> Figures:
        market, all_figures = self.market, self._tally.figures(self.market)
        kept = ("hours", "traded_mwh", "max_overload_mw", "cash_imbalance_usd", "curtailed_mwh")
        return {key: all_figures[key] for key in kept} | {
            "open_traded_mwh": market.status.open_traded_kw / KW_PER_MW,
            "requests": self.requests.sent,
            "refused": self.requests.refused.total(),
            "rounds": market.rounds,
            "state_hash": market.state_hash(),
        }
