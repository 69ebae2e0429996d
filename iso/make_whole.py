"""What a unit that the ISO has committed is owed beyond its market revenue.

Under the original rule, forward revenue counted only as far as it was delivered. A unit could sell
its whole output, have itself dispatched down to its minimum, and be paid its minimum-load cost as
if it had earned nothing. The California ISO amended that in 2011.
"""

from fractions import Fraction
from typing import Literal, NamedTuple

_RUNNING_SHARE = Fraction(97, 100)


class CommittedHour(NamedTuple):
    """An hour of a committed unit, in mean kW at the meter and money in any one unit. `minimum_*`
    is for the output that the ISO required, `upper_*` for the schedule above it, and `real_time_*`
    for the instructions."""

    minimum_kw: int
    scheduled_kw: int
    instructed_kw: Fraction
    metered_kw: Fraction
    minimum_cost: int
    minimum_revenue: int
    upper_cost: int
    upper_revenue: int
    real_time_cost: int
    real_time_revenue: int
    service_revenue: int = 0


def make_whole(unit: CommittedHour, rule: Literal["amended", "original"]) -> int:
    # The ISO may itself have curtailed the unit below its minimum.
    required = _share(unit.scheduled_kw + unit.instructed_kw, unit.minimum_kw)
    if unit.metered_kw < unit.minimum_kw * required * _RUNNING_SHARE:
        return 0
    delivered = _share(unit.metered_kw - unit.minimum_kw, unit.scheduled_kw - unit.minimum_kw)
    followed = _share(unit.metered_kw - unit.scheduled_kw, unit.instructed_kw)
    if rule == "original":
        revenue = (unit.minimum_revenue + unit.upper_revenue) * delivered
    else:
        counted = delivered if unit.instructed_kw > 0 else Fraction(1)
        revenue = unit.minimum_revenue + unit.upper_revenue * counted
    cost = unit.minimum_cost * required + unit.upper_cost * delivered
    real_time = (unit.real_time_cost - unit.real_time_revenue) * followed
    return max(round(cost - revenue + real_time - unit.service_revenue), 0)


def _share(done_kw: Fraction, due_kw: Fraction | int) -> Fraction:
    return min(max(done_kw / due_kw, Fraction(0)), Fraction(1)) if due_kw else Fraction(1)
