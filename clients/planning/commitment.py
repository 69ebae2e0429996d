"""When a thermal unit should run, given what each hour is worth."""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from exchange.protocol.base.units import BoolArray, FloatArray


@dataclass(frozen=True)
class Worth:
    """By hour: running against not running; a start in it; and stopping just before it."""

    running_usd: FloatArray
    start_usd: FloatArray
    stop_usd: FloatArray


def best_commitment(worth: Worth, up_hours: int, down_hours: int, is_out: BoolArray) -> BoolArray:
    """By dynamic programming. A run or a rest may be cut short by the last hour, and a run by an
    hour that `is_out`, after which it may start at once. `worth` must keep it off in those."""
    hours = len(is_out)
    gain, start, stop = (x.tolist() for x in (worth.running_usd, worth.start_usd, worth.stop_usd))
    total = [0.0, *accumulate(gain)]
    next_out = np.minimum.accumulate(np.where(is_out, np.arange(hours), hours)[::-1])[::-1]
    run_end = np.clip(next_out, np.arange(hours) + 1, np.arange(hours) + up_hours).tolist()
    rest_end = (np.arange(hours) + np.where(is_out, 1, down_hours)).tolist()
    # The best from each hour on, for a unit that is free to change as that hour starts.
    if_on, if_off = [0.0] * (hours + down_hours), [0.0] * (hours + down_hours)
    stops, starts = [False] * hours, [False] * hours
    for t in range(hours - 1, 0, -1):
        staying, leaving = gain[t] + if_on[t + 1], if_off[rest_end[t]] - stop[t]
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
            t, is_on = rest_end[t], False
        elif is_on or starts[t]:
            end = t + 1 if is_on else run_end[t]
            on[t:end] = True
            t, is_on = end, True
        else:
            t += 1
    return on
