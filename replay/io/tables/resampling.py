"""Periods of any length as the market's hours or intervals, with the same energy."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import timedelta

import numpy as np

from exchange.protocol.base.hours import EPOCH, HOUR
from exchange.protocol.base.units import KW_PER_MW, FloatArray
from replay.io.errors import caution
from replay.io.tables.dated import Period
from replay.io.tables.ranges import MINUTE


def overlaps(period: Period, step: timedelta) -> Iterator[tuple[int, float]]:
    """The number of each hour or interval that the period touches, and the share that it covers."""
    start, end = period.start - EPOCH, period.end - EPOCH
    for number in range(start // step, -(-end // step)):
        yield number, (min(end, (number + 1) * step) - max(start, number * step)) / step


def is_whole(period: Period, step: timedelta) -> bool:
    return period.end - period.start == step and not (period.start - EPOCH) % step


def in_whole_kw(mw: Sequence[float] | FloatArray) -> FloatArray:
    """Rounded, with what each value loses carried into the next, so that the sum is kept."""
    rounded: FloatArray = np.diff(np.rint(np.cumsum(mw) * KW_PER_MW), prepend=0) / KW_PER_MW
    return rounded


def report_conversion(name: str, periods: Iterable[Period], step: timedelta) -> None:
    if lengths := sorted({x.end - x.start for x in periods if not is_whole(x, step)}):
        given = " and ".join(f"{x / MINUTE:g}" for x in lengths[:3])
        made = "hours of UTC" if step == HOUR else "ten-minute intervals"
        caution("%s: rows of %s minutes are made into %s, with the same energy", name, given, made)
