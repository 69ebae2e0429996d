"""The tables of a market's trades, its closing prices, and its state at one moment."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from pathlib import Path

from msgspec import Struct

from exchange.protocol.base.hours import HOUR, hour_name
from exchange.protocol.messages import Account, Fill, Snapshot
from replay.io.tables.output import Cell, write_table
from replay.records.statements import FILL_HEADER, leg_rows
from replay.streams.formats.columns import COLUMNS
from replay.streams.formats.stream_table import request_rows, time_name
from replay.streams.outcome import HourPrice, ReplayOutcome

TRADE_HEADER = ["time", *FILL_HEADER]
PRICE_HEADER = ["hour", "zone", "price", "traded_mw"]


class ReplayedState(Struct, frozen=True):
    """The snapshot and accounts that anyone who signed in at `time` would have been sent."""

    time: datetime
    snapshot: Snapshot
    accounts: dict[str, Account]


def state_of(outcome: ReplayOutcome, time: datetime) -> ReplayedState:
    market = outcome.market
    accounts = {name: market.account(name) for name in market.status.cash_usd()}
    return ReplayedState(time, market.snapshot(), accounts)


def trade_rows(time: datetime, participant: str, fill: Fill) -> Iterator[list[Cell]]:
    """A row for each hour and leg of the fill."""
    when = time_name(time)
    for i, mw in enumerate(fill.mw):
        if mw:
            yield from ([when, *row] for row in leg_rows(participant, fill, i))


def price_rows(prices: Iterable[HourPrice]) -> Iterator[list[Cell]]:
    return ([hour_name(x.hour), x.zone, x.price, x.traded_mw] for x in prices)


def open_prices(state: ReplayedState) -> Iterator[HourPrice]:
    series = state.snapshot.series
    for i in range(min(map(len, series["energy_price"].values()))):
        for zone, prices in series["energy_price"].items():
            hour = state.snapshot.first_hour + i * HOUR
            yield HourPrice(hour, zone, prices[i], series["traded_mw"][zone][i])


def write_state(state: ReplayedState, folder: Path) -> None:
    accounts = state.accounts.items()
    write_table(folder / "open_prices.csv", PRICE_HEADER, price_rows(open_prices(state)))
    write_table(folder / "cash.csv", ["participant", "usd"], ((x, y.cash_usd) for x, y in accounts))
    positions = (
        (name, hour_name(account.first_hour + i * HOUR), zone, mw)
        for name, account in accounts
        for zone, strip in account.positions_mw.items()
        for i, mw in enumerate(strip)
        if mw
    )
    write_table(folder / "positions.csv", ["participant", "hour", "zone", "bought_mw"], positions)
    bids = ((name, bid) for name, account in accounts for bid in account.open_bids)
    rows = (row for name, bid in bids for row in request_rows(state.time, name, bid))
    write_table(folder / "open_bids.csv", COLUMNS, rows)
