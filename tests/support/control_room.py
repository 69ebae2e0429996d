"""A small market with real time, to run by hand. Minutes count from the start of its first hour."""

from collections import Counter
from datetime import timedelta

from msgspec import UNSET

from exchange.core.base.commands import (
    EVERYONE,
    Enact,
    EndRound,
    Forecast,
    Meter,
    Obligations,
    Setup,
)
from exchange.core.market import Market
from exchange.desk.real_time import due_work
from exchange.protocol.editions import edition_settings
from exchange.protocol.operator_orders import Trip
from exchange.protocol.real_time import Dispatched, Instruction, Procured
from exchange.protocol.requests import Bid, Service, Step
from exchange.protocol.resource_requests import (
    Block,
    Reading,
    Readings,
    StandingOffer,
    Supplemental,
    Telemetry,
)
from exchange.protocol.rules import Rules
from exchange.protocol.services import ServiceMarket
from exchange.protocol.statements import Statement
from tests.support.pit import FIRST, NOW, ONE_ZONE, Pit, hour


def minute(offset):
    return FIRST + timedelta(minutes=offset)


class ControlRoom(Pit):
    """`needs` has the MW of each system-wide service; None follows its rule."""

    def __init__(self, needs=(), grid=ONE_ZONE, markets=(), **rules):
        super().__init__()
        markets = (*(ServiceMarket(x, "system", (), mw) for x, mw in dict(needs).items()), *markets)
        rules = {"real_time": True, "horizon_hours": 4, "sit_out": 0.0, "fee": 0.0} | rules
        self.market = Market(Setup(Rules(**edition_settings() | rules), grid, NOW, 1, markets))

    def plant_and_town(self, mw=100, capacity=200, **abilities):
        """GAS sells TOWN this much in the first hour, at $30."""
        self.register("GAS", capacity, **abilities)
        self.register("TOWN", 1000, "load")
        self.trade("gas", "town", mw)

    def trade(self, seller, buyer, mw, zone="A"):
        self.sell(seller, mw, zone)
        self.buy(buyer, mw, zone)

    def owner(self, name):
        return self.market.status.resources[name].participant

    def ask(self, name, kind, *terms):
        return self.submit(self.owner(name), kind(next(self._ids), *terms))

    def provide(
        self, name, service, mw, curve=20, *, side="sell", own=False, region="system", **terms
    ):
        """The answer. `curve` is one dispatch price, or steps."""
        steps = [Step(curve)] if isinstance(curve, int | float) else curve
        legs, terms = (Service(side, service, name, region, own),), {"kind": "market"} | terms
        curve = steps if side == "sell" and steps else UNSET
        return self.submit(
            self.owner(name), Bid(next(self._ids), legs, FIRST, mw, curve=curve, **terms)
        )

    def sold(self, name, service):
        [own] = (x for x in self.account(self.owner(name)).resources if x.resource.name == name)
        return sum(x.get(service, [0])[0] for x in (own.sold_mw, own.self_provided_mw))

    def post_service_price(self, price):
        self.market._parts.services.prices.cents[:] = round(price * 100)

    def stand_by(self, name, service, mw, price, dispatch_price=50):
        return self.ask(name, StandingOffer, name, service, mw, price, dispatch_price)

    def supplement(self, name, inc=(), dec=(), at=0):
        blocks = ([Block(*block) for block in side] for side in (inc, dec))
        return self.ask(name, Supplemental, name, hour(at), *blocks)

    def telemeter(self, name, mw, at=0):
        return self.ask(name, Telemetry, name, minute(at), mw)

    def meter(self, name, mw, at=0, operator=False, reader=None):
        readings = [Reading(name, minute(at), mw)]
        if operator:
            return self.apply(Meter("op", Readings("m", readings)))[0]
        return self.submit(reader or self.owner(name), Readings(next(self._ids), readings))

    def forecast(self, mw):
        self.apply(Forecast(FIRST, {"A": [mw] * 4}))

    def must_run(self, name, mw, price=None):
        self.apply(Obligations(FIRST, {name: [mw]}, {name: [price]}))

    def trip(self, name, at=0):
        self.apply(Enact("op", Trip("trip", name, minute(at), 1)))

    def until(self, minutes):
        self.apply(EndRound(minute(minutes)))
        for step in due_work(self.market, self.market.time):
            self.apply(step())

    def close_gate(self):
        self.until(-60)

    def settle(self):
        self.until(90)

    def procured(self, market):
        return self.received(EVERYONE, Procured)[0].services[market]

    def dispatched(self, field, zone=None):
        """In each interval of the first hour so far."""
        values = [getattr(x, field) for x in self.received(EVERYONE, Dispatched)[:6]]
        return [value[zone] for value in values] if zone else values

    def instructed(self, name, field="instructed_mw", intervals=6):
        given = {
            x.time: x for x in self.received(self.owner(name), Instruction) if x.resource == name
        }
        return [getattr(given.get(minute(10 * i)), field, 0) for i in range(intervals)]

    def statements(self, who):
        return [x for x in self.received(who, Statement) if x.hour == FIRST]

    def bill(self, who):
        """Dollars by line, over all versions for the first hour; lines that cancel are left out."""
        usd = Counter()
        for statement in self.statements(who):
            for line in statement.lines:
                usd[line.line] += line.usd
        return {line: round(total, 2) for line, total in usd.items() if round(total, 2)}
