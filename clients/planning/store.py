"""When to fill and when to empty a store of energy, given what each MWh is worth."""

import numpy as np

from exchange.protocol.base.units import FloatArray


def best_draws(
    level_mwh: float,
    inflow_mwh: FloatArray,
    points_mwh: FloatArray,
    prices: FloatArray,
    least_mwh: FloatArray,
    most_mwh: float,
) -> tuple[FloatArray, FloatArray]:
    """What to draw in each hour, and what one more MWh in the store would then be worth.

    An hour's draw lies between the first and last of its `points_mwh`, which rise down a column,
    and earns `prices` between each and the next, which must not rise. The level after each hour
    stays between `least_mwh` and `most_mwh`, as far as it can.

    The worth of a level is concave, so going back an hour only merges two sorted lists of steps.
    """
    hours, widths_mwh = len(inflow_mwh), np.diff(points_mwh, axis=0)
    low_mwh = float(least_mwh[-1])
    ahead_mwh, ahead_prices = np.array([max(most_mwh - low_mwh, 0)]), np.zeros(1)
    stages = []
    for t in range(hours - 1, -1, -1):
        merged_prices = np.concatenate([ahead_prices, prices[:, t]])
        order = np.argsort(-merged_prices, kind="stable")
        merged_mwh = np.concatenate([ahead_mwh, widths_mwh[:, t]])[order]
        low_mwh += points_mwh[0, t] - inflow_mwh[t]
        ends_mwh, ahead_prices = low_mwh + merged_mwh.cumsum(), merged_prices[order]
        stages.append((ends_mwh, merged_mwh, ahead_prices, order >= len(ahead_mwh)))
        if t:
            low_mwh = min(max(low_mwh, least_mwh[t - 1]), most_mwh)
            ahead_mwh = np.diff(ends_mwh.clip(low_mwh, most_mwh), prepend=low_mwh)
            ahead_mwh, ahead_prices = ahead_mwh[ahead_mwh > 1e-9], ahead_prices[ahead_mwh > 1e-9]

    draws_mwh, worth = np.zeros(hours), np.zeros(hours)
    for t, (ends_mwh, merged_mwh, merged_prices, is_now) in enumerate(reversed(stages)):
        taken_mwh = (level_mwh - ends_mwh + merged_mwh).clip(0, merged_mwh)
        draws_mwh[t] = points_mwh[0, t] + taken_mwh @ is_now
        worth[t] = merged_prices[min(int(ends_mwh.searchsorted(level_mwh)), len(ends_mwh) - 1)]
        level_mwh = min(max(level_mwh + inflow_mwh[t] - draws_mwh[t], 0), most_mwh)
    return draws_mwh, worth
