"""How many rounds each open hour has left, and how far its price can move in them."""

import numpy as np

from clients.view import MarketView
from exchange.protocol.base.hours import HOUR, hour_number
from exchange.protocol.base.units import FloatArray
from exchange.protocol.rules import Rules

# A fast clock may slow to this many rounds an hour once the first gate has passed.
_FEWEST_HOURLY_ROUNDS = 2
# A bid must get out, and others must answer it, before the price starts on its way.
_SPARE_ROUNDS = 8
# The share of its moves that a price is trusted to make in one direction.
_TRUSTED_SHARE = 0.6
_MOST_MOVES = 400


class Pace:
    """It goes by the length of the last round, and errs on the side of fewer."""

    def __init__(self, market: MarketView) -> None:
        self._joined = market.first_hour
        self._seq, self._time = market.seq, market.time
        self._round_seconds: float | None = None

    def rounds_left(self, market: MarketView) -> FloatArray | None:
        """None until a round has been timed."""
        rules = market.rules
        if market.seq > self._seq and market.time > self._time:
            seconds = (market.time - self._time).total_seconds()
            self._round_seconds = seconds / (market.seq - self._seq)
            self._seq, self._time = market.seq, market.time
        if self._round_seconds is None:
            return None
        seconds, gates = self._round_seconds, (market.first_hour - self._joined) // HOUR
        hourly = HOUR.total_seconds() / seconds
        if gates < 2 and seconds > 2 * rules.round_seconds:
            hourly = min(hourly, _FEWEST_HOURLY_ROUNDS)
        gate = rules.gate_closure(hour_number(market.first_hour))
        first = (gate - market.time).total_seconds() / seconds
        return (min(first, hourly) if gates else first) + hourly * np.arange(rules.horizon_hours)


def reach_usd(rounds_left: FloatArray, rules: Rules) -> FloatArray:
    """Negative where it is too late to change anything."""
    moves = (rounds_left - _SPARE_ROUNDS) * (1 - rules.sit_out) * _TRUSTED_SHARE
    # Every rule steps by a tick at least.
    growth = rules.step_growth if rules.price_rule == "adaptive" else 1.0
    steps = np.exp((np.arange(_MOST_MOVES) * np.log(growth)).clip(max=30)) * rules.tick
    steps = steps.clip(max=rules.max_step)
    reach = np.interp(moves, np.arange(_MOST_MOVES + 1), [0, *steps.cumsum()])
    return np.where(moves < 0, -1, reach + np.maximum(moves - _MOST_MOVES, 0) * steps[-1])
