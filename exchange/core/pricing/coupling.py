"""Moves together the prices that arbitrage ties together.

Joint bids turn a price back as soon as it leaves its neighbours', so its own steps never grow. A
coupled step changes no joint bid's gain, and so only the plain bids answer it. There is one for the
level of each island's energy prices, and one for each path with the spreads that its price causes.
"""

import numpy as np

from exchange.core.base.part import Growth, Part
from exchange.core.forward.state import ForwardState
from exchange.core.grid.topology import MAX_EXPORT_KW
from exchange.protocol.base.hours import shift
from exchange.protocol.base.units import BoolArray, IntArray
from iso.grid import PPM

_MOST_ROUNDS = 100


class Coupling(Part[IntArray]):
    """The coupled steps. `rounds` counts those in a row in which the plain bids have asked for a
    rise (+) or a fall (-): of its island's level for each zone, and then of each path's price."""

    def __init__(self, forward: ForwardState) -> None:
        self._forward = forward
        self.restore_unsaved()

    def save(self) -> IntArray:
        return self.rounds

    def restore(self, saved: IntArray) -> None:
        self.rounds = saved

    def restore_unsaved(self) -> None:
        self.rounds = np.zeros_like(self._forward.prices.cents)

    def roll(self) -> None:
        shift(self.rounds)

    def grow(self, growth: Growth) -> None:
        self.rounds = growth.markets(self.rounds)

    def state(self) -> object:
        return self.rounds.any() and self.rounds.tolist()

    def move(self, before_cents: IntArray, is_guarded: BoolArray, awake: BoolArray) -> None:
        """Add to the steps that the energy prices have just made from `before_cents`. Call it while
        the round's bids are still open."""
        forward, rules = self._forward, self._forward.rules
        if (
            not rules.now.coupling_rounds
            or rules.now.price_rule != "adaptive"
            or len(before_cents) < 2
        ):
            return
        supply_kw, demand_kw = forward.unmatched_kw()
        surplus_kw = (supply_kw - demand_kw).clip(-MAX_EXPORT_KW, MAX_EXPORT_KW)
        # Bids that cannot move their own price must not move the others'.
        end_cents = np.where(surplus_kw > 0, rules.cents("price_floor"), rules.cents("price_cap"))
        surplus_kw *= ~is_guarded & (before_cents != end_cents)
        way = self._asked(surplus_kw) * awake
        counted = self.rounds * (self.rounds * way > 0) + way
        # A path is asked only in the rounds in which there are both buyers and sellers.
        is_unasked = (way == 0) & awake
        is_unasked[: len(surplus_kw)] = False
        self.rounds = np.where(is_unasked, self.rounds, counted).clip(-_MOST_ROUNDS, _MOST_ROUNDS)

        late = (np.abs(self.rounds) - rules.now.coupling_rounds + 1).clip(0) * np.abs(way)
        if late.any() and (late := late * self._is_tied()).any():
            growth = np.cumprod([1.0, *[rules.now.step_growth] * _MOST_ROUNDS])
            tick = rules.cents("tick")
            ticks = np.minimum(np.append(0, growth)[late], rules.cents("max_step") // tick)
            self._step(way * np.rint(ticks).astype(np.int64) * tick, surplus_kw)

    def _asked(self, surplus_kw: IntArray) -> IntArray:
        """A level goes against its island's surplus. A path's price goes by the flow that would
        carry the unmatched supply to the unmatched demand, as far as there are both."""
        forward = self._forward
        supply_kw, demand_kw = surplus_kw.clip(0), -surplus_kw.clip(max=0)
        all_supply_kw, all_demand_kw = self._island_sum(supply_kw), self._island_sum(demand_kw)
        met_kw = np.minimum(all_supply_kw, all_demand_kw)
        export_kw = surplus_kw * (
            met_kw / np.where(surplus_kw > 0, all_supply_kw, all_demand_kw).clip(1)
        )
        wanted_kw = forward.grids.flows(np.rint(export_kw).astype(np.int64)) // PPM
        spare_kw, least_kw = forward.pre_open.headroom() // PPM, forward.rules.now.negligible_kw
        rises = (spare_kw <= least_kw) & (wanted_kw > 0)
        falls = ((wanted_kw < 0) | (spare_kw - wanted_kw > least_kw)) & (forward.prices.paths > 0)
        return np.vstack([np.sign(all_demand_kw - all_supply_kw), rises * 1 - falls])

    def _is_tied(self) -> BoolArray:
        """The hours with a live joint bid. In the others, nothing holds a price's steps back."""
        is_tied: BoolArray = self._forward.window.zeros() > 0
        for bid in self._forward.conditional.values():
            if len(bid.leg_set.legs) > 1:
                is_tied |= bid.live_kw > 0
        return is_tied

    def _step(self, cents: IntArray, surplus_kw: IntArray) -> None:
        grids, prices, zones = self._forward.grids, self._forward.prices, len(surplus_kw)
        floor_cents, cap_cents = prices.bounds_cents()
        path_cents = (prices.paths + cents[zones:]).clip(0, cap_cents[zones:]) - prices.paths
        prices.paths += path_cents
        runs = [-x.factors_ppm.T @ path_cents[:, run] for run, x in grids.runs]
        spread_cents = np.hstack(runs) // PPM
        # The zones with most unmatched are those that answer a price most, so they move least.
        weights = (np.abs(surplus_kw) + 1) * grids.is_open
        shares_ppm = weights * PPM // self._island_sum(weights).clip(1)
        spread_cents -= self._island_sum(spread_cents * shares_ppm) // PPM
        tick = self._forward.rules.cents("tick")
        moved = cents[:zones] + (spread_cents + tick // 2) // tick * tick * grids.is_open
        prices.energy[:] = (prices.energy + moved).clip(floor_cents[:zones], cap_cents[:zones])

    def _island_sum(self, values: IntArray) -> IntArray:
        """For each zone, the sum over its island."""
        islands = self._forward.grids.islands()
        sums: IntArray = np.sum([x * (values * x).sum(axis=0) for x in islands], axis=0)
        return sums
