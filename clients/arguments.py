"""A caller's numbers and times, as messages carry them."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np
from msgspec import UNSET, UnsetType
from numpy.typing import ArrayLike

from exchange.protocol.messages import Refused
from exchange.protocol.requests import Step


def plain(values: ArrayLike, field: str) -> float | list[float]:
    array = np.asarray(values, dtype=np.float64)
    if array.ndim > 1:
        raise ValueError(f"{field} must be a number or a flat sequence of numbers")
    numbers: float | list[float] = array.tolist()
    return numbers


def strip(values: ArrayLike, field: str) -> list[float]:
    numbers = plain(values, field)
    return numbers if isinstance(numbers, list) else [numbers]


def moment(time: datetime, field: str = "hour") -> datetime:
    if not isinstance(time, datetime) or time.tzinfo is None:
        reason = "must be a datetime with a time zone, such as market.hours[3]"
        raise Refused(f"invalid_{field}", field, reason)
    return time


def read_curve(curve: float | Sequence[Step] | None) -> list[Step] | UnsetType:
    if curve is None:
        return UNSET
    if not isinstance(curve, Sequence):
        return [Step(float(curve))]
    if not all(isinstance(step, Step) for step in curve):
        raise ValueError("curve must be one price, or a list of Step(price, mw)")
    return [
        Step(plain(x.price, "price"), UNSET if x.mw is UNSET else plain(x.mw, "mw")) for x in curve
    ]
