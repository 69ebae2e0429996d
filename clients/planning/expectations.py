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

from clients.planning.guessed_depth import GuessedDepth
from clients.planning.residual import Residual, Slope, Supply, read_depth
from clients.view import MarketView
from exchange.protocol.base.hours import HOUR, hour_number, shift
from exchange.protocol.base.units import KW_PER_MW, BoolArray, FloatArray
from exchange.protocol.rules import Rules
from exchange.protocol.services import UPWARD

# An hour is mature after this many rounds, or this share of all that it has.
_MATURING_ROUNDS = 220
_MATURING_SHARE = 0.65
_YOUNG_SHARE = 0.4
# The unseen response to a doubling of the price, as a share of the depth: first, and last.
_FIRST_RESPONSE, _LAST_RESPONSE = 1.0, 0.003
# It falls slowly at first, since that is when the large units decide.
_LINGERING = 1.6
# Each round, the expected price goes this share of the way to where it would clear.
_LEARNING = 0.06
# With no depth: the share of the way that the smoothed price goes to the posted one in a round, and
# the response to a doubling of the price as a share of the load, first and last.
_SMOOTHING = 0.05
_BLIND_FIRST, _BLIND_LAST = 1.0, 0.2
# The chance that a bot plans in a round: while some hour is maturing, and after.
_TURN_CHANCE, _LATE_CHANCE = 0.1, 0.025
_MOST_HASTE = 3.0
# The depth is incomplete for this many rounds after a pre-open, and after a reserve was short.
_OPENING_ROUNDS, _OFFER_ROUNDS = 15, 4
_LEAST_PRICE_TICKS = 20
# A price of this many times the expected one is a spike.
_SPIKE_FACTOR = 1.5
# A fast clock may slow to this many rounds an hour once the first gate has passed.
_FEWEST_HOURLY_ROUNDS = 2
# A bid must get out, and others must answer it, before the price starts on its way.
_SPARE_ROUNDS = 8
# A stop that others do not make up for takes this many rounds to notice and to undo.
_UNDOING_ROUNDS = 30
# The share of its moves that a price is trusted to make in one direction.
_TRUSTED_SHARE = 0.6
_MOST_MOVES = 400

_shared: "WeakKeyDictionary[MarketView, dict[bool, Expectations]]" = WeakKeyDictionary()


def expectations(market: MarketView, reads_depth: bool = True) -> "Expectations":
    """The view's up-to-date expectations. They follow from the feed alone, so bots share them."""
    if (found := _shared.setdefault(market, {}).get(reads_depth)) is None:
        found = _shared[market][reads_depth] = Expectations(market, reads_depth)
    found.follow(market)
    return found


def _usual_price(prices: FloatArray, market: MarketView) -> float:
    return max(float(np.median(prices)), _LEAST_PRICE_TICKS * market.rules.tick)


class Pace:
    """An estimate of the rounds that each hour has left, from the last round's length. It errs
    low."""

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
    """How far each price can still move; negative where it is too late to change anything."""
    moves = (rounds_left - _SPARE_ROUNDS) * (1 - rules.sit_out) * _TRUSTED_SHARE
    # Every rule steps by a tick at least.
    growth = rules.step_growth if rules.price_rule == "adaptive" else 1.0
    steps = np.exp((np.arange(_MOST_MOVES) * np.log(growth)).clip(max=30)) * rules.tick
    steps = steps.clip(max=rules.max_step)
    reach = np.interp(moves, np.arange(_MOST_MOVES + 1), [0, *steps.cumsum()])
    return np.where(moves < 0, -1, reach + np.maximum(moves - _MOST_MOVES, 0) * steps[-1])


class Expectations:
    """A forecast of each open hour. `turn_chance` is the chance that a bot plans in a round,
    `reach_usd` is how far each price can still move, and `can_undo` is where a change could still
    be taken back. `guess` stands in for the depth, for bots that do not read it."""

    def __init__(self, market: MarketView, reads_depth: bool = True) -> None:
        self.guess = None if reads_depth else GuessedDepth(market)
        self.turn_chance = 0.0
        self.reach_usd = np.full(market.rules.horizon_hours, -1.0)
        self.can_undo = self.reach_usd > 0
        self._pace = Pace(market)
        self._seq, self._first_hour = market.seq, market.first_hour
        self._depth: dict[str, Residual] | None = None
        self._expected: dict[str, FloatArray] = {}
        self._smoothed: dict[str, FloatArray] = {}
        # From 0 to 1. Hours that traded before the bot came are taken as mature.
        traded_mw = np.sum([market.series("traded_mw", zone) for zone in market.zones], axis=0)
        self._maturity = (traded_mw > 0) * 1.0
        self._age = np.zeros_like(self._maturity)
        self._unsettled = np.zeros_like(self._maturity)

    @property
    def late_chance(self) -> float:
        """The chance that a bot plans its mature hours too. Each change there is a large part of
        what is left to gain, and two at once undo each other."""
        return min(_LATE_CHANCE, self.turn_chance)

    @property
    def is_young(self) -> BoolArray:
        """The hours whose prices may still be on their way from the opening ones."""
        return np.asarray(self._maturity < _YOUNG_SHARE)

    @property
    def is_maturing(self) -> BoolArray:
        return np.asarray(self._maturity < 1)

    @property
    def is_unsettled(self) -> BoolArray:
        """The hours whose depth shows shortages that will not last: power has yet to be carried
        between the zones after a pre-open, or many plants are offering the same reserve."""
        return np.asarray((self._unsettled > 0) & (self._unsettled <= _OPENING_ROUNDS))

    @property
    def is_opening(self) -> BoolArray:
        """The hours that are in their pre-open, or have just left it."""
        return np.asarray(self._unsettled > _OFFER_ROUNDS)

    def residual(self, market: MarketView, zones: Mapping[str, FloatArray]) -> Residual:
        """The residual supply for a resource in these zones, each with its share by hour."""
        parts = [self._residual(market, zone) for zone in zones]
        if len(parts) == 1:
            return parts[0]
        fields = ("excess_mw", "shown_mw", "expected", "unseen_mw_per_usd")
        mixed = (
            sum(getattr(part, name) * x for part, x in zip(parts, zones.values(), strict=True))
            for name in fields
        )
        return replace(parts[0], **dict(zip(fields, map(np.asarray, mixed), strict=True)))

    def without_depth(self, market: MarketView, zones: Mapping[str, FloatArray]) -> Slope:
        """What stands in for the depth where nobody shows any. A bot comes to expect less of the
        others, so that in the end a change must gain more than it moves the price."""
        parts = (self._smoothed.get(x, market.prices(x)) * share for x, share in zones.items())
        prices = np.sum([*parts], axis=0)
        response = _BLIND_FIRST * (_BLIND_LAST / _BLIND_FIRST) ** self._maturity
        return Slope(prices, response * market.rules.size_mw / _usual_price(prices, market))

    def spike_price(self, market: MarketView, zones: Mapping[str, FloatArray]) -> FloatArray:
        """A price that is not likely to last, or infinity in a mature hour. It takes few values, so
        that a bid at it need seldom be replaced."""
        parts = (self._expected.get(x, market.prices(x)) * share for x, share in zones.items())
        expected = np.sum([*parts], axis=0)
        steps = np.ceil(2 * np.log2(_SPIKE_FACTOR * expected.clip(_usual_price(expected, market))))
        return np.where(self.is_maturing, np.exp2(steps / 2), np.inf)

    def follow(self, market: MarketView) -> None:
        if not (rounds := market.seq - self._seq):
            return
        closed = (market.first_hour - self._first_hour) // HOUR
        self._seq, self._first_hour, self._depth = market.seq, market.first_hour, None
        for values in (
            self._maturity,
            self._age,
            self._unsettled,
            *self._expected.values(),
            *self._smoothed.values(),
        ):
            shift(values, closed)
        self._count_unsettled(market, rounds)
        if self.guess:
            self.guess.follow(market, closed)
        if (rounds_left := self._pace.rounds_left(market)) is None:
            return
        self.reach_usd = reach_usd(rounds_left, market.rules)
        self.can_undo = rounds_left > _UNDOING_ROUNDS
        is_new = self._age == 0
        self._age += rounds
        lifetime = ((self._age + rounds_left) * _MATURING_SHARE).clip(1, _MATURING_ROUNDS)
        self._maturity = np.maximum(self._maturity, self._age / lifetime).clip(max=1)

        maturing = self.is_maturing
        if maturing.any():
            shown_mw = np.sum([x.shown_mw for x in self._read(market).values()], axis=0)
            maturing &= (shown_mw > 0) | market.is_pre_open
        haste = (_MATURING_ROUNDS / lifetime).clip(max=_MOST_HASTE)
        self.turn_chance = _TURN_CHANCE * haste[maturing].max() if maturing.any() else _LATE_CHANCE
        for zone in market.zones:
            posted = market.prices(zone)
            smoothed = np.where(is_new, posted, self._smoothed.get(zone, posted))
            most = np.abs(smoothed).clip(_usual_price(smoothed, market))
            self._smoothed[zone] = smoothed + (posted - smoothed).clip(-most, most) * _SMOOTHING
            self._expected[zone] = expected = np.where(
                is_new, posted, self._expected.get(zone, posted)
            )
            if maturing.any():
                clearing = self._residual(market, zone).outcome(Supply(0 * posted)).price
                expected += (clearing - expected) * _LEARNING * haste * maturing

    def _count_unsettled(self, market: MarketView, rounds: int) -> None:
        left, least_mw = (self._unsettled - rounds).clip(0), market.rules.negligible_kw / KW_PER_MW
        for name in (x.name for x in market.services if x.service in UPWARD):
            is_short = market.series("service_surplus_mw", name) < -least_mw
            left = np.maximum(left, _OFFER_ROUNDS * is_short)
        self._unsettled = np.where(market.is_pre_open, _OPENING_ROUNDS + 1, left)

    def _read(self, market: MarketView) -> dict[str, Residual]:
        self._depth = self._depth or (self.guess.read if self.guess else read_depth)(market)
        return self._depth

    def _residual(self, market: MarketView, zone: str) -> Residual:
        residual = self._read(market)[zone]
        expected = self._expected.get(zone, residual.expected)
        usual = np.average(np.abs(expected), weights=residual.shown_mw.clip(0) + 1e-9)
        scale = residual.shown_mw / max(usual, _LEAST_PRICE_TICKS * market.rules.tick)
        progress = self._maturity**_LINGERING
        response = _FIRST_RESPONSE * (_LAST_RESPONSE / _FIRST_RESPONSE) ** progress
        unseen = scale * response * self.is_maturing
        return replace(residual, expected=expected, unseen_mw_per_usd=unseen)
