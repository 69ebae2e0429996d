"""The service markets together: their bids, awards, requirements and prices."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from msgspec import UNSET, Struct

from exchange.core.accounts.ledger import RESERVES
from exchange.core.base.commands import Event
from exchange.core.base.fields import capacity_price, energy_price, megawatts
from exchange.core.base.part import Part
from exchange.core.base.rule_book import RuleBook
from exchange.core.forward.state import ForwardState
from exchange.core.pricing.price_rules import StepSizes
from exchange.core.pricing.stepper import PriceStepper
from exchange.core.reserves.awards import Awards, Product
from exchange.core.reserves.bids import find_market
from exchange.core.reserves.headroom import Headroom
from exchange.core.reserves.matching import Matching
from exchange.core.reserves.requirements import Required
from exchange.protocol.base.hours import hour_start, shift, used_span
from exchange.protocol.base.units import KW_PER_MW, MILLICENTS_PER_USD, BoolArray, IntArray
from exchange.protocol.messages import Refused
from exchange.protocol.real_time import Recalled
from exchange.protocol.resource_requests import StandingOffer
from exchange.protocol.resources import Resource
from exchange.protocol.services import LOCAL, SERVICES, ServiceMarket, ServiceName, dispatch_sign


class ServicePrices(Part[IntArray]):
    """The posted prices of the services. `cents` has a row for each market: a capacity payment, or
    else the most that the ISO would pay for each MWh to dispatch what it accepts."""

    def __init__(self, rules: RuleBook, markets: Sequence[ServiceMarket]) -> None:
        self._rules = rules
        self._is_paid = np.array([rules.now.pays_capacity(x.service) for x in markets])[:, None]
        self._signs = np.array([dispatch_sign(x.service) for x in markets], np.int64)[:, None]
        # The ISO takes whatever is posted, so a payment starts from nothing.
        self.cents = np.where(self._is_paid, 0, self._signs * rules.cents("opening_price"))

    def bounds_cents(self) -> tuple[IntArray, IntArray]:
        setting = self._rules.cents
        at_floor, at_cap = self._signs * setting("price_floor"), self._signs * setting("price_cap")
        cap = np.where(self._is_paid, setting("capacity_price_cap"), np.maximum(at_floor, at_cap))
        return np.where(self._is_paid, 0, np.minimum(at_floor, at_cap)), cap

    def save(self) -> IntArray:
        return self.cents

    def restore(self, saved: IntArray) -> None:
        self.cents = saved

    def roll(self) -> None:
        """The new hour opens at the lowest price for its time of day, so that one short hour does
        not have the ISO pay the cap on the next day too."""
        hours = self.cents.shape[1]
        opening = (
            self.cents[:, hours % 24 :: 24].min(axis=1) if hours >= 24 else self.cents.min(axis=1)
        )
        shift(self.cents)
        self.cents[:, -1] = opening


class _Saved(Struct):
    """The last surplus and the standing offers in a checkpoint."""

    surplus_kw: IntArray
    offers: list[StandingOffer]


class ServiceMarkets(Part[_Saved]):
    """The markets for ancillary services. `offers` are the standing offers for the backstop."""

    def __init__(
        self,
        markets: Sequence[ServiceMarket],
        forward: ForwardState,
        sizes: StepSizes,
        seed: int,
        events: list[Event],
    ) -> None:
        self.markets = markets
        self.awards = Awards(len(markets), forward.window)
        self.required = Required(markets, forward)
        self.prices = ServicePrices(forward.rules, markets)
        self.stepper = PriceStepper(forward.rules, sizes, self.prices, f"{seed}:services")
        self.surplus_kw = forward.window.zeros(len(markets))
        self.headroom = Headroom(forward, self.awards)
        self.offers: defaultdict[str, dict[ServiceName, StandingOffer]] = defaultdict(dict)
        self._matching = Matching(forward, self.required, self.awards, self.headroom)
        self._rules = forward.rules
        self._forward = forward
        self._events = events

    def save(self) -> _Saved:
        offers = [x for _, own in sorted(self.offers.items()) for x in own.values()]
        return _Saved(self.surplus_kw, offers)

    def restore(self, saved: _Saved) -> None:
        self.surplus_kw = saved.surplus_kw
        for offer in saved.offers:
            self.offers[offer.resource][offer.service] = offer

    def roll(self) -> None:
        shift(self.surplus_kw)

    def usable_offers(self, resource: str) -> list[StandingOffer]:
        """For the first open hour. One that an amendment has left beyond a cap waits unused."""
        rules = self._rules.now
        return [
            x
            for x in self.offers.get(resource, {}).values()
            if x.price <= rules.capacity_price_cap
            and (
                x.dispatch_price is UNSET
                or rules.price_floor <= x.dispatch_price <= rules.price_cap
            )
        ]

    def take_offer(self, participant: str, offer: StandingOffer) -> None:
        rules, resource = self._rules.now, self._forward.registry.find(offer.resource, participant)
        find_market(self.markets, resource, offer.service, "service")
        kw = megawatts("mw", 0, rules.max_bid_mw).one(offer.mw)
        capacity_price("price", rules).one(offer.price)
        if kw and (offer.dispatch_price is UNSET) != (offer.service in LOCAL):
            reason = "is not taken" if offer.service in LOCAL else "is needed"
            reason += f" for {offer.service}"
            raise Refused("invalid_price", "dispatch_price", reason)
        if offer.dispatch_price is not UNSET:
            energy_price("dispatch_price", rules).one(offer.dispatch_price)
        self.offers[resource.name].pop(offer.service, None)
        if kw:
            self.offers[resource.name][offer.service] = offer

    def match(self) -> None:
        """Call after energy has traded."""
        if self.markets:
            self.required.refresh()
            self.surplus_kw = self._matching.match(self.prices.cents, self.prices.bounds_cents()[1])

    def move_prices(self, awake: BoolArray, staying: BoolArray) -> bool:
        """Return whether any was pressed. A shortage raises its price even in a converged hour."""
        if not self.markets:
            return False
        pressure = self.stepper.pressure(self.surplus_kw)
        pressed = ((pressure > 0) | ((pressure < 0) & awake)) & staying
        return self.stepper.move(self.surplus_kw, pressed)

    def recall(self, participant: str, hours: BoolArray | bool = True) -> None:
        """Take back what the participant's resources can no longer provide, slowest first."""
        for resource in self._forward.registry.owned_by(participant)[::-1]:
            awards = self.awards.by_resource.get(resource.name, {})
            leeway = None
            for product in sorted(awards, key=lambda x: (-SERVICES.index(x.service), x)):
                if np.count_nonzero(held_kw := awards[product].kw * hours):
                    leeway = leeway or self.headroom.leeway(resource, [])
                    excess_kw = -self.headroom.spare_kw(resource, product.service, leeway)
                    if np.count_nonzero(kw := excess_kw.clip(0, held_kw)):
                        self._take_back(resource, product, kw)
                        leeway = None

    def close_first_hour(self) -> None:
        """Curtailment, must-run orders and new meter multipliers can all take away headroom."""
        if not self.markets:
            return
        self.required.refresh(is_closing=True)
        resources = self._forward.registry.resources
        first = np.arange(self._forward.window.hours) == 0
        sellers = (resources[x.resource].participant for x, award in self.awards if award.kw[0])
        for participant in dict.fromkeys(sellers):
            self.recall(participant, first)

    def state(self) -> object:
        arrays = self.prices.cents, self.stepper.last_step, self.required.kw
        awards = [
            (x, award.paid_millicents.tolist(), award.sorted_blocks()) for x, award in self.awards
        ]
        offers = [list(offers.values()) for _, offers in sorted(self.offers.items()) if offers]
        return self.stepper.draws, [values.tolist() for values in arrays], awards, offers

    def _take_back(self, resource: Resource, product: Product, kw: IntArray) -> None:
        """At no less than the posted price, so that making a resource unavailable
        is never a cheaper way out than a buy-back."""
        owed = self.awards.owed_millicents(resource.participant, product, kw)
        if self._rules.now.pays_capacity(product.service) and not product.self_provided:
            owed = np.maximum(owed, kw * self.prices.cents[product.market])
        self.awards.remove(product, kw)
        self.awards.pay(resource.participant, product, -owed)
        self.awards.recalled_kw.add((resource.participant, product), kw)
        self.awards.recalled_cash.add((resource.participant, product), owed)
        self._forward.booking.ledger.pay(resource.participant, RESERVES, "capacity", owed)
        span = used_span(kw)
        hour, mw = (
            hour_start(self._forward.window.first + span.start),
            (kw[span] / KW_PER_MW).tolist(),
        )
        cash_usd = -int(owed.sum()) / MILLICENTS_PER_USD
        notice = Recalled(resource.name, product.service, product.self_provided, hour, mw, cash_usd)
        self._events.append((resource.participant, notice))
