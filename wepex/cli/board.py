"""The demo's price board: a live table in a terminal, and plain lines anywhere else."""

from datetime import datetime
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np
from rich.console import Console
from rich.live import Live
from rich.table import Table
from rich.text import Text

from clients.view import MarketView
from exchange.protocol.messages import Closed
from exchange.protocol.real_time import Dispatched
from replay.scenario.settings import Settings

_BARS = "▁▂▃▄▅▆▇█"
_CHART_WIDTH = 56
_ZONES_IN_A_LINE = 5
_ROUNDS_PER_LINE = 10


class Board:
    """The demo's display of prices, on a console."""

    def __init__(self, console: Console, settings: Settings) -> None:
        self._console = console
        self._settings = settings
        self._live = Live(console=console, auto_refresh=False)
        self._any_closed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._live.stop()

    def opened(self, url: str, page_url: str, bots: int) -> None:
        settings = self._settings
        for line in filter(None, (settings.name, settings.description)):
            self._say(line)
        self._say(f"{bots} bots are trading at {url}. Prices are in $/MWh.")
        self._say(f"To watch, and to trade against them, open {page_url}\n")
        if self._console.is_terminal:
            self._live.start()

    def round_ended(self, market: MarketView) -> None:
        if self._console.is_terminal:
            self._live.update(self._table(market), refresh=True)
        elif not self._any_closed and market.seq % _ROUNDS_PER_LINE == 0:
            prices = _prices({zone: market.prices(zone)[0] for zone in market.zones})
            self._say(f"posted {self._local(market.first_hour)}  {prices}")

    def hour_closed(self, closed: Closed) -> None:
        self._any_closed = True
        series, full = closed.series, []
        for path, flow in series["path_flow_mw"].items():
            forward, reverse = series["path_limit_mw"][path], series["path_reverse_limit_mw"][path]
            if max(flow - forward, -flow - reverse) > -1:
                full.append(path)
        congestion = f"  full: {', '.join(full)}" if full else ""
        prices = _prices(series["energy_price"])
        self._say(f"closed {self._local(closed.hour)}  {prices}{congestion}")

    def dispatched(self, dispatched: Dispatched) -> None:
        if dispatched.hourly_prices:
            hour = self._local(dispatched.time.replace(minute=0))
            self._say(f"  real {hour}  {_prices(dispatched.hourly_prices)}")

    def _table(self, market: MarketView) -> Table:
        hours = market.rules.horizon_hours
        table = Table(box=None, caption=f"round {market.seq}", caption_justify="left")
        table.add_column("\nZone")
        table.add_column(f"\n{self._local(market.first_hour)}", justify="right")
        table.add_column(f"\nThe next {hours} hours", no_wrap=True, overflow="crop")
        prices = np.array([market.prices(zone) for zone in market.zones])
        low, high = np.percentile(prices, [1, 99])
        columns = np.array_split(prices, min(hours, _CHART_WIDTH), axis=1)
        scaled = (np.array([part.mean(axis=1) for part in columns]).T - low) / max(high - low, 1)
        heights = (scaled.clip(0, 1) * (len(_BARS) - 1)).round().astype(int)
        for zone, price, row in zip(market.zones, prices[:, 0], heights, strict=True):
            table.add_row(Text(zone), f"{price:.2f}", Text("".join(_BARS[i] for i in row), "cyan"))
        return table

    def _local(self, hour: datetime) -> str:
        return f"{hour.astimezone(ZoneInfo(self._settings.timezone)):%a %H:%M %Z}"

    def _say(self, line: str) -> None:
        self._console.print(line, markup=False, emoji=False, highlight=False, soft_wrap=True)


def _prices(prices: dict[str, float]) -> str:
    if len(prices) > _ZONES_IN_A_LINE:
        return f"{len(prices)} zones from {min(prices.values()):.2f} to {max(prices.values()):.2f}"
    return "  ".join(f"{zone} {price:5.2f}" for zone, price in prices.items())
