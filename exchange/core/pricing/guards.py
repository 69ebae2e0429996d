"""What keeps an energy price from running away where few bids meet it.

A step stops at resting limits. A price that only bids at the market are pushing climbs over the
time left to its gate. A price that nobody is pushing returns to the range at which its hour traded.
"""

from datetime import datetime, timedelta

import numpy as np
from msgspec import Struct

from exchange.core.base.part import Growth, Part
from exchange.core.book.bids import NO_LIMIT
from exchange.core.book.book import BookSide
from exchange.core.forward.state import ForwardState
from exchange.protocol.base.hours import EPOCH, shift
from exchange.protocol.base.units import BoolArray, IntArray

_MINUTE = timedelta(minutes=1)
# A price is free within this many ticks of where a climb began, or of the traded range.
_FREE_TICKS = 4
# A climb reaches the cap after this share of the time to the gate, or this long before the gate.
_CLIMB_SHARE, _LAST_MINUTES = 0.75, 3
# A step stops once the limits that it has reached would clear one part in this many of the surplus.
# To stop at every limit would take a round for each in a deep book.
_STOP_PARTS = 4


class _Saved(Struct):
    """The climbs in a checkpoint."""

    climbs: IntArray
    due: datetime | None


class StepGuards(Part[_Saved]):
    """The limits on the next step of each energy price. `due` is when they next widen, if a price
    is waiting for that. Each climb has a direction, and the minute and the price of its start."""

    def __init__(self, forward: ForwardState) -> None:
        self.due: datetime | None = None
        self._forward = forward
        self.restore_unsaved()

    def save(self) -> _Saved:
        return _Saved(self._climbs, self.due)

    def restore(self, saved: _Saved) -> None:
        self._climbs, self.due = saved.climbs, saved.due

    def restore_unsaved(self) -> None:
        self._climbs = self._forward.window.zeros(3, len(self._forward.grids.zones))

    def roll(self) -> None:
        shift(self._climbs)

    def grow(self, growth: Growth) -> None:
        self._climbs = np.array([*map(growth.zones, self._climbs)])

    def state(self) -> object:
        return self._climbs.any() and self._climbs.tolist()

    def climb(self, time: datetime, volume_kw: IntArray) -> tuple[IntArray, IntArray]:
        """The way that bids at the market alone are pushing each price, if they are, and how far it
        may go by now. A climb starts again with each trade. It does not wait for a resting
        limit."""
        forward, (way, since, start_cents) = self._forward, self._climbs
        pushed = np.array(
            [
                _is_alone(x.buyers, x.sellers) * 1 - _is_alone(x.sellers, x.buyers)
                for x in forward.books
            ]
        ) * forward.rules.applies("guarded_steps")
        minute, posted = (time - EPOCH) // _MINUTE, forward.prices.energy
        is_new = (pushed != way) | (volume_kw > 0)
        way[:] = pushed
        since[:] = np.where(is_new, minute, since) * (way != 0)
        start_cents[:] = np.where(is_new, posted, start_cents) * (way != 0)
        self.due = None
        if not way.any():
            return way, posted

        setting, hours = forward.rules.cents, forward.window.first + np.arange(posted.shape[1])
        left = 60 * hours - forward.rules.now.gate_closure_minutes - since
        minutes = np.minimum(left * _CLIMB_SHARE, left - _LAST_MINUTES)
        share = np.where(minutes > 0, (minute - since) / np.maximum(minutes, 0.5), 1).clip(0, 1)
        end_cents = np.where(way > 0, setting("price_cap"), setting("price_floor"))
        ticks = (np.abs(end_cents - start_cents) * share / setting("tick")).astype(np.int64)
        reach = way * start_cents + (ticks + _FREE_TICKS) * setting("tick")
        limit = self._first_limits(np.where(way != 0, end_cents, posted), np.ones_like(way))
        reach = np.maximum(
            np.maximum(reach, way * posted), np.where(limit < NO_LIMIT, limit, reach)
        )
        if ((reach < way * end_cents) & (way != 0)).any():
            self.due = EPOCH + (minute + 1) * _MINUTE
        return way, way * reach

    def retreat(
        self, is_idle: BoolArray, low_cents: IntArray, high_cents: IntArray
    ) -> tuple[IntArray, IntArray]:
        """The way back to the traded range for each idle price that is well outside it, and how far
        it may go. It stops short of a resting limit, whose bid would only push it out again."""
        posted, tick = self._forward.prices.energy, self._forward.rules.cents("tick")
        home = posted.clip(low_cents - _FREE_TICKS * tick, high_cents + _FREE_TICKS * tick)
        home = np.where(is_idle, home, posted)
        way = np.sign(home - posted)
        if way.any():
            reach = np.minimum(way * home, self._first_limits(home, np.ones_like(way)) - tick)
            way *= reach > way * posted
            home = way * reach
        return way, home

    def stop_at_limits(self, before_cents: IntArray, surplus_kw: IntArray) -> None:
        """Shorten the steps that the posted prices have just made from `before_cents`."""
        posted, rules = self._forward.prices.energy, self._forward.rules
        is_long = np.abs(posted - before_cents) > rules.cents("tick")
        if (is_long := is_long & rules.applies("guarded_steps")).any():
            after, posted[:] = posted.copy(), before_cents
            needed_kw = -(-np.abs(surplus_kw) // _STOP_PARTS)
            limit = self._first_limits(np.where(is_long, after, posted), needed_kw)
            way = np.sign(after - posted)
            posted[:] = np.where(limit < way * after, way * limit, after)

    def _first_limits(self, target_cents: IntArray, needed_kw: IntArray) -> IntArray:
        """On the way from each posted price to its target, the first tick at which the resting bids
        that have come to life or dropped out add up to `needed_kw`. It is negated where the way is
        down, and is NO_LIMIT where there is none."""
        forward, found = self._forward, np.full_like(target_cents, NO_LIMIT)
        for zone in (target_cents != forward.prices.energy).any(axis=1).nonzero()[0].tolist():
            book, posted, target = (
                forward.books[zone],
                forward.prices.energy[zone],
                target_cents[zone],
            )
            way, levels = np.sign(target - posted), []
            low = np.where(way != 0, np.minimum(posted, target), NO_LIMIT)
            for side, sign in ((book.buyers, 1), (book.sellers, -1)):
                cents, columns, kw = side.depth.between(low, np.maximum(posted, target))
                # A buyer is live at its limit, and so drops out a cent above it.
                levels.append([way[columns] * cents + (way[columns] == sign), columns, kw])
            cents, columns, kw = np.concatenate(levels, axis=1)
            ahead = ((way * posted)[columns] < cents).nonzero()[0]
            ahead = ahead[np.lexsort((cents[ahead], columns[ahead]))]
            cents, columns, total_kw = cents[ahead], columns[ahead], kw[ahead].cumsum()
            earlier_kw = (total_kw - kw[ahead])[columns.searchsorted(columns)]
            enough = total_kw - earlier_kw >= needed_kw[zone, columns]
            tick = forward.rules.cents("tick")[columns[enough]]
            np.minimum.at(found[zone], columns[enough], -(-cents[enough] // tick) * tick)
        return found


def _is_alone(side: BookSide, other: BookSide) -> BoolArray:
    """Whether all the live bids of a side are at the market, and the other has none."""
    alone: BoolArray = (side.live_kw > 0) & (side.live_kw == side.depth.at_market_kw)
    alone &= other.live_kw == 0
    return alone
