"""How a replay under changed terms differs from the same replay without them."""

from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from statistics import fmean

from msgspec import Struct

from exchange.protocol.base.hours import hour_name
from replay.io.tables.output import remove_table, write_table
from replay.report.tally import Figures
from replay.streams.outcome import HourPrice, ReplayOutcome

_PARTICIPANTS_SHOWN = 5


class Summary(Struct, frozen=True):
    """The little that is kept of a run, so that two markets are never in memory."""

    figures: Figures
    closing_prices: list[HourPrice]
    cash_usd: dict[str, float]


class PriceChange(Struct, frozen=True):
    """A closing price in the baseline and in the changed run."""

    hour: datetime
    zone: str
    baseline_price: float
    price: float


_PRICES, _CASH = "price_changes.csv", "cash_changes.csv"
_HEADERS = {_PRICES: PriceChange.__struct_fields__, _CASH: ("participant", "usd")}


class Differences(Struct, frozen=True):
    """The changed run's results less the baseline's. Prices are those of hours and zones in which
    either run traded, and `cash_usd` has the participants whose cash differs, the most first."""

    traded_mwh: float
    prices_compared: int
    mean_price_change: float
    mean_absolute_price_change: float
    changed_prices: list[PriceChange]
    cash_usd: dict[str, float]

    def lines(self) -> Iterator[str]:
        yield "Against the same replay without the changes:"
        yield f"  Traded: {self.traded_mwh:+,.3f} MWh"
        yield (
            f"  Closing prices: {len(self.changed_prices):,} of {self.prices_compared:,} differ, "
            f"by {self.mean_price_change:+,.2f} $/MWh on average "
            f"({self.mean_absolute_price_change:,.2f} without sign)"
        )
        if self.changed_prices:
            x = max(self.changed_prices, key=lambda x: abs(x.price - x.baseline_price))
            where = f"{x.zone} at {hour_name(x.hour)}"
            yield f"  The most: {where}, from {x.baseline_price:,.2f} to {x.price:,.2f}"
        for name, usd in list(self.cash_usd.items())[:_PARTICIPANTS_SHOWN]:
            yield f"  Cash of {name}: {dollars(usd)}"
        if (more := len(self.cash_usd) - _PARTICIPANTS_SHOWN) > 0:
            yield f"  and {more:,} more, in --json and --out"

    def write(self, folder: Path) -> None:
        rows = ((hour_name(x.hour), x.zone, x.baseline_price, x.price) for x in self.changed_prices)
        write_table(folder / _PRICES, _HEADERS[_PRICES], rows)
        write_table(folder / _CASH, _HEADERS[_CASH], self.cash_usd.items())


def remove_differences(folder: Path) -> None:
    """Remove an earlier what-if's tables, which would pass for this run's."""
    for name, header in _HEADERS.items():
        remove_table(folder / name, header)


def dollars(usd: float) -> str:
    return f"{'-' if usd < 0 else '+'}${abs(usd):,.2f}"


def summary_of(outcome: ReplayOutcome) -> Summary:
    return Summary(outcome.figures(), outcome.closing_prices, outcome.market.status.cash_usd())


def differences(baseline: Summary, changed: Summary) -> Differences:
    before = {(x.hour, x.zone): x for x in baseline.closing_prices}
    pairs = [
        PriceChange(x.hour, x.zone, old.price, x.price)
        for x in changed.closing_prices
        if (old := before.get((x.hour, x.zone))) and (old.traded_mw or x.traded_mw)
    ]
    moves = [x.price - x.baseline_price for x in pairs] or [0.0]
    gains = {
        name: round(changed.cash_usd.get(name, 0) - baseline.cash_usd.get(name, 0), 5)
        for name in baseline.cash_usd | changed.cash_usd
    }
    old_mwh, new_mwh = (float(x.figures["traded_mwh"] or 0) for x in (baseline, changed))
    return Differences(
        round(new_mwh - old_mwh, 3),
        len(pairs),
        round(fmean(moves), 4),
        round(fmean(map(abs, moves)), 4),
        [x for x in pairs if x.price != x.baseline_price],
        {name: gains[name] for name in sorted(gains, key=lambda x: -abs(gains[x])) if gains[name]},
    )
