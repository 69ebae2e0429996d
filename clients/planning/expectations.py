"""What a bot expects of each open hour, given that the others are planning too.

Depth shows what running plants would do, and nothing of those that could start or stop. A plant
that trusts it alone never gives way to a better one, since leaving looks like a shortage. So in a
new hour a bot takes prices as given: it expects others to make up for whatever it does, at an
expected price that rises while the depth is short and falls while it is long. As the hour ages it
expects less of them, and at last goes by the depth alone. Taken together, the bots then carry out
the method of multipliers on the unit commitment problem, followed by a local search.
"""

from collections.abc import Mapping
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from clients.planning.pace import Pace, reach_usd
from clients.planning.residual import Residual, Supply, read_depth
from clients.view import MarketView
from exchange.protocol.base.hours import HOUR, shift
from exchange.protocol.base.units import BoolArray, FloatArray

# An hour is settled after this many rounds, or this share of all that it has.
_SETTLING_ROUNDS = 220
_SETTLING_SHARE = 0.65
_YOUNG_SHARE = 0.25
# The unseen response to a doubling of the price, as a share of the depth: first, and last.
_FIRST_RESPONSE, _LAST_RESPONSE = 1.0, 0.003
# Each round, the expected price goes this share of the way to where it would clear.
_LEARNING = 0.1
# The chance that a bot plans in a round: while some hour is unsettled, and after.
_TURN, _SETTLED_TURN = 0.1, 0.04
_MOST_HASTE = 3.0
_LEAST_PRICE_TICKS = 20

_shared: "WeakKeyDictionary[MarketView, Expectations]" = WeakKeyDictionary()


def expectations(market: MarketView) -> "Expectations":
    """They follow from the public feed alone, so bots that share a view share the work."""
    if (found := _shared.get(market)) is None:
        found = _shared[market] = Expectations(market)
    found.follow(market)
    return found


class Expectations:
    """`turn_chance` staggers the planning, and `reach_usd` is how far each price can still move."""

    def __init__(self, market: MarketView) -> None:
        self.turn_chance = 0.0
        self.reach_usd = np.full(market.rules.horizon_hours, -1.0)
        self._pace = Pace(market)
        self._seq, self._first_hour = market.seq, market.first_hour
        self._depth: dict[str, Residual] | None = None
        self._expected: dict[str, FloatArray] = {}
        # From 0 to 1. Hours that traded before the bot came are taken as settled.
        traded_mw = np.sum([market.series("traded_mw", zone) for zone in market.zones], axis=0)
        self._settled = (traded_mw > 0) * 1.0
        self._age = np.zeros_like(self._settled)

    @property
    def is_young(self) -> BoolArray:
        """The hours whose prices may still be on their way from the opening ones."""
        return np.asarray(self._settled < _YOUNG_SHARE)

    @property
    def is_cooling(self) -> BoolArray:
        return np.asarray(self._settled < 1)

    def residual(self, market: MarketView, zones: Mapping[str, FloatArray]) -> Residual:
        """For a resource that lies in these zones, each with its share by hour."""
        parts = [self._residual(market, zone) for zone in zones]
        if len(parts) == 1:
            return parts[0]
        fields = ("excess_mw", "shown_mw", "expected", "unseen_mw_per_usd")
        mixed = (
            sum(getattr(part, name) * x for part, x in zip(parts, zones.values(), strict=True))
            for name in fields
        )
        return Residual(parts[0].prices, *map(np.asarray, mixed))

    def follow(self, market: MarketView) -> None:
        if not (rounds := market.seq - self._seq):
            return
        closed = (market.first_hour - self._first_hour) // HOUR
        self._seq, self._first_hour, self._depth = market.seq, market.first_hour, None
        for values in (self._settled, self._age, *self._expected.values()):
            shift(values, closed)
        if (rounds_left := self._pace.rounds_left(market)) is None:
            return
        self.reach_usd = reach_usd(rounds_left, market.rules)
        is_new = self._age == 0
        self._age += rounds
        lifetime = ((self._age + rounds_left) * _SETTLING_SHARE).clip(1, _SETTLING_ROUNDS)
        self._settled = np.maximum(self._settled, self._age / lifetime).clip(max=1)

        unsettled = self.is_cooling
        if unsettled.any():
            shown_mw = np.sum([x.shown_mw for x in self._read(market).values()], axis=0)
            unsettled &= shown_mw > 0
        haste = (_SETTLING_ROUNDS / lifetime).clip(max=_MOST_HASTE)
        self.turn_chance = _TURN * haste[unsettled].max() if unsettled.any() else _SETTLED_TURN
        for zone in market.zones:
            posted = market.prices(zone)
            self._expected[zone] = expected = np.where(
                is_new, posted, self._expected.get(zone, posted)
            )
            if unsettled.any():
                clearing = self._residual(market, zone).outcome(Supply(0 * posted)).price
                expected += (clearing - expected) * _LEARNING * haste * unsettled

    def _read(self, market: MarketView) -> dict[str, Residual]:
        self._depth = self._depth or read_depth(market)
        return self._depth

    def _residual(self, market: MarketView, zone: str) -> Residual:
        residual = self._read(market)[zone]
        expected = self._expected.get(zone, residual.expected)
        usual = np.average(np.abs(expected), weights=residual.shown_mw.clip(0) + 1e-9)
        scale = residual.shown_mw / max(usual, _LEAST_PRICE_TICKS * market.rules.tick)
        response = _FIRST_RESPONSE * (_LAST_RESPONSE / _FIRST_RESPONSE) ** self._settled
        unseen = scale * response * self.is_cooling
        return replace(residual, expected=expected, unseen_mw_per_usd=unseen)
