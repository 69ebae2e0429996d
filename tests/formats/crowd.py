"""Traders who send every kind of request at random, and an operator who gives every order."""

import asyncio
from contextlib import suppress

import msgspec

from exchange.protocol.base.hours import HOUR, INTERVAL
from exchange.protocol.codec import Inbound
from wepex import Energy, Refused, Step, Transmission

_SERVICES = "regulation_up", "regulation_down", "spinning", "non_spinning", "replacement"


def _resource(name, owner, kind, zone, mw, **more):
    terms = {"name": name, "participant": owner, "kind": kind, "zone": zone, "mw": mw}
    return "register", {"resource": terms | more}


def _orders(market):
    """By hour and round."""
    (near, *_, far), path = market.zones[:3], "AC" if "AC" in market.paths else "Tie"
    route, first = {"from": near, "to": far}, market.first_hour
    plant = {"services": _SERVICES, "ramp_mw_per_min": 2}
    return {
        (0, 0): [
            _resource("Ann 1", "ann", "generator", far, 60, start_minutes=20, min_mw=5, **plant),
            _resource("Ann 2", "ann", "generator", far, 40, **plant),
            _resource("Bob 1", "bob", "generator", near, 50, **plant),
            _resource("Mill", "bob", "load", far, 40, services=["non_spinning", "replacement"]),
            _resource("Shop", "bob", "load", far, 10),
            ("grant", {"kind": "contract", "participant": "cy", "mw": 8, "hours": 5, **route}),
            ("set_limits", {"participant": "bob", "credit_usd": 8e5, "position_mw": 150}),
        ],
        (0, 3): [
            ("grant", {"kind": "physical", "participant": "ann", "mw": 3, "hours": 40, **route}),
            ("grant", {"kind": "contract", "participant": "bob", "mw": 9e4, "hours": 2, **route}),
            ("must_run", {"resource": "Gas", "mw": 120, "price": 70, "hours": 4}),
            ("must_run", {"resource": "Ann 2", "mw": 6, "price": 90, "id": "local"}),
            ("resume", {"participant": "ann"}),
        ],
        (1, 2): [("halt", {"participant": "cy", "reason": "late margin"})],
        (1, 5): [("resume", {"participant": "cy"}), ("halt", {"reason": "storm"})],
        (1, 7): [("resume", {}), ("set_limits", {"participant": "bob", "position_mw": None})],
        (1, 11): [("derate", {"path": path, "share": 0.3, "hours": 2})],
        (3, 1): [
            ("trip", {"resource": "Gas", "hours": 1}),
            ("trip", {"resource": "Ann 1", "id": "fault"}),
            ("derate", {"path": path, "mw": 70, "reverse_mw": 20, "id": "storm"}),
            ("outage", {"branch": "23", "hour": first + HOUR, "hours": 1}),
        ],
        (4, 4): [
            ("cancel", {"id": "fault"}),
            ("cancel", {"id": "storm"}),
            ("rezone", {"buses": {"4": "D"}}),
            _resource("Bob 1", "ann", "generator", near, 50, **plant),
            _resource("Shop", "cy", "load", far, 10),
        ],
        (5, 2): [_resource("Ann 2", "bob", "generator", far, 30, **plant)],
        (5, 11): [("halt", {})],
        (6, 1): [("resume", {}), ("cancel", {"id": "local"})],
    }


class Crowd:
    def __init__(self, clients, rng):
        self._operator = clients["kim"]
        self._traders = [x.trader for x in clients.values() if x.role == "trader"]
        self._rng = rng
        self._count = 0

    async def act(self, hour, round_number, is_quiet):
        market = self._operator.market
        for kind, terms in _orders(market).get((hour, round_number), ()):
            await self._leave_something_open()
            await self._order(kind, terms)
        for trader in self._traders:
            if is_quiet:
                if trader.open_bids:
                    trader.withdraw_all()
                continue
            for _ in range(2):
                self._trade(trader)
            for facility in trader.facilities.values():
                self._run(trader, facility)
        if market.rules.real_time and hour > 3 and round_number == 9:
            time = market.first_hour - 5 * HOUR
            readings = [{"resource": x, "time": time, "mw": [9, 30]} for x in ("Mill", "Gas")]
            await self._order("readings", {"readings": readings})
        await asyncio.sleep(0.02)

    async def _leave_something_open(self):
        """For a halt or a change of owner to end."""
        for trader in self._traders:
            trader.schedule({trader.market.zones[0]: [1]}, {trader.market.zones[1]: [1]})
            for facility in trader.facilities.values():
                facility.sell("replacement", 1, curve=900, limit=950)
        await asyncio.sleep(0.05)

    async def _order(self, kind, terms):
        self._count += 1
        with suppress(Refused):
            order = {"type": kind, "id": f"order {self._count}"} | terms
            await self._operator._ask(msgspec.convert(order, Inbound))

    def _mw(self, hours):
        return [round(self._rng.uniform(0, 25), 3) for _ in range(hours)]

    def _trade(self, trader):
        rng, market = self._rng, trader.market
        source, sink = rng.sample(market.zones, 2)
        start = rng.choice([0, 0, 1, 2, len(market.hours) - 1])
        hour, hours = market.hours[start], rng.randint(1, min(len(market.hours) - start, 3))
        mw, side = self._mw(hours), rng.choice(["buy", "sell"])
        carry, buy, sell = Transmission(source, sink), Energy("buy", source), Energy("sell", sink)
        plain = [Energy(side, sink)]
        legs = rng.choice([plain] * 5 + [[carry], [buy, carry], [sell, carry], [sell, buy, carry]])
        limit = round(market.posted(legs)[start] + rng.uniform(-3, 3), 2)
        terms = rng.choice([{}, {"at_market": True}, {"limit": limit}, {"limit": [limit] * hours}])
        choice = rng.random()
        if choice < 0.08 and trader.open_bids:
            trader.withdraw(rng.choice(trader.open_bids))
        elif choice < 0.1:
            trader.withdraw_all()
        elif choice < 0.2:
            mw = [x * rng.choice([1, 1, 8]) for x in mw]
            terms = {"limit": rng.choice([None, 4]), "all_or_none": rng.random() < 0.3}
            trader.schedule({source: mw}, {sink: mw}, hour, **terms)
        elif choice < 0.24:
            trader.buy_right(source, sink, 2, rng.choice([2, 30]), hour, limit=rng.choice([0, 9]))
        elif choice < 0.28:
            other = rng.choice([x for x in self._traders if x is not trader])
            trader.trade_with(other.name, "buy", sink, mw, hour)
            if rng.random() < 0.8:
                other.trade_with(trader.name, "sell", sink, mw, hour)
        elif choice < 0.55:
            trader.bid(legs, mw[0], hour, **rng.choice([{}, {"limit": limit}]))
        else:
            trader.bid(legs, mw, hour, all_or_none=rng.random() < 0.25, **terms)

    def _run(self, trader, facility):
        rng, market, resource = self._rng, trader.market, facility.resource
        choice, price = rng.random(), round(rng.uniform(15, 60), 2)
        service = rng.choice(resource.services or _SERVICES)
        mw, most = [round(x / 3, 3) for x in self._mw(2)], resource.mw
        if choice < 0.06:
            facility.declare([rng.choice([most, most, 2])], planned_mw=[mw[0]])
        elif choice < 0.08:
            facility.keep_stored(market.first_hour, price)
        elif not market.rules.real_time:
            return
        elif choice < 0.36:
            rise = -5 if service == "regulation_down" else 5
            curve, own = [Step(price, 2), Step(price + rise)], rng.random() < 0.25
            terms = {"at_market": True, "all_or_none": rng.random() < 0.1, "self_provided": own}
            facility.sell(service, mw, curve=curve, **terms)
        elif choice < 0.42:
            facility.buy_back(service, mw, at_market=True)
        elif choice < 0.5:
            facility.stand_by(service, rng.choice([0, 15, 15]), round(price / 10, 2), price)
        elif choice < 0.6:
            hour = market.first_hour - rng.choice([0, 1]) * HOUR
            facility.supplement(hour, inc=[(8, price)], dec=[(5, round(price - 20, 2))])
        elif market.dispatched is None:
            return
        elif choice < 0.7:
            facility.telemeter(market.dispatched.time + INTERVAL, self._mw(3))
        else:
            time = market.dispatched.time - rng.choice([0, 0, 1, 2, 12]) * INTERVAL
            facility.meter(time, [rng.choice([0, most, *self._mw(2)])])
