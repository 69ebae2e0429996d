"""A plant or a load as its owner knows it. The exchange is told none of this."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from exchange.protocol.base.hours import INTERVALS_PER_HOUR
from exchange.protocol.base.units import FloatArray

# Given a first hour's number and a count, the MW in each of those hours.
Profile = Callable[[int, int], FloatArray]
# Given an hour's number, the MW in each of its intervals as they turn out.
Actuals = Callable[[int], FloatArray]


def as_forecast(profile: Profile) -> Actuals:
    return lambda hour: profile(hour, 1).repeat(INTERVALS_PER_HOUR)


def no_flow(first_hour: int, hours: int) -> FloatArray:
    return np.zeros(hours)


def charging_name(name: str) -> str:
    """A store that both buys and sells is registered twice: as a plant, and as this load."""
    return f"{name} charging"


@dataclass(frozen=True)
class Commitment:
    """A thermal unit's limits on running. It is off, or makes `min_mw` or more and pays
    `no_load_cost` an hour beside its curve."""

    min_mw: float
    no_load_cost: float = 0.0
    start_cost: float = 0.0
    up_hours: int = 1
    down_hours: int = 1
    ramp_mw_per_hour: float = np.inf

    @property
    def start_mw(self) -> float:
        """The most in the first and the last hour of a run."""
        return max(self.min_mw, self.ramp_mw_per_hour)


@dataclass(frozen=True)
class Store:
    """A battery, a reservoir, or a load's buffer. Output is negative while it charges, and
    `efficiency` of that is stored. It starts with `initial_mwh`, and plans to end with
    `final_mwh`, or else with as much."""

    discharge_mw: float
    charge_mw: float
    capacity_mwh: float
    initial_mwh: float
    efficiency: float = 1.0
    final_mwh: float | None = None

    @property
    def is_battery(self) -> bool:
        return bool(self.discharge_mw and self.charge_mw)

    def drawn_mwh(self, output_mw: FloatArray) -> FloatArray:
        return np.where(output_mw < 0, output_mw * self.efficiency, output_mw)

    def output_mw(self, drawn_mwh: FloatArray) -> FloatArray:
        return np.where(drawn_mwh < 0, drawn_mwh / self.efficiency, drawn_mwh)

    def levels_mwh(self, level_mwh: float, change_mwh: FloatArray) -> FloatArray:
        """As each hour starts, and after the last. What does not fit is spilt, or goes unmet."""
        levels = [level_mwh]
        for mwh in change_mwh.tolist():
            levels.append(min(max(levels[-1] + mwh, 0), self.capacity_mwh))
        return np.array(levels)
