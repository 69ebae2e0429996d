"""An hour is named by its UTC start, and numbered from 1970 for arithmetic."""

from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Any

from numpy.typing import NDArray

HOUR = timedelta(hours=1)
INTERVAL_MINUTES = 10
INTERVAL = timedelta(minutes=INTERVAL_MINUTES)
INTERVALS_PER_HOUR = HOUR // INTERVAL
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# Leaves room for the longest strip to end within the years that a datetime can name.
LAST_HOUR = (datetime(9000, 12, 31, 23, tzinfo=UTC) - EPOCH) // HOUR


def hour_number(time: datetime) -> int:
    """The hour that contains `time`."""
    return (time - EPOCH) // HOUR


@lru_cache(maxsize=4096)
def hour_start(number: int) -> datetime:
    return EPOCH + number * HOUR


def interval_number(time: datetime) -> int:
    """The dispatch interval that contains `time`."""
    return (time - EPOCH) // INTERVAL


@lru_cache(maxsize=4096)
def interval_start(number: int) -> datetime:
    return EPOCH + number * INTERVAL


def hour_name(time: datetime) -> str:
    # The two passes through a repeated local hour are equal as keys, so only UTC can be cached.
    return _utc_name(time.astimezone(UTC))


@lru_cache(maxsize=4096)
def _utc_name(time: datetime) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ")


def used_span(values: NDArray[Any]) -> slice:
    """From the first hour that is not zero to the last. There must be one."""
    used = values.astype(bool).tobytes()
    return slice(used.index(1), used.rindex(1) + 1)


def shift(values: NDArray[Any], hours: int = 1) -> None:
    """Drop the first `hours` along the last axis, in place, and open zeros at the far end."""
    if hours:
        kept = max(values.shape[-1] - hours, 0)
        values[..., :kept] = values[..., hours:]
        values[..., kept:] = 0
