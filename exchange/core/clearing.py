"""Turns matched quantities into positions, ledger entries and fills."""

from collections import Counter

import numpy as np

from exchange.core.bids import AnyBid, HourBid, StripBid
from exchange.core.commands import Event
from exchange.core.ledger import CLEARING, EXCHANGE, TRANSMISSION_OWNERS, Ledger
from exchange.core.prices import PostedPrices
from exchange.core.window import HourTable, Window
from exchange.protocol.hours import hour_start, shift, used_span
from exchange.protocol.messages import Ended, Fill
from exchange.protocol.units import CENTS_PER_USD, KW_PER_MW, MILLICENTS_PER_USD, IntArray


class Clearing:
    """A position is kW bought less kW sold, by participant and zone index."""

    def __init__(
        self, window: Window, prices: PostedPrices, fee_cents: int, events: list[Event]
    ) -> None:
        self.open_bids: dict[tuple[str, str], AnyBid] = {}
        self.positions: HourTable[tuple[str, int]] = HourTable(window.hours)
        self.ledger = Ledger(window.hours)
        self.fills: Counter[str] = Counter()
        self.traded_kw = window.zeros(len(prices.energy))
        self._traded_cells = self.traded_kw.data
        self._window = window
        self._prices = prices
        self._fee_cents = fee_cents
        self._events = events

    def fill_hour(self, bid: HourBid, kw: int, cost_cents: int) -> bool:
        """Trade `kw` of a bid; return whether that completes it."""
        who, shape = bid.participant, bid.shape
        zone, column = shape.zone, bid.hour - self._window.first
        cost, fee = kw * cost_cents, kw * self._fee_cents
        self.positions.add_hour((who, zone), column, shape.sign * kw)
        self.ledger.pay_hour(who, CLEARING, "energy", column, cost)
        self.ledger.pay_hour(who, EXCHANGE, "fees", column, fee)
        if shape.sign > 0:
            self._traded_cells[zone, column] += kw
        bid.left_kw -= kw
        price = shape.sign * cost_cents / CENTS_PER_USD
        return self._report(bid, bid.hour, [kw / KW_PER_MW], [price], cost, fee, not bid.left_kw)

    def fill_strip(self, bid: StripBid, kw: IntArray) -> bool:
        """Trade `kw` of every leg of a bid; return whether that completes it."""
        who, shape = bid.participant, bid.shape
        if shape.buy_zone is not None:
            self._trade_energy(who, shape.buy_zone, kw)
            self.traded_kw[shape.buy_zone] += kw
        if shape.sell_zone is not None:
            self._trade_energy(who, shape.sell_zone, -kw)
        if shape.route is not None:
            source, sink = shape.route
            self.positions.add((who, source), -kw)
            self.positions.add((who, sink), kw)
            charge = kw * self._prices.transmission(source, sink)
            self.ledger.pay(who, TRANSMISSION_OWNERS, "transmission", charge)
        fees = kw * (self._fee_cents * len(shape.legs))
        self.ledger.pay(who, EXCHANGE, "fees", fees)
        bid.left_kw -= kw
        bid.live_kw = bid.live_kw - kw

        span = used_span(kw)
        cost_cents = self._prices.cost(shape)
        leg_prices = None
        if len(shape.legs) > 1:
            leg_prices = [(self._prices.leg(x)[span] / CENTS_PER_USD).tolist() for x in shape.legs]
        return self._report(
            bid,
            self._window.first + span.start,
            (kw[span] / KW_PER_MW).tolist(),
            (shape.sign * cost_cents[span] / CENTS_PER_USD).tolist(),
            int(kw @ cost_cents),
            int(fees.sum()),
            not np.count_nonzero(bid.left_kw),
            leg_prices,
        )

    def absorb(self, zone: int, kw: IntArray) -> None:
        """Buy `kw` (or sell, where negative) on the exchange's own account."""
        self._trade_energy(EXCHANGE, zone, kw)
        self.traded_kw[zone] += np.maximum(kw, 0)

    def close_hour(self) -> dict[tuple[str, int], int]:
        """Return the first hour's final positions."""
        self.ledger.close_hour()
        shift(self.traded_kw)
        return self.positions.close_hour()

    def _trade_energy(self, buyer: str, zone: int, kw: IntArray) -> None:
        self.positions.add((buyer, zone), kw)
        self.ledger.pay(buyer, CLEARING, "energy", kw * self._prices.energy[zone])

    def _report(
        self,
        bid: AnyBid,
        hour: int,
        mw: list[float],
        price: list[float],
        cost: int,
        fee: int,
        done: bool,
        leg_prices: list[list[float]] | None = None,
    ) -> bool:
        who = bid.participant
        number = self.fills[who] = self.fills[who] + 1
        cash_usd, fee_usd = (-cost - fee) / MILLICENTS_PER_USD, fee / MILLICENTS_PER_USD
        start, legs = hour_start(hour), bid.shape.legs
        whole = done and not (isinstance(bid, StripBid) and bid.missed_an_hour)
        fill = Fill(number, bid.id, legs, start, mw, price, cash_usd, fee_usd, whole, leg_prices)
        self._events.append((who, fill))
        if done and not whole:
            self._events.append((who, Ended(bid.id, "closed")))
        if done:
            del self.open_bids[who, bid.id]
        return done
