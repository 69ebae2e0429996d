"""Bots that try to move prices, for testing the rules and the monitor."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from clients.bot import Bot
from clients.bots.arbitrageur import Arbitrageur
from clients.bots.costs import Costs
from clients.bots.location import Location
from clients.bots.plant_bot import Outlook
from clients.plant import Profile
from clients.trader import Trader
from exchange.protocol.base.units import FloatArray
from exchange.protocol.requests import Bid, Energy, Leg, Side, Transmission


class BlockBidder(Bot):
    """A bot that keeps all-or-none bids open at the market that are too large to fill, so that it
    presses on prices in every round and never trades.

    It pushes `zone` up if it buys, and down if it sells. `joint` and `transmission` blocks run
    between that zone and every other. With no zone it takes the first, or for energy all of them.
    """

    def __init__(
        self,
        zone: str | None = None,
        side: Side = "buy",
        mw: float = 50_000.0,
        legs: Literal["energy", "joint", "transmission"] = "energy",
    ) -> None:
        if mw <= 0:
            raise ValueError("mw must be more than zero")
        self._zone = zone
        self._side = side
        self._mw = mw
        self._legs = legs

    def on_round(self, trader: Trader) -> None:
        market = trader.market
        mw = round(min(self._mw, market.rules.max_bid_mw), 3)
        # A block ends when its first hour closes.
        resting = {x.bid.legs for x in trader.open_bids if isinstance(x.bid, Bid)}
        for legs in self._wanted_legs(trader):
            if legs not in resting and (hours := market.can_trade(legs)).any():
                trader.bid(legs, mw * hours, at_market=True, all_or_none=True)

    def _wanted_legs(self, trader: Trader) -> list[tuple[Leg, ...]]:
        zones = trader.market.zones
        if self._zone is not None and self._zone not in zones:
            raise ValueError(f"there is no zone {self._zone}; the zones are {', '.join(zones)}")
        if self._legs == "energy":
            return [(Energy(self._side, x),) for x in zones if self._zone in (None, x)]
        home = self._zone or zones[0]
        routes = [(home, x) if self._side == "buy" else (x, home) for x in zones if x != home]
        if self._legs == "transmission":
            return [(Transmission(*route),) for route in routes]
        return [(Energy("sell", b), Energy("buy", a), Transmission(a, b)) for a, b in routes]


class OversizedArbitrageur(Arbitrageur):
    """An arbitrageur that bids `mw` for any gain, so that what does not fill moves prices."""

    def __init__(self, mw: float = 5000.0) -> None:
        if mw <= 0:
            raise ValueError("mw must be more than zero")
        super().__init__()
        self._mw = mw

    def size_mw(self, gain: FloatArray) -> FloatArray:
        return np.where(gain > 0, self._mw, 0)


class Withholder(Bot):
    """A plant that asks `markup` above its costs in the dearest `peak_share` of the open hours,
    when supply is tightest and a price is easiest to raise. In the others it is honest.

    It trades forward energy only, and in real time is taken to follow its schedule.
    """

    def __init__(
        self,
        location: Location,
        curve: Sequence[tuple[float, float]],
        available: Profile,
        markup: float,
        peak_share: float,
    ) -> None:
        if markup < 0:
            raise ValueError("markup must not be negative")
        if not 0 <= peak_share <= 1:
            raise ValueError("peak_share must be from 0 to 1")
        self._location = location
        self._costs = Costs(curve)
        self._available = Outlook(available)
        self._markup = markup
        self._peak_share = peak_share

    def on_round(self, trader: Trader) -> None:
        market, available = trader.market, self._available.mw(trader.market)
        must_run = trader.must_run_mw
        if (facility := trader.facilities.get(trader.name)) is not None:
            in_service = ~facility.is_out(market.first_hour, len(available))
            available, must_run = available * in_service, must_run * in_service
        for zone, share in self._location.shares(market).items():
            delivered = market.meter_multipliers(zone, self._location.bus)
            earned = (market.prices(zone) - market.rules.fee) * delivered
            is_peak = np.zeros(len(earned), dtype=np.bool_)
            dearest_first = np.argsort(-earned, kind="stable")
            is_peak[dearest_first[: round(self._peak_share * len(earned))]] = True
            output = self._costs.output_mw(earned - self._markup * is_peak)
            output = np.maximum(np.minimum(output, available), must_run)
            trader.trade_to(zone, -output * delivered * share)
