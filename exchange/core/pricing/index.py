"""Index prices: the posted prices, as far as trades bear them out.

A bid moves the posted price whether or not it trades. So what binds those who did not bid comes
from the index: the opening prices of new hours, congestion contracts and imbalances.
"""

import numpy as np

from exchange.core.base.part import Growth, Part
from exchange.core.base.window import overlap
from exchange.core.book.bids import NO_LIMIT
from exchange.core.forward.state import ForwardState
from exchange.core.grid.topology import Route
from exchange.protocol.base.hours import shift
from exchange.protocol.base.units import BoolArray, IntArray, material_kw, to_cents

# By zone and hour: the last traded price, or else the opening one; whether it is a traded one; the
# kW and the value of the trades that are not yet enough to count; and whether it has an index.
_CENTS, _IS_TRADED, _KW, _VALUE, _IS_KEPT = range(5)
# A price comes to rest a tick or two from where it last traded.
_MARGIN_TICKS = 2


class PriceIndex(Part[IntArray]):
    """The price at which each zone last traded a material amount between different participants.
    An hour's *traded range* runs from the lowest of these in an island to the highest."""

    def __init__(self, forward: ForwardState) -> None:
        self._forward = forward
        self.restore_unsaved()

    def save(self) -> IntArray:
        return self._values

    def restore(self, saved: IntArray) -> None:
        self._values = saved

    def restore_unsaved(self) -> None:
        self._values = self._forward.window.zeros(5, len(self._forward.grids.zones))
        self._follow_rules()

    def roll(self) -> None:
        shift(self._values)
        self._follow_rules()

    def grow(self, growth: Growth) -> None:
        self._values = np.array([*map(growth.zones, self._values)])

    def state(self) -> object:
        return self._values.any() and self._values.tolist()

    def open(self, cells: BoolArray) -> None:
        """Take the posted prices of these zones and hours as their opening prices."""
        self._values[:, cells] = 0
        self._follow_rules()

    def observe(self, volume_kw: IntArray) -> None:
        """Count what has traded at the prices that are now posted."""
        self._follow_rules()
        cents, is_traded, kw, value, is_kept = self._values
        if (volume_kw := volume_kw * is_kept).any():
            kw += volume_kw
            value += volume_kw * self._forward.prices.energy
            is_enough, tick = kw >= material_kw(self._size_kw()), self._forward.rules.cents("tick")
            mean = np.rint(value / np.maximum(kw, 1) / tick).astype(np.int64) * tick
            np.copyto(cents, mean, where=is_enough)
            is_traded |= is_enough
            kw[is_enough] = value[is_enough] = 0

    def traded_hours(self) -> BoolArray:
        by_index, by_fills = self._values[_IS_TRADED], self._forward.booking.traded_kw
        traded: BoolArray = np.where(self._values[_IS_KEPT], by_index, by_fills).max(axis=0) > 0
        return traded

    def traded_range(self) -> tuple[IntArray, IntArray]:
        """Where an island has not traded, each zone's range is its opening price. An hour with no
        index has the posted prices."""
        forward, (cents, is_traded, *_, is_kept) = self._forward, self._values
        low, high = cents.copy(), cents.copy()
        margin = _MARGIN_TICKS * forward.rules.cents("tick")
        for inside in forward.grids.islands():
            counts = inside & (is_traded > 0)
            has_traded = inside & counts.any(axis=0)
            np.copyto(low, np.where(counts, cents, NO_LIMIT).min(axis=0) - margin, where=has_traded)
            np.copyto(
                high, np.where(counts, cents, -NO_LIMIT).max(axis=0) + margin, where=has_traded
            )
        floor, cap = forward.rules.cents("price_floor"), forward.rules.cents("price_cap")
        posted = forward.prices.energy
        low, high = (np.where(is_kept, x.clip(floor, cap), posted) for x in (low, high))
        return low, high

    def cents(self) -> IntArray:
        """The index prices, which are the posted ones brought within the traded range."""
        return self._forward.prices.energy.clip(*self.traded_range())

    def real_time_cents(self) -> IntArray:
        """By zone, the closing hour's price where no dispatch sets another. Without real
        congestion an island has one, or unused transmission would be paid a spread that two
        partners had set."""
        forward, cents = self._forward, self.cents()[:, 0]
        if forward.rules.now.index_prices and not forward.backing.is_congested():
            for inside in (x[:, 0] for x in forward.grids.islands() if x[:, 0].any()):
                traded = inside & (self._values[_IS_TRADED, :, 0] > 0)
                ranked = np.sort(cents[traded if traded.any() else inside])
                cents[inside] = ranked[(len(ranked) - 1) // 2]
        return cents

    def contract_cents(self, route: Route, due_kw: int) -> int:
        """What a congestion contract is paid in the closing hour: the posted price of transmission,
        as far as traded index prices differ by as much. Without real congestion it is paid only as
        far as the hour's congestion account covers all that is due."""
        forward, rules = self._forward, self._forward.rules.now
        cents = forward.prices.transmission(*route).item(0)
        if not rules.index_prices:
            return cents
        most = to_cents(rules.price_cap) - to_cents(rules.price_floor)
        if (self._values[_IS_TRADED, :, 0] & forward.grids.zones_with(route[0])).any():
            index = self.cents()[:, 0]
            margin = 2 * _MARGIN_TICKS * to_cents(rules.tick) * (1 if cents > 0 else -1)
            cents = overlap(cents, index.item(route[1]) - index.item(route[0]) + margin)
            if forward.backing.is_congested():
                return cents
        most = min(most, max(forward.congestion.balance().item(0), 0) // due_kw)
        return max(-most, min(cents, most))

    def _size_kw(self) -> int:
        """The most that is held in any open hour, up to the registered plant if there is any."""
        held_kw = int(self._forward.booking.positions.values.clip(0).sum(axis=0).max())
        plant_kw = int(self._forward.backing.plant_kw.values[:, 0].sum())
        return min(held_kw, plant_kw or held_kw)

    def _follow_rules(self) -> None:
        """An hour's index starts from its posted prices."""
        applies, is_kept = self._forward.rules.applies("index_prices"), self._values[_IS_KEPT]
        if (is_kept != applies).any():
            np.copyto(self._values[_CENTS], self._forward.prices.energy, where=is_kept == 0)
            is_kept[:] = 1
            self._values *= applies
