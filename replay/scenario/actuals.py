"""Ten-minute MW in real time: recorded in actuals.csv, or the forecast with a made-up error."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from clients.bots.profile import Profile
from exchange.protocol.base.hours import INTERVALS_PER_HOUR
from exchange.protocol.base.units import FloatArray
from replay.io.tables import TableFile
from replay.scenario.profiles import Series, read_dated


@dataclass(frozen=True, eq=False)
class ActualMw:
    """An `Actuals`. The error is a normal draw at the start of each hour, joined by straight lines.
    It depends on the name and the hour alone, so every run and every restart sees the same."""

    name: str
    forecast: Profile
    error_share: float
    recorded: Series | None

    def __call__(self, hour: int) -> FloatArray:
        steps = np.arange(INTERVALS_PER_HOUR)
        mw = np.repeat(self.forecast(hour, 1), INTERVALS_PER_HOUR)
        if self.error_share:
            errors = np.interp(
                steps, [0, INTERVALS_PER_HOUR], [self._draw(hour), self._draw(hour + 1)]
            )
            mw *= (1 + self.error_share * errors).clip(0)
        if self.recorded is not None and self.name in self.recorded.mw:
            offsets = steps + hour * INTERVALS_PER_HOUR - self.recorded.periods.start
            known = (offsets >= 0) & (offsets < len(self.recorded.periods))
            mw = np.where(known, self.recorded.mw[self.name].take(offsets, mode="clip"), mw)
        return mw.round(3)

    def _draw(self, hour: int) -> float:
        return normal_draw(f"{self.name}:{hour}")


def normal_draw(key: str) -> float:
    bits = int.from_bytes(hashlib.shake_128(key.encode()).digest(4))
    return NormalDist().inv_cdf((bits + 0.5) / 2**32)


def read_actuals(file: TableFile, most_mw: Mapping[str, float], hours: range) -> Series:
    needed = range(hours.start * INTERVALS_PER_HOUR, hours.stop * INTERVALS_PER_HOUR)
    return read_dated(file, "time", most_mw, needed)
