"""Continuous matching written as plainly as it can be: lists, loops and fractions.

It takes the posted prices as given, and shares no code with the core.
"""

from collections import Counter
from dataclasses import dataclass
from fractions import Fraction

from msgspec import UNSET

from exchange.protocol.requests import Energy
from tests.support.pit import hour


@dataclass(eq=False)
class Order:
    who: str
    bid: object
    left: dict
    limit: dict

    @property
    def is_plain(self):
        legs = self.bid.legs
        return len(legs) == 1 and isinstance(legs[0], Energy) and not self.bid.all_or_none


class NaiveMarket:
    def __init__(self, grid, fee_cents):
        self.grid, self.fee_cents = grid, fee_cents
        self.orders = []
        self.filled = Counter()  # by participant, bid id and hour
        self.positions = Counter()  # by participant, zone and hour
        self.cash = Counter()
        self.view = None

    def submit(self, who, bid):
        mws = bid.mw if isinstance(bid.mw, list) else [bid.mw]
        prices = bid.price if isinstance(bid.price, list) else [bid.price] * len(mws)
        start = (bid.hour - hour(0)) // (hour(1) - hour(0))
        left = {hour(start + i): round(mw * 1000) for i, mw in enumerate(mws) if mw}
        order = Order(who, bid, left, {hour(start + i): p for i, p in enumerate(prices)})
        self.orders.append(order)
        if order.is_plain:
            self._match(order)

    def withdraw(self, who, bid_id):
        self.orders = [o for o in self.orders if (o.who, o.bid.id) != (who, bid_id)]

    def end_round(self, next_view):
        for order in self.orders:
            if not order.is_plain:
                self._match(order)
        self.orders = [order for order in self.orders if order.bid.kind != "posted"]
        self.view = next_view
        for order in self.orders:
            still_open = {h: kw for h, kw in order.left.items() if h >= next_view.first_hour}
            broken = order.bid.all_or_none and still_open != order.left
            order.left = {} if broken else still_open
        for order in self.orders:
            if order.is_plain:
                self._match(order)

    def open_ids(self):
        return [(order.who, order.bid.id) for order in self.orders if any(order.left.values())]

    def depth(self, zone, side, at):
        levels = Counter()
        for order in self.orders:
            if (
                order.is_plain
                and order.bid.kind == "gtc"
                and order.bid.legs[0] == Energy(side, zone)
            ):
                levels[order.limit.get(at)] += order.left.get(at, 0)
        return sorted(((p, kw / 1000) for p, kw in levels.items() if kw), reverse=side == "buy")

    def _match(self, order):
        possible = {at: self._possible(order, at) for at in order.left}
        if order.bid.all_or_none and possible != order.left:
            return
        for at, kw in possible.items():
            self._fill(order, at, kw)
            for leg in order.bid.legs:
                wanted = kw
                for other in self._opposite(leg, at) if isinstance(leg, Energy) else ():
                    share = min(wanted, other.left[at])
                    self._fill(other, at, share)
                    wanted -= share

    def _possible(self, order, at):
        kw = self._live(order, at)
        for leg in order.bid.legs:
            if isinstance(leg, Energy):
                kw = min(kw, sum(other.left[at] for other in self._opposite(leg, at)))
            else:
                kw = min(kw, self._headroom(leg, at))
        return kw

    def _opposite(self, leg, at):
        wanted = Energy("sell" if leg.side == "buy" else "buy", leg.zone)
        return [
            o for o in self.orders if o.is_plain and o.bid.legs[0] == wanted and self._live(o, at)
        ]

    def _headroom(self, leg, at):
        room = 10**12
        for path in self.grid.paths:
            factor = dict(zip(self.grid.zones, path.factors_ppm, strict=True))
            flow = -sum(kw * factor[z] for (_, z, h), kw in self.positions.items() if h == at)
            change = factor[leg.source] - factor[leg.sink]
            if change:
                limit_kw = path.limit_kw if change > 0 else -path.reverse_limit_kw
                room = min(room, int(Fraction(limit_kw * 10**6 - flow, change)))
        return room

    def _cost(self, order, at):
        index, total = self.view.index(at), 0.0
        for leg in order.bid.legs:
            if isinstance(leg, Energy):
                total += self.view.prices(leg.zone)[index] * (1 if leg.side == "buy" else -1)
            else:
                total += self.view.transmission_prices(leg.source, leg.sink)[index]
        return round(total * 100)

    def _live(self, order, at):
        if not order.left.get(at):
            return 0
        if order.limit[at] is UNSET:
            return order.left[at]
        cost, limit = self._cost(order, at), round(order.limit[at] * 100)
        sells = getattr(order.bid.legs[0], "side", None) == "sell"
        return order.left[at] if (-cost >= limit if sells else cost <= limit) else 0

    def _fill(self, order, at, kw):
        order.left[at] -= kw
        self.filled[order.who, order.bid.id, at] += kw
        self.cash[order.who] -= kw * (self._cost(order, at) + self.fee_cents * len(order.bid.legs))
        for leg in order.bid.legs:
            if isinstance(leg, Energy):
                self.positions[order.who, leg.zone, at] += kw if leg.side == "buy" else -kw
            else:
                self.positions[order.who, leg.source, at] -= kw
                self.positions[order.who, leg.sink, at] += kw
