"""How a built-in plant divides its MW between energy and ancillary services."""

import math
import random
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from clients.bots.costs import bid_price
from clients.facility import Facility
from clients.view import MarketView
from exchange.protocol.base.hours import HOUR, shift
from exchange.protocol.base.units import KW_PER_MW, BoolArray, FloatArray
from exchange.protocol.resources import QUICK_MINUTES, SLOW_MINUTES, response_minutes
from exchange.protocol.rules import Rules
from exchange.protocol.services import (
    LOCAL,
    SYNCHRONISED,
    UPWARD,
    ServiceName,
    dispatch_sign,
    market_name,
)

# Keeps rounding, here and at the exchange, from selling one kW twice.
MARGIN_MW = 0.002
# It keeps a service until that is this many ticks worse than it would sell it for. Otherwise
# prices that flip between two ticks would pass reserves back and forth for ever.
_STICKY_TICKS = 2
# Where only energy is paid, a posted price under this share of the cap merely admits dearer plants.
# Above that, reserves are scarce, and it expects to be dispatched at the excess this often. All
# plants thus gain alike, and those that give up least energy provide the reserve.
_SCARCE_SHARE, _DISPATCHED_SHARE = 0.15, 0.2
# MW on offer as a service cannot also be quoted as energy. So a plant that shows depth offers in
# some rounds only, and then just what the ISO lacks, or a token that keeps the price from rising.
_OFFER_CHANCE = 0.25
_TOKEN_SHARE = 0.1


def idling_mw(rules: Rules) -> float:
    """The least output that is worth a trade. A convex plant makes it so as to be synchronised."""
    return max(rules.negligible_kw // 100 / KW_PER_MW, MARGIN_MW)


class EnergyPlan(NamedTuple):
    """A plant's energy position at its meter, by open hour: the price, whether it is running, and
    what it would generate with no services, at that price or at any other."""

    price: FloatArray
    is_running: BoolArray
    output_mw: FloatArray
    output_at: Callable[[FloatArray], FloatArray]
    must_run_mw: FloatArray
    available_mw: FloatArray
    wants_services: BoolArray | bool = True


class ReserveSeller:
    """The part of a plant's bot that sells services. Upward reserve is the top of the plant's
    range, and is dispatched at `up_cost`. Regulation down is the bottom, at `down_cost`.
    `readiness_price` is the least that it takes for capacity. A plant that `shows_depth` offers
    only in rounds that it draws from `rng`."""

    def __init__(
        self,
        facility: Facility,
        market: MarketView,
        readiness_price: float,
        rng: random.Random,
        *,
        shows_depth: bool,
    ) -> None:
        self.resource = resource = facility.resource
        self._facility = facility
        self._market = market
        self._rules = rules = market.rules
        self._rng = rng
        self._shows_depth = shows_depth
        self._readiness_price = min(round(readiness_price, 2), rules.capacity_price_cap)
        self._dispatch_prices = {1: rules.price_cap, -1: rules.price_floor}
        regions = {service: facility.region(service) for service in resource.services}
        self._names = {x: market_name(x, region) for x, region in regions.items() if region}
        self._most_mw = {x: resource.eligible_kw(x, True, rules) / KW_PER_MW for x in self._names}
        self._upward = [service for service in UPWARD if service in self._names]
        self._idling_mw = idling_mw(rules) * bool(resource.start_minutes and not resource.min_mw)
        spins = {x: not resource.eligible_kw(x, False, rules) for x in self._upward}
        limits = [
            (
                resource.eligible_kw(service, True, rules),
                resource.eligible_kw(service, spins[service] and not resource.min_mw, rules),
                resource.reach_kw(response_minutes(service), True),
            )
            for service in self._upward
        ]
        self._warm_mw, self._cold_mw, self._reach_mw = (
            np.reshape(limits, (-1, 3, 1)).swapaxes(0, 1) / KW_PER_MW
        )
        self._spins = np.array(list(spins.values()), dtype=np.bool_)[:, None]
        # The first row is for selling more, and the second for keeping what it has sold.
        self._leeway = np.array([0, _STICKY_TICKS * rules.tick])[:, None, None]
        # What its last bids need: MW free above, MW made below, and MW to be synchronised on.
        self._needed_mw = np.zeros((3, rules.horizon_hours))
        self._first_hour = market.first_hour
        self._has_offer_out = False
        self._drawn = -1, False

    def is_outdated(self, facility: Facility) -> bool:
        """Whether the registration or the rules have changed since it was made."""
        return self.resource is not facility.resource or self._rules is not self._market.rules

    def set_costs(self, up_cost: float, down_cost: float) -> None:
        costs = (1, up_cost), (-1, down_cost)
        self._dispatch_prices = {sign: bid_price(x, self._rules, sign) for sign, x in costs}

    def stand_by(self) -> None:
        """Leave standing offers for the backstop."""
        for service, mw in self._most_mw.items():
            mw = min(mw, self._rules.max_bid_mw)
            self._facility.stand_by(
                service, mw, self._readiness_price, self._dispatch_price(service)
            )

    def is_due(self) -> bool:
        """Whether to `trade` in this round."""
        if self._drawn[0] != self._market.seq:
            is_drawn = not self._shows_depth or self._rng.random() < _OFFER_CHANCE
            self._drawn = self._market.seq, is_drawn or self._has_offer_out
        return self._drawn[1]

    def trade(self, energy: EnergyPlan) -> None:
        self._first_hour, self._needed_mw[:] = self._market.first_hour, 0
        self._has_offer_out = False
        for service in LOCAL:
            if service in self._names:
                pays = self._pays([service])[1] & self._is_in_service(energy)
                self._provide(service, *(self._most_mw[service] * pays[:, 0]))
        if self._upward:
            self._needed_mw[0], self._needed_mw[2] = self._trade_upward(energy)
        if "regulation_down" in self._names:
            up_mw = np.maximum(self._needed_mw[0], self.sold_up_mw())
            self._needed_mw[1] = self._trade_downward(energy, up_mw)

    def leave_headroom(
        self, range_mw: FloatArray, must_run_mw: FloatArray, available_mw: FloatArray
    ) -> FloatArray:
        """Bring outputs within what leaves headroom for its services."""
        shift(self._needed_mw, (self._market.first_hour - self._first_hour) // HOUR)
        self._first_hour, (up_mw, down_mw, spin_mw) = self._market.first_hour, self._needed_mw
        # Headroom for what it has sold comes before that for what it would like to sell.
        for above_mw, below_mw in (
            (up_mw, down_mw),
            (self.sold_up_mw(), self._facility.sold_mw("regulation_down")),
        ):
            most_mw = available_mw - (above_mw + MARGIN_MW) * (above_mw > 0)
            least_mw = must_run_mw + (below_mw + MARGIN_MW) * (below_mw > 0)
            range_mw = np.maximum(np.minimum(range_mw, most_mw), np.maximum(least_mw, spin_mw))
        return np.minimum(range_mw, available_mw)

    def sold_up_mw(self) -> FloatArray:
        return sum(map(self._facility.sold_mw, self._upward), np.zeros(self._rules.horizon_hours))

    def must_be_running(self) -> BoolArray:
        """The hours in which it has sold something that it could not provide from cold."""
        sold_mw, all_mw = self._facility.sold_mw, self.sold_up_mw()
        must = sold_mw("regulation_down") > 0
        if self.resource.start_minutes:
            must |= np.any([sold_mw(service) for service in SYNCHRONISED], axis=0)
            quick_mw = all_mw - sold_mw("replacement")
            for mw, minutes in ((quick_mw, QUICK_MINUTES), (all_mw, SLOW_MINUTES)):
                must |= np.rint(mw * KW_PER_MW) > self.resource.reach_kw(minutes, False)
        return must

    def prospects(self, services: tuple[ServiceName, ...]) -> list[tuple[FloatArray, FloatArray]]:
        """For each of these, the MW that it has sold or that the ISO lacks, and what one earns."""
        found = []
        for service in services:
            if name := self._names.get(service):
                required_mw, held_mw = (
                    self._market.series(f"service_{x}_mw", name) for x in ("required", "held")
                )
                mw = self._facility.sold_mw(service) + (required_mw - held_mw).clip(0)
                gain = self._pays([service])[0][0, 0]
                found.append((mw.clip(max=self._most_mw[service]), gain.clip(0)))
        return found

    def _trade_upward(self, energy: EnergyPlan) -> tuple[FloatArray, FloatArray]:
        """Return the MW to keep free, and those to run on so as to be synchronised."""
        sold_mw = np.array([self._facility.sold_mw(service) for service in self._upward])
        gain, pays = self._pays(self._upward)
        pays &= energy.wants_services
        if self.resource.min_mw:
            # A running unit's spare MW are what saves the next start, so idle ones go first.
            pays[0] &= (energy.output_mw == 0) | (gain[0] > 0)
        output_mw = np.minimum(self._output_mw(energy, -gain), energy.output_mw)
        least_mw = np.maximum(output_mw, np.maximum(energy.must_run_mw, self._idling_mw))
        free_mw = np.maximum(energy.available_mw - least_mw - 2 * MARGIN_MW, 0)
        pool_mw = np.minimum(free_mw, self._reach_mw) * pays
        wanted_mw = np.minimum(pool_mw, np.where(energy.is_running, self._warm_mw, self._cold_mw))
        if self._rules.reserve_payment == "capacity":
            better = gain[0, None] > gain[:, :, None] + self._leeway[..., None] + self._rules.tick
            elsewhere_mw = (better * wanted_mw[0]).sum(axis=2)
            wanted_mw = np.minimum(wanted_mw, np.maximum(pool_mw - elsewhere_mw, 0))

        kept_mw, total_mw = np.minimum(sold_mw, wanted_mw[1]), np.zeros_like(energy.price)
        for kept, pool in zip(kept_mw, pool_mw[1], strict=True):
            np.minimum(kept, np.maximum(pool - total_mw, 0), out=kept)
            total_mw += kept
        # The same MW go to every service that pays, and the exchange takes them only once.
        more_mw = np.maximum(np.minimum(wanted_mw[0] - kept_mw, pool_mw[0] - total_mw), 0)
        more_mw = self._limit_offer(self._upward, more_mw)
        # A price that has overshot falls quickly only while it is pressed in every round.
        is_dear = gain[0] > _DISPATCHED_SHARE * _SCARCE_SHARE * self._rules.price_cap
        self._has_offer_out |= bool((more_mw * is_dear).any())
        for service, mw in zip(self._upward, kept_mw + more_mw, strict=True):
            self._bid(service, mw)

        must_spin = ((sold_mw + more_mw) * self._spins).any(axis=0)
        # Stopping whenever a price dips would keep energy trading for ever.
        must_spin |= energy.is_running & (self._needed(self._upward) & self._spins).any(axis=0)
        must_spin |= self.must_be_running()
        return total_mw + more_mw.max(axis=0), np.where(must_spin, self._idling_mw, 0.0)

    def _trade_downward(self, energy: EnergyPlan, up_mw: FloatArray) -> FloatArray:
        """Return the MW to run above what the plant must."""
        gain, pays = self._pays(["regulation_down"])
        output_mw = np.maximum(self._output_mw(energy, gain), energy.output_mw)
        footroom_mw = np.minimum(output_mw, energy.available_mw - up_mw) - energy.must_run_mw
        wanted_mw = np.clip(footroom_mw - 3 * MARGIN_MW, 0, self._most_mw["regulation_down"])
        sell_mw, keep_mw = (wanted_mw * (pays & energy.wants_services))[:, 0]
        sold_mw = self._facility.sold_mw("regulation_down")
        more_mw = self._limit_offer(["regulation_down"], (sell_mw - sold_mw).clip(0)[None])[0]
        return self._provide("regulation_down", np.minimum(sell_mw, sold_mw + more_mw), keep_mw)

    def _limit_offer(self, services: list[ServiceName], more_mw: FloatArray) -> FloatArray:
        if not self._shows_depth:
            return more_mw
        surplus_mw = [self._market.series("service_surplus_mw", self._names[x]) for x in services]
        token_mw = math.ceil(_TOKEN_SHARE * self._rules.negligible_kw) / KW_PER_MW
        more_mw = np.minimum(more_mw, np.maximum(-np.array(surplus_mw), token_mw))
        self._has_offer_out |= bool((more_mw > token_mw).any())
        return more_mw

    def _is_in_service(self, energy: EnergyPlan) -> BoolArray:
        if self.resource.min_mw or self.resource.energy_limited:
            # Such a plant's range says what it plans, not what it could do.
            return ~self._facility.is_out(self._market.first_hour, len(energy.price))
        return energy.available_mw > 0

    def _provide(
        self, service: ServiceName, sell_mw: FloatArray, keep_mw: FloatArray
    ) -> FloatArray:
        mw: FloatArray = np.maximum(sell_mw, np.minimum(self._facility.sold_mw(service), keep_mw))
        self._bid(service, mw)
        return mw

    def _bid(self, service: ServiceName, mw: FloatArray) -> None:
        """Each energy trade moves its headroom by a rounded kW, which is no reason to trade."""
        sold_mw = self._facility.sold_mw(service)
        mw = np.where((np.abs(mw - sold_mw) < idling_mw(self._rules)) & (mw > 0), sold_mw, mw)
        self._facility.provide(service, mw, self._dispatch_price(service))

    def _pays(self, services: list[ServiceName]) -> tuple[FloatArray, BoolArray]:
        """What a MW of each earns, and whether that is enough; shape (2, services, hours).
        The services are paid alike and dispatched in the same direction."""
        posted = np.array([self._market.series("service_price", self._names[x]) for x in services])
        if self._rules.pays_capacity(services[0]):
            gain = margin = posted - self._readiness_price + self._leeway
        else:
            top = dispatch_sign(services[0]) * (self._dispatch_price(services[0]) or 0)
            # Where no unit has to start, all that is idle can be had without giving up energy.
            share = _DISPATCHED_SHARE * self._shows_depth
            scarce = _SCARCE_SHARE * self._rules.price_cap * (services[0] in UPWARD)
            gain = share * (posted - max(top, scarce)).clip(0) + self._leeway
            margin = posted - top + self._leeway
        return gain, (margin >= 0) & self._needed(services)

    def _needed(self, services: list[ServiceName]) -> BoolArray:
        required_mw = [self._market.series("service_required_mw", self._names[x]) for x in services]
        return np.array(required_mw) > 0

    def _output_mw(self, energy: EnergyPlan, change: FloatArray) -> FloatArray:
        """What the plant would generate if energy paid this much more."""
        return np.where(change == 0, energy.output_mw, energy.output_at(energy.price + change))

    def _dispatch_price(self, service: ServiceName) -> float | None:
        return None if service in LOCAL else self._dispatch_prices[dispatch_sign(service)]
