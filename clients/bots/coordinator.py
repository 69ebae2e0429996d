from datetime import datetime

import numpy as np

from clients.bot import Bot
from clients.bots.location import Location
from clients.bots.plant_bot import Outlook, PlantBot
from clients.plant import Profile
from clients.portfolio import Ticket
from clients.trader import Trader
from exchange.protocol.base.hours import HOUR, used_span
from exchange.protocol.messages import Error, Notice
from exchange.protocol.real_time import Dispatched
from exchange.protocol.requests import Transmission


class Coordinator(Bot):
    """A bot that serves a load from a plant in another zone, under a bilateral contract.

    As an hour opens, it buys transmission for the contract's MW, if that costs no more than the
    spread between the zones. Each end then trades its difference on the exchange, so the plant
    runs only when it is the cheaper source, and sells services like any other.
    """

    def __init__(
        self, plant: PlantBot, source: Location, load: PlantBot, sink: Location, contract: Profile
    ) -> None:
        self._ends = plant, load
        self._locations = source, sink
        self._contract = Outlook(contract)
        self._tried_until: datetime | None = None
        self._ticket: Ticket | None = None
        self._hours = range(0)

    def on_round(self, trader: Trader) -> None:
        market = trader.market
        sources, sinks = (location.shares(market) for location in self._locations)
        if shared := sources.keys() & sinks.keys():
            raise ValueError(f"its plant and its load are both in the zone {min(shared)}")
        source, sink = (max(x, key=lambda zone: x[zone][-1]) for x in (sources, sinks))
        if self._ticket is None or not self._ticket.can_fill:
            self._ticket = self._buy_transmission(trader, source, sink)

        is_waiting = None
        if self._ticket is not None and self._tried_until is not None:
            # Neither end may trade the contract's hours until it knows what was accepted.
            start = (self._waiting_from - market.first_hour) // HOUR
            is_waiting = np.arange(market.rules.horizon_hours) >= start
        for end, location in zip(self._ends, self._locations, strict=True):
            location.is_held_back = is_waiting
            end.on_round(trader)

    def _buy_transmission(self, trader: Trader, source: str, sink: str) -> Ticket | None:
        market, legs = trader.market, (Transmission(source, sink),)
        start = max(((self._tried_until or market.first_hour) - market.first_hour) // HOUR, 0)
        if start >= market.rules.horizon_hours:
            return None
        self._tried_until = market.first_hour + market.rules.horizon_hours * HOUR
        spread = market.prices(sink) - market.prices(source)
        pays = market.transmission_prices(source, sink) <= spread + market.rules.tick
        # A position at the sink shows that an earlier connection has seen to the hour.
        mw = self._contract.mw(market) * (
            pays & market.can_trade(legs) & (trader.position(sink) == 0)
        )
        mw = mw.clip(max=market.rules.max_bid_mw).round(3)
        mw[:start] = 0
        if not mw.any():
            return None
        span = used_span(mw)
        self._waiting_from = market.first_hour + span.start * HOUR
        return trader.bid(legs, mw[span], self._waiting_from)

    def on_notice(self, trader: Trader, notice: Notice) -> None:
        for end in self._ends:
            end.on_notice(trader, notice)

    def on_dispatch(self, trader: Trader, dispatched: Dispatched) -> None:
        for end in self._ends:
            end.on_dispatch(trader, dispatched)

    def on_error(self, trader: Trader, error: Error) -> None:
        self._ends[0].on_error(trader, error)
