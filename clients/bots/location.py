"""The zones that a resource lies in, which the ISO can redraw from some hour on."""

from collections.abc import Mapping

import numpy as np

from clients.view import MarketView
from exchange.protocol.units import FloatArray


class Location:
    """`bus_shares` spreads the resource over buses. With none, it stays in `zone`."""

    def __init__(self, zone: str, bus_shares: Mapping[str, float] | None = None) -> None:
        self._zone = zone
        self._bus_shares = bus_shares or {}
        self.bus = next(iter(self._bus_shares)) if len(self._bus_shares) == 1 else None
        self._seen: object = None
        self._shares: dict[str, FloatArray] = {}

    def shares(self, market: MarketView) -> dict[str, FloatArray]:
        """By zone, the share of the resource that it holds in each open hour."""
        if market.spans is not self._seen:
            self._seen, self._shares = market.spans, {}
            hours = market.rules.horizon_hours
            for bus, share in self._bus_shares.items():
                for zone, inside in market.zones_of(bus).items():
                    self._shares[zone] = self._shares.get(zone, 0) + share * inside
            self._shares = self._shares or {self._zone: np.ones(hours)}
        return self._shares
