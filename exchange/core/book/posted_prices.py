"""The prices now posted."""

import numpy as np
from msgspec import Struct

from exchange.core.base.part import Growth, Part
from exchange.core.base.rule_book import RuleBook
from exchange.core.base.window import Window
from exchange.core.book.bids import LegSet
from exchange.core.grid.topology import Grids
from exchange.protocol.base.hours import shift
from exchange.protocol.base.units import CENTS_PER_USD, IntArray
from exchange.protocol.requests import Energy, Leg, Transmission
from iso.grid import delivery_cents


class _Saved(Struct):
    """The posted prices in a checkpoint."""

    cents: IntArray
    delivery_cents: IntArray


class PostedPrices(Part[_Saved]):
    """The posted energy and path prices. `cents` has a row for each market: energy by zone, then
    the directed paths."""

    def __init__(self, grids: Grids, window: Window, rules: RuleBook) -> None:
        self._rules = rules
        self._grids = grids
        self._zone_index = grids.zones
        self._adopt(window.zeros(len(grids.zones) + 2 * len(grids.paths)))
        self.energy[:] = rules.cents("opening_price")
        self.delivery = window.zeros(len(grids.zones))
        self._usd: dict[int, tuple[bytes, list[float]]] = {}

    def save(self) -> _Saved:
        return _Saved(self.cents, self.delivery)

    def restore(self, saved: _Saved) -> None:
        self._adopt(saved.cents)
        self.delivery = saved.delivery_cents

    def roll(self) -> None:
        shift(self.cents)

    def grow(self, growth: Growth) -> None:
        self._adopt(growth.markets(self.cents))
        self.delivery = growth.zones(self.delivery)

    def bounds_cents(self) -> tuple[IntArray, IntArray]:
        setting = self._rules.cents
        is_energy = np.arange(len(self.cents))[:, None] < len(self.energy)
        cap = np.where(is_energy, setting("price_cap"), setting("path_price_cap"))
        return np.where(is_energy, setting("price_floor"), 0), cap

    def price_transmission(self) -> None:
        """Bring zone-to-zone prices into line, after path prices or factors have changed."""
        runs = [delivery_cents(x.factors_ppm, self.paths[:, run]) for run, x in self._grids.runs]
        self.delivery = np.hstack(runs) * self._grids.is_open

    def energy_usd(self, zone: int) -> list[float]:
        """Kept until the zone's prices move, since every fill of a strip lists them."""
        cents, known = self.energy[zone], self._usd.get(zone)
        if known is None or known[0] != cents.tobytes():
            known = self._usd[zone] = cents.tobytes(), (cents / CENTS_PER_USD).tolist()
        return known[1]

    def transmission(self, source: int, sink: int) -> IntArray:
        cents: IntArray = self.delivery[sink] - self.delivery[source]
        return cents

    def leg(self, leg: Leg) -> IntArray:
        if isinstance(leg, Energy):
            cents: IntArray = self.energy[self._zone_index[leg.zone]]
            return cents
        assert isinstance(leg, Transmission)
        return self.transmission(self._zone_index[leg.source], self._zone_index[leg.sink])

    def cost(self, leg_set: LegSet) -> IntArray:
        """What one MWh of every leg costs the bidder, before fees."""
        if leg_set.route is None:
            cents: IntArray = self.energy[leg_set.zone]
            return cents.copy() if leg_set.sign > 0 else -cents
        cents = self.transmission(*leg_set.route)
        if leg_set.buy_zone is not None:
            cents += self.energy[leg_set.buy_zone]
        if leg_set.sell_zone is not None:
            cents -= self.energy[leg_set.sell_zone]
        return cents

    def costs(self, leg_sets: list[LegSet]) -> IntArray:
        """The `cost` of each, as a row."""
        nowhere = len(self.energy)
        zones = [(x.buy_zone, x.sell_zone, *(x.route or (0, 0))) for x in leg_sets]
        buy, sell, source, sink = np.array(
            [[nowhere if zone is None else zone for zone in row] for row in zones]
        ).T
        energy = np.concatenate([self.energy, np.zeros_like(self.energy[:1])])
        cents: IntArray = energy[buy] - energy[sell] + self.delivery[sink] - self.delivery[source]
        return cents

    def _adopt(self, cents: IntArray) -> None:
        self.cents = cents
        self.energy, self.paths = np.split(cents, [len(self._zone_index)])
