"""What a trader can see and do. It has no I/O, so it is the same in process and over a socket."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from functools import cache

import numpy as np
from msgspec import UNSET, UnsetType
from numpy.typing import ArrayLike

from clients.arguments import moment, plain, read_curve, strip
from clients.facility import Facility
from clients.portfolio import Portfolio, Ticket
from clients.quote import Quote, QuoteBlocks, is_quote
from clients.target_bid import TargetBid, is_resting_target
from clients.view import MarketView
from exchange.protocol.base.hours import HOUR, hour_number
from exchange.protocol.base.units import KW_PER_MW, MILLICENTS_PER_USD, FloatArray
from exchange.protocol.messages import Halted, Limits, Refused, Right
from exchange.protocol.requests import (
    Bid,
    BuyRight,
    Energy,
    Kind,
    Leg,
    Request,
    Schedule,
    Side,
    Step,
    Withdraw,
    WithdrawAll,
)
from exchange.protocol.resource_requests import ResourceRequest


class Trader:
    """A participant's account, and its means of bidding. Methods that bid return at once, with a
    ticket that follows the bid.

    `mw` is a number for one hour or a sequence for a strip; `hour` is the first hour of the bid
    and defaults to the first open hour. A bid is at the posted price, unless it has a `limit`
    (good until cancelled) or is `at_market`.
    """

    def __init__(
        self,
        name: str,
        market: MarketView,
        portfolio: Portfolio,
        send: Callable[[Request], None],
        id_prefix: str = "",
    ) -> None:
        self.name = name
        self.market = market
        self._portfolio = portfolio
        self._send = send
        self._ids = (f"{id_prefix}{number}" for number in itertools.count(1))
        self._zeros = np.zeros(market.rules.horizon_hours)
        self._states: object = None
        self._facilities: dict[str, Facility] = {}
        self._targets = {
            ticket.bid.legs: TargetBid(ticket.bid.legs, ticket)
            for ticket in portfolio.tickets.values()
            if is_resting_target(ticket) and not is_quote(ticket) and isinstance(ticket.bid, Bid)
        }
        self._quotes: dict[str, Quote] = {}

    @property
    def cash_usd(self) -> float:
        """All that the participant has received less all it has paid, fees included."""
        return self._portfolio.cash_millicents / MILLICENTS_PER_USD

    @property
    def profit_usd(self) -> float:
        """The cash that it would have after undoing its open positions and its sales of capacity at
        the posted prices. It counts no running costs."""
        market, positions = self.market, self._portfolio.positions_kw
        usd = sum(
            positions[z] @ market.prices(z) / KW_PER_MW for z in market.zones if z in positions
        )
        if market.rules.reserve_payment == "capacity":
            for facility in self.facilities.values():
                for service in facility.resource.services:
                    if (region := facility.region(service)) is not None:
                        usd -= facility.sold_mw(service) @ market.service_prices(service, region)
        return round(self.cash_usd + float(usd), 5)

    @property
    def open_bids(self) -> list[Ticket]:
        return list(self._portfolio.tickets.values())

    @property
    def rights(self) -> list[Right]:
        return list(self._portfolio.rights)

    @property
    def is_halted(self) -> bool:
        """Whether the operator has halted the market, or this participant."""
        return None in self._portfolio.halts or self.name in self._portfolio.halts

    @property
    def halts(self) -> list[Halted]:
        return [x for x in self._portfolio.halts.values() if x.participant in (None, self.name)]

    @property
    def limits(self) -> Limits | None:
        """The participant's limits, with its exposure as at the last sign-in or change."""
        return self._portfolio.limits

    @property
    def must_run_mw(self) -> FloatArray:
        """The least that the ISO needs the participant's plants to generate in each open hour."""
        strips = (state.must_run_kw for state in self._portfolio.resources.values())
        return sum(strips, self._zeros) / KW_PER_MW

    @property
    def facilities(self) -> Mapping[str, Facility]:
        """The participant's registered resources, by name."""
        states = self._portfolio.resources
        if list(states.values()) != self._states:
            self._states = list(states.values())
            self._facilities = {
                name: Facility(self, x, self._place_new) for name, x in states.items()
            }
        return self._facilities

    def position(self, zone: str) -> FloatArray:
        """MW bought less MW sold in each open hour, so a generator's is negative."""
        self.market.prices(zone)  # A misspelt zone is an error, not an empty position.
        return self._portfolio.positions_kw[zone] / KW_PER_MW

    def closed_position(self, zone: str, hours: int) -> FloatArray:
        """The positions that the last `hours` closed with, the oldest first."""
        self.market.prices(zone)
        first = hour_number(self.market.first_hour)
        return self._portfolio.closed_positions[zone].kw(range(first - hours, first)) / KW_PER_MW

    def bid(
        self,
        legs: Sequence[Leg],
        mw: ArrayLike,
        hour: datetime | None = None,
        *,
        limit: ArrayLike | None = None,
        at_market: bool = False,
        all_or_none: bool = False,
        curve: float | Sequence[Step] | None = None,
    ) -> Ticket:
        legs, quantity, hour = tuple(legs), plain(mw, "mw"), self._start(hour)
        kind: Kind = "market" if at_market else "posted" if limit is None else "gtc"
        price = UNSET if limit is None else plain(limit, "price")
        if kind == "posted":
            price = self._price_seen(legs, hour, quantity)
        bid_id, steps = next(self._ids), read_curve(curve)
        bid = Bid(bid_id, legs, hour, quantity, price, kind, bool(all_or_none), curve=steps)
        return self._place(bid)

    def buy(
        self,
        zone: str,
        mw: ArrayLike,
        hour: datetime | None = None,
        *,
        limit: ArrayLike | None = None,
        at_market: bool = False,
        all_or_none: bool = False,
    ) -> Ticket:
        legs = [Energy("buy", zone)]
        return self.bid(legs, mw, hour, limit=limit, at_market=at_market, all_or_none=all_or_none)

    def sell(
        self,
        zone: str,
        mw: ArrayLike,
        hour: datetime | None = None,
        *,
        limit: ArrayLike | None = None,
        at_market: bool = False,
        all_or_none: bool = False,
    ) -> Ticket:
        legs = [Energy("sell", zone)]
        return self.bid(legs, mw, hour, limit=limit, at_market=at_market, all_or_none=all_or_none)

    def trade_with(
        self, counterparty: str, side: Side, zone: str, mw: ArrayLike, hour: datetime | None = None
    ) -> Ticket:
        """Move position to or from another coordinator, who must send the mirror of this."""
        legs, hour, quantity = (Energy(side, zone),), self._start(hour), plain(mw, "mw")
        bid = Bid(next(self._ids), legs, hour, quantity, kind="market", counterparty=counterparty)
        return self._place(bid)

    def schedule(
        self,
        supply_mw: Mapping[str, ArrayLike],
        load_mw: Mapping[str, ArrayLike],
        hour: datetime | None = None,
        *,
        limit: float | None = None,
        all_or_none: bool = False,
    ) -> Ticket:
        """Add a balanced schedule, by zone. `limit` is the most to pay for each MWh of load."""
        supply, load = (
            {zone: strip(mw, "mw") for zone, mw in by_zone.items()}
            for by_zone in (supply_mw, load_mw)
        )
        price = UNSET if limit is None else float(limit)
        hour = self._start(hour)
        return self._place(Schedule(next(self._ids), hour, supply, load, price, bool(all_or_none)))

    def buy_right(
        self,
        source: str,
        sink: str,
        mw: float,
        hours: int,
        hour: datetime | None = None,
        *,
        limit: float | None = None,
    ) -> Ticket:
        """Buy a firm physical right, at no more than `limit` or else the price now posted."""
        hour, quantity = self._start(hour), plain(mw, "mw")
        if isinstance(quantity, list):
            raise Refused("invalid_quantity", "mw", "a right has the same MW in every hour")
        if hours != int(hours):
            raise Refused("invalid_hour", "hours", "must be a whole number")
        price = UNSET if limit is None else float(limit)
        # The exchange refuses an unknown zone or length, and names the field.
        if limit is None and 0 < hours <= self.market.rules.rights_horizon_hours:
            with suppress(KeyError):
                price = self.market.right_price(source, sink, int(hours), hour)
        bid = BuyRight(next(self._ids), source, sink, hour, int(hours), quantity, price)
        return self._place(bid)

    def withdraw(self, ticket: Ticket) -> None:
        """Withdraw what is left of a bid. A fill already on its way still stands."""
        if not isinstance(ticket, Ticket):
            raise TypeError(f"withdraw takes a ticket, not a {type(ticket).__name__}")
        if is_quote(ticket):
            for quote in self._quotes.values():
                quote.stop()
        self._withdraw(ticket)

    def withdraw_all(self) -> None:
        """Withdraw every open bid of the participant, whichever connection made it."""
        for quote in self._quotes.values():
            quote.stop()
        self._send(WithdrawAll(next(self._ids)))

    def quote(self, zone: str, firm_mw: ArrayLike, blocks: QuoteBlocks = ()) -> None:
        """Rest bids that keep net sales at `firm_mw`, plus the MW of each (MW, price) block that
        the posted price pays for. They show in the public depth. Call it every round."""
        if zone not in self._quotes:
            self.market.prices(zone)
            self._quotes[zone] = Quote(
                zone, self.market, self._portfolio, self._place_new, self._withdraw
            )
        self._quotes[zone].keep(firm_mw, blocks)

    def renew_quotes(self) -> None:
        """For the built-in bots: in place of `quote`, while the curves and the hours stay."""
        for quote in self._quotes.values():
            quote.renew()

    def trade_to(self, zone: str, position_mw: ArrayLike) -> None:
        """Bid the difference between this position and the one held. Call it every round."""
        missing_mw = self.market.over_open_hours(position_mw) - self.position(zone)
        missing_kw, (buy, sell) = np.rint(missing_mw * KW_PER_MW), _plain_legs(zone)
        if np.count_nonzero(missing_kw) or buy in self._targets or sell in self._targets:
            self._keep_target(buy, missing_kw, None)
            self._keep_target(sell, -missing_kw, None)

    def keep_bidding(
        self, legs: Sequence[Leg], mw: ArrayLike, dispatch_price: float | None = None
    ) -> None:
        """Bid `mw` over the open hours at the posted prices, to the nearest kW, leaving out hours
        where it is not positive or the zones do not exist. Call it every round.

        Only one such bid is ever out for the same legs, so a slow connection cannot trade the same
        quantity twice. A bid that is rejected round after round is left resting at the price it
        was bid at, so a converged market carries no traffic.
        """
        kw = np.rint(self.market.over_open_hours(mw) * KW_PER_MW)
        self._keep_target(tuple(legs), kw, dispatch_price)

    def _keep_target(
        self, legs: tuple[Leg, ...], kw: FloatArray, dispatch_price: float | None
    ) -> None:
        target, kw = self._targets.get(legs), np.maximum(kw, self._zeros)
        if self.market.zones_vary:
            kw *= self.market.can_trade(legs)
        if target is None:
            if not np.count_nonzero(kw):
                return
            target = self._targets[legs] = TargetBid(legs)

        if target.ticket is not None and target.ticket.can_fill:
            if target.is_outdated(self.market, kw, dispatch_price):
                self.withdraw(target.ticket)
        elif np.count_nonzero(kw):
            bid = target.next_bid(next(self._ids), self.market, kw, dispatch_price)
            target.ticket = self._place(bid)
        else:
            del self._targets[legs]

    def _start(self, hour: datetime | None) -> datetime:
        return moment(self.market.first_hour if hour is None else hour)

    def _withdraw(self, ticket: Ticket) -> None:
        if ticket.can_fill:
            self._send(Withdraw(ticket.bid.id))
            ticket.is_leaving = True

    def _place_new(self, request: Callable[[str], Bid | ResourceRequest]) -> Ticket:
        return self._place(request(next(self._ids)))

    def _place(self, bid: Bid | Schedule | BuyRight | ResourceRequest) -> Ticket:
        self._send(bid)
        ticket = self._portfolio.tickets[bid.id] = Ticket(bid)
        return ticket

    def _price_seen(
        self, legs: tuple[Leg, ...], hour: datetime, mw: float | list[float]
    ) -> float | list[float] | UnsetType:
        try:
            posted = self.market.posted(legs)
        except LookupError:
            return UNSET  # The exchange refuses these legs, and names the field.
        # An hour that this view does not have yet must not go out with no limit at all.
        start = (hour - self.market.first_hour) // HOUR
        length = len(mw) if isinstance(mw, list) else 1
        seen = posted.take(np.arange(start, start + length), mode="clip")
        return seen.tolist() if isinstance(mw, list) else float(seen[0])


@cache
def _plain_legs(zone: str) -> tuple[tuple[Leg], tuple[Leg]]:
    return (Energy("buy", zone),), (Energy("sell", zone),)
