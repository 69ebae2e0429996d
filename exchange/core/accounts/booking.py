"""Turns matched quantities into positions, ledger entries and fills."""

from collections import Counter, defaultdict
from fractions import Fraction
from typing import cast

import numpy as np
from msgspec import Struct
from numpy.typing import ArrayLike

from exchange.core.accounts.fill_trace import FillTrace, Heading
from exchange.core.accounts.ledger import CLEARING, EXCHANGE, TRANSMISSION_OWNERS, Ledger
from exchange.core.accounts.transmission_holdings import Holding, TransmissionHoldings
from exchange.core.base.commands import Event
from exchange.core.base.part import Growth, Part
from exchange.core.base.rule_book import RuleBook
from exchange.core.base.window import HourTable, Rows, Window
from exchange.core.book.bids import HourBid, LegSet, OpenBid, OpenBids, ServiceBid, StripBid
from exchange.core.book.book import Match
from exchange.core.book.posted_prices import PostedPrices
from exchange.core.grid.topology import Grids, Route
from exchange.protocol.base.history import PositionHistory
from exchange.protocol.base.hours import hour_start, shift, used_span
from exchange.protocol.base.names import pair_name
from exchange.protocol.base.units import (
    CENTS_PER_USD,
    KW_PER_MW,
    MILLICENTS_PER_USD,
    IntArray,
    to_mw_list,
)
from exchange.protocol.messages import RELEASED, Curtailed, Ended, Fill
from exchange.protocol.requests import Transmission
from exchange.protocol.statements import ForwardLine

_ENERGY: tuple[Heading, ...] = (("energy",), ("fees",))
TRANSMISSION: tuple[Heading, ...] = (("transmission",), ("fees",))
_JOINT: tuple[Heading, ...] = (("transmission",), *_ENERGY)

# What a plain trade changes: a position; and the ledger's rows for the trader's energy, the
# clearing account's, the trader's fees and the exchange's.
_Rows = tuple[int, int, int, int, int]


def scheduled_kw(bought_kw: ArrayLike, own_load_kw: ArrayLike, is_load: ArrayLike) -> IntArray:
    """What a position leaves to a participant's loads, or to its plants. It is negative where the
    plants would have to consume."""
    load_kw, supply_kw = np.maximum(bought_kw, own_load_kw), np.subtract(own_load_kw, bought_kw)
    return np.where(is_load, load_kw, supply_kw)


def _uses_volume(rules: RuleBook) -> bool:
    return any(x.index_prices or x.guarded_steps for _, x in rules.spans)


class _Saved(Struct):
    """The positions and fill counts in a checkpoint."""

    positions_kw: Rows[tuple[str, int]]
    closed_positions_kw: list[tuple[tuple[str, int], dict[int, int]]]
    own_load_kw: Rows[tuple[str, int]]
    fills: dict[str, int]
    traded_kw: IntArray
    financial_load_kw: Rows[tuple[str, int]] | None = None
    counted_kw: IntArray | None = None


class TradeBooking(Part[_Saved]):
    """The booking of each trade as positions, ledger entries and a fill. A position is kW bought
    less kW sold, by participant and zone index. `own_load` is the load in its balanced schedules,
    which its position alone does not show, and `financial_load` is what they name beyond its
    registered loads."""

    def __init__(
        self,
        grids: Grids,
        window: Window,
        prices: PostedPrices,
        rules: RuleBook,
        events: list[Event],
    ) -> None:
        self.open_bids = OpenBids()
        self.trace = FillTrace(window)
        self.positions: HourTable[tuple[str, int]] = HourTable(window.hours)
        self.closed_positions: defaultdict[tuple[str, int], PositionHistory] = defaultdict(
            PositionHistory
        )
        self.own_load: HourTable[tuple[str, int]] = HourTable(window.hours)
        self.financial_load: HourTable[tuple[str, int]] = HourTable(window.hours)
        # The part of each position that `take_volume_kw` is not to count, if the rules use that.
        self._counted_kw = window.zeros(0) if _uses_volume(rules) else None
        self.holdings = TransmissionHoldings(window.hours)
        self.ledger = Ledger(window.hours)
        self.fills: Counter[str] = Counter()
        self._accounts: dict[tuple[str, int], _Rows] = {}
        self.traded_kw = window.zeros(len(prices.energy))
        self._traded_cells = self.traded_kw.data
        self._grids = grids
        self._window = window
        self._prices = prices
        self._rules = rules
        self._events = events

    def save(self) -> _Saved:
        return _Saved(
            positions_kw=self.positions.save(),
            closed_positions_kw=[(key, x.by_hour) for key, x in self.closed_positions.items()],
            own_load_kw=self.own_load.save(),
            fills=dict(self.fills),
            traded_kw=self.traded_kw,
            financial_load_kw=self.financial_load.save(),
            counted_kw=self._counted_kw,
        )

    def restore(self, saved: _Saved) -> None:
        self.positions.restore(saved.positions_kw)
        for key, by_hour in saved.closed_positions_kw:
            self.closed_positions[key].by_hour = by_hour
        self.own_load.restore(saved.own_load_kw)
        if saved.financial_load_kw is not None:
            self.financial_load.restore(saved.financial_load_kw)
        self._counted_kw = saved.counted_kw
        self.fills.update(saved.fills)
        self.traded_kw, self._traded_cells = saved.traded_kw, saved.traded_kw.data

    def roll(self) -> None:
        for key, kw in self.positions.first_hour().items():
            self.closed_positions[key].record(self._window.first - 1, kw)
        self.positions.roll()
        self.own_load.roll()
        self.financial_load.roll()
        if self._counted_kw is not None:
            shift(self._counted_kw)
        shift(self.traded_kw)

    def grow(self, growth: Growth) -> None:
        self.traded_kw = growth.zones(self.traded_kw)
        self._traded_cells = self.traded_kw.data

    def book(self, matches: list[Match]) -> None:
        """Post what a book has matched at the posted prices, and tell the bidders."""
        for bid, kw in matches:
            if isinstance(bid, HourBid):
                self._book_hour(bid, cast("int", kw))
            else:
                self._book_strip(bid, cast("IntArray", kw))

    def _book_hour(self, bid: HourBid, kw: int) -> None:
        who, leg_set, hour = bid.participant, bid.leg_set, bid.hour
        column, key = hour - self._window.first, (who, leg_set.zone)
        position, energy, booking, fees, exchange = self._accounts.get(key) or self._open(key)
        cents = self._prices.energy.item(leg_set.zone, column)
        cost, fee = kw * leg_set.sign * cents, kw * self._rules.fee_cells[column]
        ledger = self.ledger.open.cells
        self.positions.cells[position][column] += leg_set.sign * kw
        ledger[energy][column] -= cost
        ledger[booking][column] += cost
        ledger[fees][column] -= fee
        ledger[exchange][column] += fee
        if leg_set.sign > 0:
            self._traded_cells[leg_set.zone, column] += kw
        self.trace.add_hour(who, self.fills[who] + 1, _ENERGY, hour)
        price = cents / CENTS_PER_USD
        self._report(bid, hour, [kw / KW_PER_MW], [price], cost, fee, not bid.left_kw)

    def _book_strip(self, bid: StripBid, kw: IntArray) -> None:
        who, zone = key = bid.participant, bid.leg_set.zone
        position, energy, booking, fees, exchange = self._accounts.get(key) or self._open(key)
        positions, ledger = self.positions.arrays, self.ledger.open.arrays
        if bid.leg_set.sign > 0:
            positions[position] += kw
            traded_kw = self.traded_kw[zone]
            traded_kw += kw
            payer, payee = energy, booking
        else:
            positions[position] -= kw
            payer, payee = booking, energy
        cents, fee_cents = self._prices.energy[zone], self._rules.fee_cents
        value, fee = kw * cents, kw * fee_cents
        ledger[payer] -= value
        ledger[payee] += value
        ledger[fees] -= fee
        ledger[exchange] += fee
        self.trace.add(who, self.fills[who] + 1, _ENERGY, kw)
        span = used_span(kw)
        self._report(
            bid,
            self._window.first + span.start,
            to_mw_list(kw[span]),
            self._prices.energy_usd(zone)[span],
            bid.leg_set.sign * int(kw.dot(cents)),
            int(kw.dot(fee_cents)),
            not np.count_nonzero(bid.left_kw),
        )

    def fill_legs(self, bid: StripBid, kw: IntArray) -> bool:
        """Trade `kw` of every leg of a bid; return whether that completes it."""
        who, leg_set = bid.participant, bid.leg_set
        if leg_set.buy_zone is not None:
            self._trade_energy(who, leg_set.buy_zone, kw)
            self.traded_kw[leg_set.buy_zone] += kw
        if leg_set.sell_zone is not None:
            self._trade_energy(who, leg_set.sell_zone, -kw)
        if leg_set.route is not None:
            self.carry(who, leg_set.route, kw, self._prices.transmission(*leg_set.route))
        fee = self.charge_fee(who, kw * len(leg_set.legs))
        bid.left_kw -= kw
        bid.live_kw = bid.live_kw - kw
        self._mark(
            who, _JOINT if len(leg_set.legs) > 1 else TRANSMISSION if leg_set.route else _ENERGY, kw
        )

        span = used_span(kw)
        cost_cents = self._prices.cost(leg_set)
        leg_prices = None
        if len(leg_set.legs) > 1:
            leg_prices = [
                (self._prices.leg(x)[span] / CENTS_PER_USD).tolist() for x in leg_set.legs
            ]
        return self._report(
            bid,
            self._window.first + span.start,
            to_mw_list(kw[span]),
            (leg_set.sign * cost_cents[span] / CENTS_PER_USD).tolist(),
            int(kw.dot(cost_cents)),
            fee,
            not np.count_nonzero(bid.left_kw),
            leg_prices,
        )

    def fill_service(self, bid: ServiceBid, kw: IntArray, cents: IntArray, cost: int) -> bool:
        """Report a trade that the service markets have booked; return whether that completes it."""
        self._mark(bid.participant, (("capacity", bid.leg.resource, bid.leg.service),), kw)
        span = used_span(kw)
        mw, price = to_mw_list(kw[span]), (cents[span] / CENTS_PER_USD).tolist()
        bid.left_kw -= kw
        done = not np.count_nonzero(bid.left_kw)
        return self._report(bid, self._window.first + span.start, mw, price, cost, 0, done)

    def fill_trade(self, bid: StripBid) -> None:
        """One side of a trade between coordinators. It moves position, and no money."""
        self._move((bid.participant, bid.leg_set.zone), bid.leg_set.sign * bid.left_kw)
        self._mark(bid.participant, (("energy",),), bid.left_kw)
        span = used_span(bid.left_kw)
        mw = to_mw_list(bid.left_kw[span])
        self._report(bid, self._window.first + span.start, mw, [0.0] * len(mw), 0, 0, True)

    def fill_right(
        self, who: str, right_id: str, route: Route, kw: IntArray, cents: IntArray
    ) -> None:
        cost, fee = self.carry(who, route, kw, cents, "rights"), self.charge_fee(who, kw)
        self._mark(who, (("rights",), ("fees",)), kw)
        self._report_transfer(who, right_id, route, kw, cents, cost=cost, fee=fee)

    def _report_transfer(
        self,
        who: str,
        fill_id: str,
        route: Route,
        kw: IntArray,
        cents: IntArray,
        *,
        cost: int,
        fee: int,
    ) -> None:
        """Report transmission that no open bid asked for."""
        span = used_span(kw)
        mw, legs = to_mw_list(kw[span]), (Transmission(*self._grids.names(route)),)
        hour, price = self._window.first + span.start, (cents[span] / CENTS_PER_USD).tolist()
        as_bid = OpenBid(who, fill_id, 0, LegSet(legs, 1, None, None, route), "market")
        self._report(as_bid, hour, mw, price, cost, fee, done=False)

    def carry(
        self,
        who: str,
        route: Route,
        kw: IntArray,
        cents: IntArray,
        line: ForwardLine = "transmission",
    ) -> int:
        """Sell transmission that the ISO has accepted; return what it costs."""
        self._move((who, route[0]), -kw)
        self._move((who, route[1]), kw)
        self.holdings.add(who, route, kw, cents)
        self.ledger.pay(who, TRANSMISSION_OWNERS, line, kw * cents)
        return int(kw.dot(cents))

    def charge_fee(self, who: str, kw: IntArray) -> int:
        self.ledger.pay(who, EXCHANGE, "fees", kw * self._rules.fee_cents)
        return int(kw.dot(self._rules.fee_cents))

    def release(self, who: str, route: Route, kw: IntArray) -> None:
        """Take back unbacked transmission, as a free fill in the other direction."""
        back, free = (route[1], route[0]), self._window.zeros()
        self.carry(who, back, kw, free)
        self._mark(who, (("transmission",),), kw)
        self._report_transfer(who, RELEASED, back, kw, free, cost=0, fee=0)

    def take_volume_kw(self) -> IntArray:
        """By zone and hour, the energy that has passed between participants since the last call.
        What one of them has both bought and sold does not count."""
        volume_kw, counted_kw = 0 * self.traded_kw, self._counted()
        if counted_kw is not None:
            change_kw, keys = self.positions.values - counted_kw, list(self.positions.rows)
            for row in np.flatnonzero(change_kw.max(axis=1) > 0).tolist():
                volume_kw[keys[row][1]] += np.maximum(change_kw[row], 0)
        self._counted_kw = self.positions.values.copy() if _uses_volume(self._rules) else None
        return volume_kw

    def refund(self, holding: Holding, kw: int, most_cents: int) -> None:
        """Take back `kw` of a holding in the closing hour, at the average price paid for it, up to
        `most_cents`."""
        who, route = holding.participant, holding.route
        owed = min(round(Fraction(holding.paid_millicents * kw, holding.kw)), kw * most_cents)
        self.positions.add_hour((who, route[0]), 0, kw)
        self.positions.add_hour((who, route[1]), 0, -kw)
        self.ledger.pay_hour(TRANSMISSION_OWNERS, who, "transmission", 0, owed)
        (source, sink), hour = self._grids.names(route), hour_start(self._window.first)
        notice = Curtailed(source, sink, hour, kw / KW_PER_MW, owed / MILLICENTS_PER_USD)
        self.trace.add_hour(
            who, f"curtailed {pair_name(source, sink)}", (("transmission",),), self._window.first
        )
        self._events.append((who, notice))

    def absorb(self, zone: int, kw: IntArray) -> None:
        """Buy `kw` (or sell, where negative) on the exchange's own account."""
        self._trade_energy(EXCHANGE, zone, kw)
        self.traded_kw[zone] += np.maximum(kw, 0)

    def _open(self, key: tuple[str, int]) -> _Rows:
        who, row = key[0], self.ledger.open.row
        energy = row((who, "energy")), row((CLEARING, "energy"))
        fees = row((who, "fees")), row((EXCHANGE, "fees"))
        rows = self._accounts[key] = self.positions.row(key), *energy, *fees
        return rows

    def _move(self, key: tuple[str, int], kw: IntArray) -> None:
        """Change a position by anything but a trade in energy on the exchange."""
        self.positions.add(key, kw)
        if (counted_kw := self._counted()) is not None:
            counted_kw[self.positions.rows[key]] += kw

    def _counted(self) -> IntArray | None:
        if (kw := self._counted_kw) is not None and len(kw) < len(self.positions.rows):
            self._counted_kw = np.pad(kw, ((0, len(self.positions.rows) - len(kw)), (0, 0)))
        return self._counted_kw

    def _trade_energy(self, buyer: str, zone: int, kw: IntArray) -> None:
        self.positions.add((buyer, zone), kw)
        self.ledger.pay(buyer, CLEARING, "energy", kw * self._prices.energy[zone])

    def _mark(self, who: str, headings: tuple[Heading, ...], kw: IntArray) -> None:
        """Trace these lines to the fill that is about to be reported."""
        self.trace.add(who, self.fills[who] + 1, headings, kw)

    def _report(
        self,
        bid: OpenBid,
        hour: int,
        mw: list[float],
        price: list[float],
        cost: int,
        fee: int,
        done: bool,
        leg_prices: list[list[float]] | None = None,
    ) -> bool:
        who = bid.participant
        whole = done and not (isinstance(bid, StripBid) and bid.missed_an_hour)
        number = self.fills[who] = self.fills[who] + 1
        cash_usd, fee_usd = (-cost - fee) / MILLICENTS_PER_USD, fee / MILLICENTS_PER_USD
        start, legs = hour_start(hour), bid.leg_set.legs
        fill = Fill(number, bid.id, legs, start, mw, price, cash_usd, fee_usd, whole, leg_prices)
        self._events.append((who, fill))
        if done and not whole:
            self._events.append((who, Ended(bid.id, "closed")))
        if done:
            self.open_bids.remove(bid)
        return done
