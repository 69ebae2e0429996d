"""Each participant's share of the server, over all its connections.

The rate limit is a ceiling. Well below it, a participant who keeps the server busy gives way to
any who do not, so that their bids never queue behind a flood.
"""

import asyncio

from exchange.protocol.quotas import BURST_SECONDS, Quotas, TokenBucket

# One is busy who takes more than this share of the server's time, for more than a moment.
_BUSY_SHARE, _MOMENT_SECONDS = 0.1, 0.005
# Reading a request and answering it, beyond what the engine measures.
_CARRYING_SECONDS = 0.0001
# A participant who is not busy is given way to for this long after its last request.
_ACTIVE_SECONDS = 2.0
_LEAST_PAUSE_SECONDS = 0.01
# A pause makes nobody quiet. If it did, the busy would give way to each other and none be served.
_CALMING_SECONDS = 0.25
# A busy participant's requests are read this many at a time, even with nobody to give way to.
_TURN_LENGTH = 64


class Allowance:
    """The requests, and the seconds of the server's time, that one participant has left."""

    def __init__(self, quotas: Quotas, now: float) -> None:
        rate = quotas.requests_per_second
        self.requests = TokenBucket(rate, BURST_SECONDS * rate, now)
        self.seconds = TokenBucket(_BUSY_SHARE, _MOMENT_SECONDS, now)
        self.in_turn = 0
        self.calm_from = now


class RateLimits:
    """Every participant's allowance, and the pauses by which the busy give way."""

    def __init__(self, quotas: Quotas) -> None:
        self._quotas = quotas
        self._now = asyncio.get_running_loop().time
        self._allowances: dict[str, Allowance] = {}
        # Those who were not busy at their last request, and when that was; the latest last.
        self._quiet: dict[Allowance, float] = {}

    def of(self, participant: str) -> Allowance:
        if participant not in self._allowances:
            self._allowances[participant] = Allowance(self._quotas, self._now())
        return self._allowances[participant]

    async def take_turn(self, allowance: Allowance, requests: int, began: float) -> None:
        """Charge for requests that were read since `began`, and pause if others should go first."""
        now, quiet = self._now(), self._quiet
        left = allowance.seconds.take(now - began + requests * _CARRYING_SECONDS, now)
        quiet.pop(allowance, None)
        if left >= 0:
            if now >= allowance.calm_from:
                quiet[allowance] = now
        elif quiet and now - next(reversed(quiet.values())) < _ACTIVE_SECONDS:
            pause = max(-left / _BUSY_SHARE, _LEAST_PAUSE_SECONDS)
            allowance.calm_from = now + pause + _CALMING_SECONDS
            await asyncio.sleep(pause)
        else:
            allowance.calm_from = now + _CALMING_SECONDS
            # What it uses while nobody else wants the server is not held against it.
            if left < -_MOMENT_SECONDS:
                allowance.seconds.owe(left + _MOMENT_SECONDS)
            allowance.in_turn += requests
            if allowance.in_turn >= _TURN_LENGTH:
                allowance.in_turn = 0
                await asyncio.sleep(0)
