"""A small market to trade in by hand. Hours are counted from the first that it opens with."""

import itertools
from datetime import UTC, datetime, timedelta

from msgspec import UNSET

from clients.view import MarketView
from exchange.core.base.commands import Enact, EndRound, Setup, Submit
from exchange.core.market import Market
from exchange.protocol.editions import edition_settings
from exchange.protocol.messages import Ended, Fill
from exchange.protocol.operator_orders import Register
from exchange.protocol.requests import Bid, Energy, Transmission, Withdraw
from exchange.protocol.resources import Resource, usual_services
from exchange.protocol.rules import Rules
from iso.grid import Grid, Path

NOW = datetime(2026, 7, 20, 16, tzinfo=UTC)
FIRST = datetime(2026, 7, 20, 18, tzinfo=UTC)

ONE_ZONE = Grid(("A",))
LINE = Grid(("A", "B"), (Path("AB", 100_000, 100_000, (0, -1_000_000)),))
# The factors of a transfer from A to B are those of Cazalet and Ellis, section 3.5.
TRIANGLE = Grid(
    ("A", "B", "C"),
    (
        Path("AB", 70_000, 70_000, (0, -700_000, -350_000)),
        Path("AC", 60_000, 60_000, (0, -300_000, -650_000)),
        Path("CB", 50_000, 40_000, (0, -300_000, 350_000)),
    ),
)


def hour(offset):
    return FIRST + timedelta(hours=offset)


def wheel(source, sink):
    return (Energy("sell", sink), Energy("buy", source), Transmission(source, sink))


class Pit:
    def __init__(self, grid=ONE_ZONE, seed=1, rule=None, **rules):
        usual = edition_settings() | {"sit_out": 0.0} | ({"price_rule": "own"} if rule else {})
        self.market = Market(Setup(Rules(**usual | rules), grid, NOW, seed), {"own": rule}.get)
        self.events = []
        self._ids = map(str, itertools.count())

    def apply(self, command):
        events = self.market.apply(command)
        self.events += events
        return [message for _, message in events]

    def bid(self, who, legs, mw, at=0, price=UNSET, kind="posted", all_or_none=False):
        bid = Bid(next(self._ids), tuple(legs), hour(at), mw, price, kind, all_or_none)
        return self.apply(Submit(who, bid))[0].id

    def register(self, name, mw, kind="generator", zone="A", owner=None, **abilities):
        """A resource is its owner's name in capitals, unless it is given another owner."""
        abilities = {"services": usual_services(kind, 0)} | abilities
        resource = Resource(name, kind, zone, mw, owner or name.lower(), **abilities)
        return self.apply(Enact("op", Register("r", resource)))[-1]

    def buy(self, who, mw, zone="A", **terms):
        return self.bid(who, [Energy("buy", zone)], mw, **terms)

    def sell(self, who, mw, zone="A", **terms):
        return self.bid(who, [Energy("sell", zone)], mw, **terms)

    def transmit(self, who, source, sink, mw, **terms):
        return self.bid(who, [Transmission(source, sink)], mw, **terms)

    def withdraw(self, who, bid_id):
        return self.apply(Submit(who, Withdraw(bid_id)))[0]

    def rounds(self, count=1):
        for _ in range(count):
            self.apply(EndRound(self.market.time + timedelta(seconds=1)))

    def close(self, hours=1):
        return self.apply(EndRound(self.market.time + timedelta(hours=hours)))

    @property
    def view(self):
        return MarketView(*self.market.greet("")[:2])

    def price(self, zone="A", at=0):
        view = self.view
        return view.prices(zone)[view.index(hour(at))]

    def price_path(self, rounds):
        return [(self.rounds(), self.price())[1] for _ in range(rounds)]

    def series(self, name, key):
        return self.view.series(name, key)[0]

    def account(self, who):
        return self.market.account(who)

    def position(self, who, zone="A", hours=None):
        mw = self.account(who).positions_mw.get(zone, [0.0] * 168)
        return mw[0] if hours is None else mw[:hours]

    def fills(self, who):
        return [m for to, m in self.events if to == who and isinstance(m, Fill)]

    def endings(self, who):
        return [m.reason for to, m in self.events if to == who and isinstance(m, Ended)]

    def received(self, who, kind):
        return [m for to, m in self.events if to == who and isinstance(m, kind)]

    def submit(self, who, request):
        return self.apply(Submit(who, request))[0]

    def post_path_price(self, price, row=0):
        """Set a path's price in every open hour, as if trade had brought it there."""
        self.market._parts.forward.prices.paths[row] = round(price * 100)
        self.market._parts.forward.prices.price_transmission()

    def post_price(self, price, zone="A"):
        """Set a zone's price in every open hour, as if bids had pushed it there."""
        forward = self.market._parts.forward
        forward.prices.energy[forward.grids.zones[zone]] = round(price * 100)
        forward.reprice(match=True)

    def trade_at(self, price, seller, buyer, mw, zone="A"):
        self.post_price(price, zone)
        self.sell(seller, mw, zone)
        self.buy(buyer, mw, zone)
        self.rounds()
