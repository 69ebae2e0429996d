"""The whole way from a round's unmatched bids to the new energy and path prices."""

from datetime import datetime
from typing import NamedTuple

import numpy as np

from exchange.core.forward.state import ForwardState
from exchange.core.pricing.convergence import Convergence
from exchange.core.pricing.coupling import Coupling
from exchange.core.pricing.guards import StepGuards
from exchange.core.pricing.index import PriceIndex
from exchange.core.pricing.opening import Opening
from exchange.core.pricing.price_rules import StepSizes
from exchange.core.pricing.stall_override import StallOverride
from exchange.core.pricing.stepper import Prices, PriceStepper
from exchange.core.pricing.surplus import net_surplus_kw
from exchange.protocol.base.units import BoolArray, IntArray


class Moved(NamedTuple):
    """What a round did to the prices: the net bid surplus by zone, the hours that have not
    converged, and whether any price was pressed to move."""

    surplus_kw: IntArray
    awake: BoolArray
    pressed: bool


class PriceFormation:
    """The parts that decide the energy and path prices, and the order in which they act."""

    def __init__(
        self, forward: ForwardState, service_prices: Prices, sizes: StepSizes, seed: int
    ) -> None:
        self.index = PriceIndex(forward)
        self.guards = StepGuards(forward)
        self.opening = Opening(forward, self.index)
        self.stall_override = StallOverride(forward)
        self.coupling = Coupling(forward)
        self.convergence = Convergence(forward, service_prices)
        self.stepper = PriceStepper(forward.rules, sizes, forward.prices, seed)
        self._forward = forward

    def move(self, time: datetime, staying: BoolArray) -> Moved:
        """Step the prices of the hours that are `staying` open. Call it after the round's match,
        while the bids that are about to be rejected are still open."""
        forward, zones = self._forward, len(self._forward.books)
        surplus_kw = net_surplus_kw(forward, forward.rules.now)
        heeded_kw = self.stall_override.heed(surplus_kw, self.convergence.is_converged).copy()
        before_cents = forward.prices.energy.copy()
        way, end_cents = self._guard(time, heeded_kw[:zones])
        pressure = self.stepper.pressure(heeded_kw)
        is_guarded = (way != 0) & (pressure[:zones] == way)
        pressure[:zones] *= ~is_guarded | (way * before_cents < way * end_cents)
        awake = self.convergence.awake(heeded_kw, pressure)
        pressed = self.stepper.move(heeded_kw, (pressure != 0) & awake & staying)
        # Coupled steps would keep prices that have been found from coming to rest.
        self.coupling.move(before_cents, way != 0, awake & staying & self.convergence.is_searching)
        is_beyond = is_guarded & (way * forward.prices.energy > way * end_cents)
        np.copyto(forward.prices.energy, end_cents, where=is_beyond)
        self.guards.stop_at_limits(before_cents, heeded_kw[:zones])
        return Moved(surplus_kw[:zones], awake, pressed)

    def _guard(self, time: datetime, surplus_kw: IntArray) -> tuple[IntArray, IntArray]:
        """The way in which each energy price is held back, if it is, and the furthest that it may
        go. A price that is to return is given a kW of surplus, so that it steps as any other."""
        forward, volume_kw = self._forward, self._forward.booking.take_volume_kw()
        self.index.observe(volume_kw)
        way, end_cents = self.guards.climb(time, volume_kw)
        may_climb = (way * surplus_kw < 0) & (way * forward.prices.energy < way * end_cents)
        self.convergence.wake((may_climb.any(axis=0)) & self.convergence.is_converged)
        is_idle = (surplus_kw == 0) & (way == 0) & forward.grids.is_open
        if forward.pre_open.held is not None:
            is_idle &= ~forward.pre_open.held
        back, home_cents = self.guards.retreat(is_idle, *self.index.traded_range())
        surplus_kw -= back
        return way + back, np.where(back != 0, home_cents, end_cents)

    def state(self) -> list[IntArray]:
        prices, steps = self._forward.prices.cents, self.stepper.last_step
        return [prices, steps, self.stall_override.rounds, *self.convergence.state()]
