from typing import Literal

from clients.bot import Bot
from clients.trader import Trader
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
