"""The whole way from a round's unmatched bids to the new energy and path prices."""

from typing import NamedTuple

from exchange.core.forward.state import ForwardState
from exchange.core.pricing.convergence import Convergence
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
        self.opening = Opening(forward)
        self.stall_override = StallOverride(forward)
        self.convergence = Convergence(forward, service_prices)
        self.stepper = PriceStepper(forward.rules, sizes, forward.prices, seed)
        self._forward = forward

    def move(self, staying: BoolArray) -> Moved:
        """Step the prices of the hours that are `staying` open. Call it after the round's match,
        while the bids that are about to be rejected are still open."""
        surplus_kw = net_surplus_kw(self._forward, self._forward.rules.now)
        heeded_kw = self.stall_override.heed(surplus_kw, self.convergence.is_converged)
        pressure = self.stepper.pressure(heeded_kw)
        awake = self.convergence.awake(heeded_kw, pressure)
        pressed = self.stepper.move(heeded_kw, (pressure != 0) & awake & staying)
        return Moved(surplus_kw[: len(self._forward.books)], awake, pressed)

    def state(self) -> list[IntArray]:
        prices, steps = self._forward.prices.cents, self.stepper.last_step
        return [prices, steps, self.stall_override.rounds, *self.convergence.state()]
