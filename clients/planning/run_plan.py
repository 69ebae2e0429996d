"""A thermal unit's plan for the open hours, which always follows on from its closed ones."""

from dataclasses import dataclass
from datetime import datetime
from itertools import accumulate

import numpy as np

from clients.plant import Commitment
from clients.view import MarketView
from exchange.protocol.base.hours import HOUR
from exchange.protocol.base.units import BoolArray, FloatArray

# Beyond what any hour is worth: what the unit would like to keep, and what it has to.
_KEPT_USD, FORCED_USD = 1e9, 1e11


@dataclass(frozen=True)
class Worth:
    """The hourly gain from running, and the costs of starting in an hour and stopping before it."""

    running_usd: FloatArray
    start_usd: FloatArray
    stop_usd: FloatArray


def best_commitment(worth: Worth, up_hours: int, down_hours: int, is_out: BoolArray) -> BoolArray:
    """The hours to run in, by dynamic programming. The last hour may cut short a run or a stop. An
    hour that `is_out` may cut short a run, after which the unit may start at once. `worth` must
    keep it off in those."""
    hours = len(is_out)
    gain, start, stop = (x.tolist() for x in (worth.running_usd, worth.start_usd, worth.stop_usd))
    total = [0.0, *accumulate(gain)]
    next_out = np.minimum.accumulate(np.where(is_out, np.arange(hours), hours)[::-1])[::-1]
    run_end = np.clip(next_out, np.arange(hours) + 1, np.arange(hours) + up_hours).tolist()
    down_end = (np.arange(hours) + np.where(is_out, 1, down_hours)).tolist()
    # The best from each hour on, for a unit that is free to change as that hour starts.
    if_on, if_off = [0.0] * (hours + down_hours), [0.0] * (hours + down_hours)
    stops, starts = [False] * hours, [False] * hours
    for t in range(hours - 1, 0, -1):
        staying, leaving = gain[t] + if_on[t + 1], if_off[down_end[t]] - stop[t]
        stops[t] = leaving > staying
        if_on[t] = leaving if stops[t] else staying
        joining = total[run_end[t]] - total[t] - start[t] + if_on[run_end[t]]
        starts[t] = joining > if_off[t + 1]
        if_off[t] = joining if starts[t] else if_off[t + 1]

    on = np.zeros(hours, dtype=np.bool_)
    t, is_on = 1, gain[0] + if_on[1] > if_off[1]
    on[0] = is_on
    while t < hours:
        if is_on and stops[t]:
            t, is_on = down_end[t], False
        elif is_on or starts[t]:
            end = t + 1 if is_on else run_end[t]
            on[t:end] = True
            t, is_on = end, True
        else:
            t += 1
    return on


class RunPlan:
    """A unit's planned hours of running, `on`. `is_leaving` is where it would rather stop, but must
    first buy back a service. `last_mw` is the last closed hour's output."""

    def __init__(self, unit: Commitment) -> None:
        self.memory_hours = max(unit.up_hours, unit.down_hours) + 1
        self.on = self.is_leaving = np.zeros(0, dtype=np.bool_)
        self.last_mw: float | None = None
        self._unit = unit
        self._past = self.on
        self._first_hour: datetime | None = None
        self._known_hours = 0
        self._delivered = np.ones(1)

    def is_for(self, market: MarketView) -> bool:
        return market.first_hour == self._first_hour

    def follow(
        self,
        market: MarketView,
        closed_mw: FloatArray,
        was_out: BoolArray,
        sold_mw: FloatArray,
        delivered: FloatArray,
    ) -> None:
        """Take up the open hours. On signing in, the plan is whatever the positions imply."""
        half_mw = self._unit.min_mw / 2
        if self._first_hour is None:
            self.on, self.is_leaving = sold_mw > half_mw, np.zeros(len(sold_mw), dtype=np.bool_)
            self._known_hours, self._delivered = len(closed_mw) * bool(closed_mw.any()), delivered
        else:
            closed = min((market.first_hour - self._first_hour) // HOUR, len(self.on))
            self.on = np.concatenate([self.on[closed:], self.on[-1:].repeat(closed)])
            self.is_leaving = np.concatenate([self.is_leaving[closed:], [False] * closed]) > 0
            self._known_hours += closed
        self._first_hour = market.first_hour
        # A unit with no past may begin in either state, and at no cost.
        past = (closed_mw > half_mw)[max(len(closed_mw) - self._known_hours, 0) :]
        if past.size:
            self.last_mw = float(closed_mw[-1] / self._delivered[0]) * bool(past[-1])
            changes = np.flatnonzero(past[1:] != past[:-1])
            self._past = past[changes[-1] if changes.size else -1 :]
            # A trip says how long the unit is down for, but not how long it must then run.
            if not past[-1] and was_out[-len(self._past) :].any():
                self._past = past[-1:]
        self._delivered = delivered

    def force(self, is_out: BoolArray, must_run: BoolArray) -> bool:
        """Obey outages and the ISO. Return whether that calls for a new plan."""
        on, before = (self.on | must_run) & ~is_out, self.on
        self.on = on
        # Nothing follows from an outage that only covers the last hours.
        changed = (on != before) & (on | np.maximum.accumulate(~is_out[::-1])[::-1])
        return bool(changed.any())

    def is_released(self, is_sold: BoolArray) -> bool:
        """Whether it has just bought back all that kept it running."""
        if not self.is_leaving.any() or (self.is_leaving & is_sold).any():
            return False
        self.is_leaving = np.zeros_like(self.is_leaving)
        return True

    def revise(
        self,
        worth: Worth,
        *,
        is_out: BoolArray,
        must_run: BoolArray,
        is_too_late: BoolArray,
        is_sold: BoolArray | None,
        least_gain_usd: float,
        is_forced: bool,
    ) -> bool:
        """Return whether `on` or `is_leaving` has changed. `least_gain_usd` is for each hour."""

        def best(is_kept: BoolArray, is_needed: BoolArray) -> BoolArray:
            pins = np.where(self.on, _KEPT_USD, -_KEPT_USD) * is_kept
            pins = np.where(is_out, -FORCED_USD, np.where(is_needed, FORCED_USD, pins))
            # Among equals, it stays as it is.
            pins = pins + np.where(self.on, least_gain_usd, -least_gain_usd)
            on = self._best(worth, pins, is_out)
            breaks_a_pin = (on != self.on) & (is_kept | is_needed | is_out)
            return self.on if breaks_a_pin.any() and not is_forced else (on | is_needed) & ~is_out

        on, is_leaving = best(is_too_late, must_run), np.zeros_like(self.on)
        if is_sold is not None and (is_sold & ~on).any():
            preferred, on = on, best(is_too_late, must_run | is_sold)
            is_leaving = on & ~preferred
        has_changed = (on != self.on).any() or (is_leaving != self.is_leaving).any()
        self.on, self.is_leaving = on, is_leaving
        return bool(has_changed)

    def _best(self, worth: Worth, pins_usd: FloatArray, is_out: BoolArray) -> BoolArray:
        past, none = self._past, np.zeros(len(self._past))
        running_usd = [np.where(past, 10, -10) * FORCED_USD, worth.running_usd + pins_usd]
        whole = Worth(
            np.concatenate(running_usd),
            np.concatenate([none, worth.start_usd]),
            np.concatenate([none, worth.stop_usd]),
        )
        is_out = np.concatenate([none > 0, is_out])
        on = best_commitment(whole, self._unit.up_hours, self._unit.down_hours, is_out)
        return on[len(past) :]
