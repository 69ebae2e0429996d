"""The zones that a resource lies in, which the ISO can redraw from some hour on."""

from collections.abc import Mapping
from datetime import datetime
from typing import NamedTuple

import numpy as np

from clients.planning.residual import Supply
from clients.trader import Trader
from clients.view import MarketView
from exchange.protocol.base.hours import HOUR
from exchange.protocol.base.units import BoolArray, FloatArray


class ZonePosition(NamedTuple):
    """A plant's posted price, sales and meter multiplier in its zone, by open hour."""

    prices: FloatArray
    sold_mw: FloatArray
    delivered: FloatArray


class Location:
    """A resource's place: spread over buses by `bus_shares`, or with none, fixed in `zone`.

    Unless it `rests_curve` in the book, it bids only what the curve gives at the posted price."""

    def __init__(
        self, zone: str, bus_shares: Mapping[str, float] | None = None, *, rests_curve: bool = True
    ) -> None:
        self.rests_curve = rests_curve
        self._zone = zone
        self._bus_shares = bus_shares or {}
        self.bus = next(iter(self._bus_shares)) if len(self._bus_shares) == 1 else None
        self._seen: object = None
        self._shares: dict[str, FloatArray] = {}
        self._quoted: tuple[datetime, Supply] | None = None
        # Its owner may keep it out of the market in some hours.
        self.is_held_back: BoolArray | None = None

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

    def position(self, trader: Trader) -> ZonePosition:
        """The position of a plant, which lies in one zone in each hour."""
        shares = self.shares(trader.market)
        if len(shares) == 1:
            return self._position_in(trader, *shares)
        by_zone = np.array([self._position_in(trader, zone) for zone in shares])
        prices, sold_mw, delivered = by_zone.swapaxes(0, 1)
        weights = np.array([*shares.values()])
        return ZonePosition((prices * weights).sum(0), sold_mw.sum(0), (delivered * weights).sum(0))

    def closed_sales_mw(self, trader: Trader, hours: int) -> FloatArray:
        closed = [trader.closed_position(zone, hours) for zone in self.shares(trader.market)]
        mw: FloatArray = -np.sum(closed, axis=0)
        return mw

    def offered_shares(self, market: MarketView) -> dict[str, FloatArray]:
        if self.is_held_back is None:
            return self.shares(market)
        return {zone: share * ~self.is_held_back for zone, share in self.shares(market).items()}

    def quote(self, trader: Trader, supply: Supply) -> None:
        self._quoted = trader.market.first_hour, supply
        if not self.rests_curve:
            self.renew(trader)
            return
        for zone, share in self.offered_shares(trader.market).items():
            blocks = [(mw * share, price) for mw, price in supply.blocks]
            trader.quote(zone, supply.firm_mw * share, blocks)

    def renew(self, trader: Trader) -> None:
        """In place of `quote`, while the curve and the hours stay."""
        if self.rests_curve:
            trader.renew_quotes()
            return
        market = trader.market
        supply, fee = self.quoted(market), market.setting("fee")
        for zone, share in self.offered_shares(market).items():
            # Within a fee of its price, a block is worth neither selling nor buying back.
            least_mw, most_mw = (supply.at(market.prices(zone) + x) * share for x in (-fee, fee))
            trader.trade_to(zone, trader.position(zone).clip(-most_mw, -least_mw))

    def quoted(self, market: MarketView) -> Supply:
        """The last curve, over the hours that are open now."""
        if self._quoted is None:
            return Supply(np.zeros(market.rules.horizon_hours))
        closed = (market.first_hour - self._quoted[0]) // HOUR
        return self._quoted[1].after(closed) if closed else self._quoted[1]

    def _position_in(self, trader: Trader, zone: str) -> ZonePosition:
        delivered = trader.market.meter_multipliers(zone, self.bus)
        return ZonePosition(trader.market.prices(zone), -trader.position(zone), delivered)
