"""A slow unit's best schedule, and hourly ranges within which any keeps to its ramp."""

import numpy as np

from clients.plant import Commitment
from exchange.protocol.base.units import BoolArray, FloatArray

# Keeps rounding at the meter from passing the ramp.
_MARGIN_MW = 0.005
# Outputs are tried at this many steps on either side of the present one.
_STEPS = 16
# Beyond what any MW is worth.
_BREACH_USD_PER_MW = 1e7


def ramp_limits(
    unit: Commitment,
    least_mw: FloatArray,
    most_mw: FloatArray,
    is_stopped: BoolArray,
    before_mw: float | None,
) -> tuple[FloatArray, FloatArray]:
    """What starts, stops and the last closed hour leave within reach. `most_mw` is zero where the
    unit is off, and `is_stopped` where that is by choice."""
    if unit.ramp_mw_per_hour >= most_mw.max():
        return least_mw, most_mw
    on, ramp_mw = most_mw > 0, unit.ramp_mw_per_hour - _MARGIN_MW
    off_mw = unit.start_mw - unit.ramp_mw_per_hour
    first = (-np.inf, np.inf) if before_mw is None else (before_mw or -np.inf, before_mw or off_mw)
    lows = np.array([first[0], *np.where(on, least_mw, -np.inf)])
    highs = np.array([first[1], *np.where(on, most_mw, np.where(is_stopped, off_mw, np.inf))])
    most_mw = np.maximum(_below(highs, ramp_mw)[1:], least_mw) * on
    return np.minimum(-_below(-lows, ramp_mw)[1:].clip(max=0), most_mw), most_mw


def ramp_band(
    unit: Commitment, least_mw: FloatArray, most_mw: FloatArray, near_mw: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Narrow the `ramp_limits` around a schedule. Each hour fills by itself, so two neighbours
    each get half of the ramp that is unused between them."""
    if unit.ramp_mw_per_hour >= most_mw.max() - unit.min_mw:
        return least_mw, most_mw
    on, ramp_mw = most_mw > 0, unit.ramp_mw_per_hour - _MARGIN_MW
    mw = np.where(on, near_mw.clip(least_mw, most_mw), np.inf)
    mw = np.maximum(_below(mw, ramp_mw + _MARGIN_MW / 2), least_mw) * on
    both_on = on[1:] & on[:-1]
    rise_mw, fall_mw = (
        np.array([np.inf, *np.where(both_on, (ramp_mw - x * np.diff(mw)) / 2, np.inf), np.inf])
        for x in (1, -1)
    )
    up_mw, down_mw = np.minimum(rise_mw[:-1], fall_mw[1:]), np.minimum(fall_mw[:-1], rise_mw[1:])
    return np.maximum(mw - down_mw.clip(0), least_mw), np.minimum(mw + up_mw.clip(0), most_mw)


def too_soon_to_stop(unit: Commitment, fixed_mw: FloatArray) -> BoolArray:
    """The hours that it could not be off in, coming down from these outputs."""
    least_mw = -_below(-fixed_mw, min(unit.ramp_mw_per_hour, fixed_mw.max()))
    return np.concatenate([[False], least_mw[:-1] > unit.start_mw])


def outputs_to_try(
    unit: Commitment, least_mw: FloatArray, most_mw: FloatArray, now_mw: FloatArray
) -> FloatArray:
    """A row for each, with `now_mw` first. A whole number of steps makes an hour's ramp."""
    ramp_mw = unit.ramp_mw_per_hour - _MARGIN_MW
    step_mw = ramp_mw / max(round(ramp_mw * _STEPS / max((most_mw - least_mw).max(), 1)), 1)
    steps = np.array(sorted(range(-_STEPS, _STEPS + 1), key=abs))
    mw: FloatArray = now_mw.clip(least_mw, most_mw) + step_mw * steps[:, None]
    return mw.clip(least_mw, most_mw)


def best_outputs(unit: Commitment, tried_mw: FloatArray, usd: FloatArray) -> FloatArray:
    """One of each hour's `tried_mw`, by dynamic programming. Starts and stops are not limited
    here, since `ramp_limits` has seen to them."""
    total_usd, choices = usd[:, 0], []
    for t in range(1, tried_mw.shape[1]):
        now_mw, before_mw = tried_mw[:, t, None], tried_mw[:, t - 1]
        breach_mw = (np.abs(now_mw - before_mw) - unit.ramp_mw_per_hour + _MARGIN_MW / 2).clip(0)
        ways_usd = total_usd - _BREACH_USD_PER_MW * breach_mw * (now_mw * before_mw > 0)
        choices.append(ways_usd.argmax(axis=1))
        total_usd = ways_usd.max(axis=1) + usd[:, t]
    rows = [int(total_usd.argmax())]
    for choice in reversed(choices):
        rows.append(choice[rows[-1]])
    best_mw: FloatArray = tried_mw[rows[::-1], np.arange(len(rows))]
    return best_mw


def _below(mw: FloatArray, ramp_mw: float) -> FloatArray:
    """The highest schedule that stays at or under `mw` and keeps to the ramp."""
    slope = max(ramp_mw, 0) * np.arange(len(mw))
    onward = np.minimum.accumulate(mw - slope) + slope
    backward = np.minimum.accumulate((mw + slope)[::-1])[::-1] - slope
    highest_mw: FloatArray = np.minimum(onward, backward)
    return highest_mw
