"""The posted price of a firm right, which traders and the exchange must work out alike."""

from collections.abc import Sequence

import numpy as np

from exchange.protocol.base.units import IntArray


def similar_hours(start: int, hours: int, open_hours: int) -> IntArray:
    """For each hour of a strip, as an offset from the first open hour, the open hour that prices
    it: itself, or else the last one at the same time of the week. A window that is shorter than
    a week repeats by the day, or failing that whole."""
    period = next((length for length in (168, 24) if length <= open_hours), open_hours)
    offsets = np.arange(start, start + hours)
    periods_back = np.maximum((offsets - open_hours) // period + 1, 0)
    similar: IntArray = offsets - period * periods_back
    return similar


def hourly_cents(transmission_cents: IntArray, start: int, hours: int) -> IntArray:
    """A price can be negative for a passing reason, such as an outage, so counterflow earns
    nothing in an hour that is not yet open."""
    open_hours = len(transmission_cents)
    cents = transmission_cents[similar_hours(start, hours, open_hours)]
    return np.where(np.arange(start, start + hours) < open_hours, cents, cents.clip(0))


def mean_cents(cents: Sequence[int]) -> int:
    """Rounded up."""
    return -(-sum(cents) // len(cents))
