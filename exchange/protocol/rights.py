"""The posted price of a firm right, which traders and the exchange must work out alike."""

import numpy as np

from exchange.protocol.units import IntArray


def similar_hours(start: int, hours: int, open_hours: int) -> IntArray:
    """For each hour of a strip, as an offset from the first open hour, the open hour that prices
    it: itself, or else the last one at the same time of the week. A window that is shorter than
    a week repeats by the day, or failing that whole."""
    period = next((length for length in (168, 24) if length <= open_hours), open_hours)
    offsets = np.arange(start, start + hours)
    periods_back = np.maximum((offsets - open_hours) // period + 1, 0)
    similar: IntArray = offsets - period * periods_back
    return similar


def right_price_cents(transmission_cents: IntArray, start: int, hours: int) -> int:
    """The mean over the strip, rounded up so that reselling it hour by hour gains nothing."""
    total = int(transmission_cents[similar_hours(start, hours, len(transmission_cents))].sum())
    return -(-total // hours)
