"""OMIE's two formats, read as steps of curves, with a count of what is lost on the way.

In its files of offers, CAB has a line for each offer, and DET one for each of its steps. Its files
of aggregate curves name no trader and have no times.
"""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

from exchange.protocol.base.hours import hour_number
from exchange.protocol.base.names import name_fault
from exchange.protocol.base.units import MAX_MW, MAX_PRICE
from exchange.protocol.requests import Side
from replay.io.errors import InputError
from replay.io.tables import Conventions, Row, Table
from replay.io.tables.dates import read_spelling
from replay.io.tables.files import legacy_encoding, legacy_lines

MADRID = ZoneInfo("Europe/Madrid")
_SIDES: dict[str, Side] = {"V": "sell", "C": "buy"}
# Since October 2025 the periods are quarters of an hour, in the same layouts.
_QUARTERS = 4
_QUARTER = re.compile(r"H(\d\d?)Q([1-4])", re.IGNORECASE)
_AVERAGED = "Each hour is bid as the mean of its four quarters' curves."

_MEANINGS = {
    "hours_not_in_day": "steps for an hour that their day does not have, such as hour 25",
    "matched_rows": "matched rows, which repeat the offered ones",
    "empty_steps": "steps of 0 MW",
    "minimum_income_offers": "offers with a fixed term, for a minimum income",
    "block_steps": "steps of block orders",
    "exclusive_group_steps": "steps in exclusive groups",
    "minimum_volume_steps": "steps with a minimum volume",
    "split_hours": "hours in which Spain and Portugal cleared apart",
}
# Where each field ends, and the next begins. Fields can touch.
_CAB = {
    **{"offer": 10, "version": 15, "unit": 22, "name": 52, "side": 53, "flag": 54},
    **{"fixed term": 71, "maximum MW": 78, "border": 80, "time": 94},
}
_DET = {
    **{"offer": 10, "version": 15, "hour": 18, "block": 20, "step": 22, "group": 24},
    **{"price": 41, "MW": 48, "minimum volume": 55, "minimum ratio": 60},
}
_CONDITIONS = {
    "block": "block_steps",
    "group": "exclusive_group_steps",
    "minimum volume": "minimum_volume_steps",
}
_NUMBER = re.compile(r"-?[0-9]*\.?[0-9]+")
_LAST_HOUR = 25
SIDE, _STATE = "Tipo Oferta", "Ofertada (O)/Casada (C)"
_MW, _POWER, _PRICE = "Energía Compra/Venta", "Potencia Compra/Venta", "Precio Compra/Venta"
# The files do not state their unit. While it was cent/kWh, demand bid this cap.
_CAP_IN_CENTS = 18.03


class CurveStep(NamedTuple):
    """A step of one participant's curve for one hour."""

    time: datetime
    participant: str
    hour: int
    side: Side
    mw: float
    price: float


@dataclass
class OmieOffers:
    """The steps read so far. Those `set_aside` are not bid; those `ignored` lose a condition."""

    kept: list[CurveStep] = field(default_factory=list)
    days: set[date] = field(default_factory=set)
    set_aside: Counter[str] = field(default_factory=Counter)
    ignored: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    _places: dict[CurveStep, int] = field(default_factory=dict, init=False)

    @property
    def steps(self) -> int:
        return len(self.kept)

    def add(self, day: date, step: CurveStep, in_quarters: bool = False) -> bool:
        """The step's `hour` is OMIE's period, from 1. Return whether it is kept. A quarter's step
        gives its hour the same energy."""
        if in_quarters:
            step = step._replace(hour=-(-step.hour // _QUARTERS), mw=step.mw / _QUARTERS)
            if _AVERAGED not in self.notes:
                self.notes.append(_AVERAGED)
        hours = _hours_of(day)
        if step.hour > len(hours) or not step.mw:
            self.set_aside["empty_steps" if step.hour <= len(hours) else "hours_not_in_day"] += 1
            return False
        self.days.add(day)
        step = step._replace(hour=hours[step.hour - 1])
        # An hour's quarters are mostly alike, and need not be four times as many bids.
        place = (
            self._places.setdefault(step._replace(mw=0), self.steps) if in_quarters else self.steps
        )
        if place < self.steps and (mw := round(self.kept[place].mw + step.mw, 6)) <= MAX_MW:
            self.kept[place] = step._replace(mw=mw)
        else:
            self.kept.append(step)
        return True

    def lines(self) -> list[str]:
        groups = {"Set aside": self.set_aside, "Bid without their condition": self.ignored}
        counted = (
            f"{heading}: {count:,} {_MEANINGS[key]}"
            for heading, counts in groups.items()
            for key, count in counts.items()
        )
        return [*counted, *dict.fromkeys(self.notes)]


@lru_cache
def _hours_of(day: date) -> range:
    ends = (datetime.combine(day + timedelta(days=n), time(), MADRID) for n in (0, 1))
    return range(*map(hour_number, ends))


class _Line:
    """A line of fixed-width fields."""

    def __init__(self, place: str, text: str, fields: Mapping[str, slice]) -> None:
        self._place = place
        self._text = text
        self._fields = fields

    def error(self, name: str, reason: str) -> InputError:
        column = self._fields[name].start + 1
        return InputError(f"{self._place}, column {column} ({name}): {reason}")

    def text(self, name: str) -> str:
        return self._text[self._fields[name]].strip()

    def number(self, name: str, low: float = 0, high: float = 1e15) -> float:
        if not _NUMBER.fullmatch(text := self.text(name)) or not low <= float(text) <= high:
            raise self.error(name, f"{text!r} is not a number from {low:g} to {high:g}")
        return float(text)


def read_offers(day: date, cab: Path, det: Path, offers: OmieOffers) -> None:
    heads: dict[tuple[str, str], tuple[datetime, str, Side]] = {}
    for line in _lines(cab, _CAB):
        if (key := (line.text("offer"), line.text("version"))) in heads:
            raise line.error("offer", f"{key[0]} appears twice")
        if line.text("side") not in _SIDES:
            raise line.error("side", f"{line.text('side')!r} is not V or C")
        if fault := name_fault(line.text("unit")):
            raise line.error("unit", fault)
        heads[key] = _time(line), line.text("unit"), _SIDES[line.text("side")]
        if line.number("fixed term"):
            offers.ignored["minimum_income_offers"] += 1
    stepless = set(heads)
    periods = (line.number("hour", 1) for line in _lines(det, _DET))
    in_quarters = max(periods, default=0) > _LAST_HOUR
    for line in _lines(det, _DET):
        if (key := (line.text("offer"), line.text("version"))) not in heads:
            raise line.error("offer", f"{cab.name} has no offer {key[0]} in version {key[1]}")
        stepless.discard(key)
        period = int(line.number("hour", 1, _LAST_HOUR * _QUARTERS))
        (submitted, unit, side), mw = heads[key], line.number("MW", 0, MAX_MW)
        price = line.number("price", -MAX_PRICE, MAX_PRICE)
        step = CurveStep(submitted, unit, period, side, mw, price)
        if offers.add(day, step, in_quarters):
            offers.ignored.update(x for name, x in _CONDITIONS.items() if line.number(name))
    if stepless:
        offers.notes.append(
            f"{len(stepless):,} offers have no step in {det.name}; is it cut short?"
        )


def _lines(file: Path, ends: Mapping[str, int]) -> Iterator[_Line]:
    starts = [0, *ends.values()]
    fields = dict(zip(ends, map(slice, starts, ends.values()), strict=True))
    for number, line in enumerate(legacy_lines(file), 1):
        if text := line.rstrip():
            if len(text) != starts[-1]:
                reason = f"has {len(text)} characters, and OMIE's layout of 2025 has {starts[-1]}"
                raise InputError(f"{file}, line {number}: {reason}")
            yield _Line(f"{file}, line {number}", text, fields)


def _time(line: _Line) -> datetime:
    try:
        return datetime.strptime(line.text("time"), "%Y%m%d%H%M%S").replace(tzinfo=MADRID)
    except ValueError:
        raise line.error("time", f"{line.text('time')!r} is not YYYYMMDDhhmmss") from None


def read_curves(file: Path, offers: OmieOffers) -> set[tuple[date, int]]:
    """Add a file of aggregate curves to `offers`, and return the days and hours that it has."""
    conventions = Conventions(encoding=legacy_encoding(file), decimal_mark="comma")
    table = Table(conventions.of(file), ["Fecha", SIDE, _PRICE, _STATE])
    period_column = "Hora" if table.index("Periodo") is None else "Periodo"
    mw_column = _MW if table.index(_POWER) is None else _POWER
    rows = [row for row in table if row.one_of(_STATE, ("O", "C")) == "O"]
    if matched := len(table.rows) - len(rows):
        offers.set_aside["matched_rows"] += matched
    prices = [row.number(_PRICE, -MAX_PRICE, MAX_PRICE) for row in rows]
    if is_in_cents := max(prices, default=0) <= _CAP_IN_CENTS:
        offers.notes.append(f"No price is above {_CAP_IN_CENTS}, so they are read as cent/kWh.")
    offers.notes.append("Aggregate curves do not carry their offers' complex conditions.")
    periods, split = set(), set()
    numbers = [_period(row, period_column) for row in rows]
    in_quarters = any(is_quarter or number > _LAST_HOUR for number, is_quarter in numbers)
    for row, price, (number, _) in zip(rows, prices, numbers, strict=True):
        day = _day(row)
        period = day, -(-number // _QUARTERS) if in_quarters else number
        side = _SIDES[row.one_of(SIDE, _SIDES)]
        who = row.get("Unidad") or ("Sellers" if side == "sell" else "Buyers")
        # The auction closes at noon on the day before.
        submitted = datetime.combine(day - timedelta(days=1), time(12), MADRID)
        mw, eur_per_mwh = (
            row.number(mw_column, 0, MAX_MW),
            round(price * (10 if is_in_cents else 1), 3),
        )
        offers.add(day, CurveStep(submitted, who, number, side, mw, eur_per_mwh), in_quarters)
        periods.add(period)
        if row.get("Pais") in ("ES", "PT"):
            split.add(period)
    offers.ignored.update("split_hours" for _ in split)
    return periods


def _period(row: Row, column: str) -> tuple[int, bool]:
    """Its number in the day, and whether it is written as a quarter."""
    if (quarter := _QUARTER.fullmatch(row.text(column))) and 1 <= int(quarter[1]) <= _LAST_HOUR:
        return (int(quarter[1]) - 1) * _QUARTERS + int(quarter[2]), True
    return int(row.number(column, 1, _LAST_HOUR * (1 if column == "Hora" else _QUARTERS))), False


def _day(row: Row) -> date:
    spelling = read_spelling(row.text("Fecha"))
    if spelling is None or "dmy" not in spelling.days or spelling.days["dmy"].year < 1998:
        raise row.error("Fecha", f"{row.text('Fecha')!r} is not a date like 31/01/2009")
    return spelling.days["dmy"]
