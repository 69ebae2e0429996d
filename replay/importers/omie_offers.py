"""OMIE's files of offers: CAB has a line for each offer, and DET one for each of its steps."""

import re
from collections.abc import Iterator, Mapping
from datetime import date, datetime
from pathlib import Path

from exchange.protocol.base.names import name_fault
from exchange.protocol.base.units import MAX_MW, MAX_PRICE
from exchange.protocol.requests import Side
from replay.importers.omie_day import MADRID, QUARTERS, SIDES, CurveStep, OmieOffers
from replay.io.errors import InputError
from replay.io.tables.files import legacy_lines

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


class _Line:
    def __init__(self, place: str, text: str, fields: Mapping[str, slice]) -> None:
        self._place = place
        self._text = text
        self._fields = fields

    def error(self, name: str, reason: str) -> InputError:
        return InputError(
            f"{self._place}, column {self._fields[name].start + 1} ({name}): {reason}"
        )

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
        if line.text("side") not in SIDES:
            raise line.error("side", f"{line.text('side')!r} is not V or C")
        if fault := name_fault(line.text("unit")):
            raise line.error("unit", fault)
        heads[key] = _time(line), line.text("unit"), SIDES[line.text("side")]
        if line.number("fixed term"):
            offers.ignored["minimum_income_offers"] += 1
    stepless = set(heads)
    for line in _lines(det, _DET):
        if (key := (line.text("offer"), line.text("version"))) not in heads:
            raise line.error("offer", f"{cab.name} has no offer {key[0]} in version {key[1]}")
        stepless.discard(key)
        if (hour := int(line.number("hour", 1))) > _LAST_HOUR:
            raise line.error("hour", f"{hour} {QUARTERS}")
        (time, unit, side), mw = heads[key], line.number("MW", 0, MAX_MW)
        price = line.number("price", -MAX_PRICE, MAX_PRICE)
        if offers.add(day, CurveStep(time, unit, hour, side, mw, price)):
            offers.ignored.update(x for name, x in _CONDITIONS.items() if line.number(name))
    if stepless:
        offers.notes.append(
            f"{len(stepless):,} offers have no step in {det.name}; is it cut short?"
        )


def _lines(file: Path, ends: Mapping[str, int]) -> Iterator[_Line]:
    starts = [0, *ends.values()]
    fields = {
        name: slice(start, end) for start, (name, end) in zip(starts, ends.items(), strict=False)
    }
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
