"""The prices now posted."""

import numpy as np

from exchange.core.bids import Shape
from exchange.core.window import Window
from exchange.protocol.requests import Energy, Leg
from exchange.protocol.units import IntArray
from iso.grid import Grid
from iso.pricing import delivery_cents


class PostedPrices:
    """`cents` has a row for each market: energy by zone, then the directed paths."""

    def __init__(self, grid: Grid, window: Window, opening_cents: int) -> None:
        self._factors_ppm = grid.directed_factors_ppm()
        self._zone_index = {zone: z for z, zone in enumerate(grid.zones)}
        zones = len(grid.zones)
        self.cents = window.zeros(zones + len(self._factors_ppm))
        self.energy = self.cents[:zones]
        self.paths = self.cents[zones:]
        self.energy[:] = opening_cents
        self.delivery = window.zeros(zones)

    def price_transmission(self) -> None:
        """Bring zone-to-zone prices into line, after path prices have changed."""
        self.delivery = delivery_cents(self._factors_ppm, self.paths)

    def transmission(self, source: int, sink: int) -> IntArray:
        cents: IntArray = self.delivery[sink] - self.delivery[source]
        return cents

    def leg(self, leg: Leg) -> IntArray:
        if isinstance(leg, Energy):
            cents: IntArray = self.energy[self._zone_index[leg.zone]]
            return cents
        return self.transmission(self._zone_index[leg.source], self._zone_index[leg.sink])

    def cost(self, shape: Shape) -> IntArray:
        """What one MWh of every leg costs the bidder, before fees."""
        cents = self.transmission(*shape.route) if shape.route else np.zeros_like(self.energy[0])
        if shape.buy_zone is not None:
            cents += self.energy[shape.buy_zone]
        if shape.sell_zone is not None:
            cents -= self.energy[shape.sell_zone]
        return cents
