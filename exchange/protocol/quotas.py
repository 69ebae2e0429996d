"""How much of a server one participant may use. Every connection is told them on signing in."""

from typing import Annotated

from msgspec import Meta, Struct

# A request counts once more for each time that its length has this many bytes.
BYTES_PER_REQUEST = 4096
# Both make the server write far more than they read.
SIGN_IN_REQUESTS = QUERY_REQUESTS = 100
# A participant that has been quiet may send this long's requests at once.
BURST_SECONDS = 2

_Count = Annotated[int, Meta(ge=1, le=10**9)]


class Quotas(Struct, frozen=True, kw_only=True):
    """The limits on use of the server. All but `total_connections` are for each participant."""

    requests_per_second: Annotated[int, Meta(ge=SIGN_IN_REQUESTS, le=10**9)] = 5_000
    open_bids: _Count = 100_000
    open_strips: _Count = 10_000
    limit_prices: _Count = 20_000
    rights: _Count = 1_000
    connections: _Count = 64
    total_connections: _Count = 4_096
    remembered_ids: _Count = 100_000
    silence_seconds: Annotated[float, Meta(ge=0.1, le=86_400)] = 30.0


class TokenBucket:
    """A rate limit that fills at `rate` a second, up to `size`. Overdrawn, it goes below zero."""

    __slots__ = ("_level", "_time", "rate", "size")

    def __init__(self, rate: float, size: float, now: float) -> None:
        self.rate, self.size = rate, size
        self._level, self._time = size, now

    def take(self, amount: float, now: float) -> float:
        """Return what is left."""
        level = self._level + (now - self._time) * self.rate
        self._level = left = (level if level < self.size else self.size) - amount
        self._time = now
        return left

    def owe(self, amount: float) -> None:
        """Add this to the last `take`."""
        self._level -= amount


def weight(text: str | bytes) -> int:
    return 1 + len(text) // BYTES_PER_REQUEST
