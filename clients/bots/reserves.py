"""How a built-in plant divides its MW between energy and ancillary services."""

from typing import NamedTuple

import numpy as np

from clients.bots.costs import Costs, bid_price
from clients.facility import Facility
from clients.view import MarketView
from exchange.protocol.resources import QUICK_MINUTES, SLOW_MINUTES, response_minutes
from exchange.protocol.services import (
    LOCAL,
    UPWARD,
    ServiceName,
    dispatch_sign,
    market_name,
)
from exchange.protocol.units import KW_PER_MW, BoolArray, FloatArray

# Keeps rounding, here and at the exchange, from selling one kW twice.
_MARGIN_MW = 0.002
# A convex plant has no minimum load, but it must make something to be synchronised.
IDLING_MW = 0.01
# It keeps a service until that is this many ticks worse than it would sell it for. Otherwise
# prices that flip between two ticks would pass reserves back and forth for ever.
_STICKY_TICKS = 2


class Energy(NamedTuple):
    """At the plant's meter, by open hour: the energy price, whether it has sold any, and what it
    would generate with no services."""

    price: FloatArray
    is_running: BoolArray
    output_mw: FloatArray
    must_run_mw: FloatArray
    available_mw: FloatArray


class ReserveSeller:
    """Upward reserve is the top of the plant's range, and is dispatched at its highest cost.
    Regulation down is the bottom. `readiness_price` is the least that it takes for capacity.

    It leaves standing offers for the backstop when it is made.
    """

    def __init__(
        self, facility: Facility, market: MarketView, costs: Costs, readiness_price: float
    ) -> None:
        self.resource = resource = facility.resource
        self._facility = facility
        self._market = market
        self._rules = rules = market.rules
        self._costs = costs
        self._readiness_price = min(round(readiness_price, 2), rules.capacity_price_cap)
        regions = {service: facility.region(service) for service in resource.services}
        self._names = {x: market_name(x, region) for x, region in regions.items() if region}
        self._most_mw = {x: resource.eligible_kw(x, True, rules) / KW_PER_MW for x in self._names}
        self._upward = [service for service in UPWARD if service in self._names]
        spins = {x: not resource.eligible_kw(x, False, rules) for x in self._upward}
        limits = [
            (
                resource.eligible_kw(service, True, rules),
                resource.eligible_kw(service, spins[service], rules),
                resource.reach_kw(response_minutes(service), True),
            )
            for service in self._upward
        ]
        self._warm_mw, self._cold_mw, self._reach_mw = (
            np.reshape(limits, (-1, 3, 1)).swapaxes(0, 1) / KW_PER_MW
        )
        self._spins = np.array(list(spins.values()), dtype=np.bool_)[:, None]
        self._idling_mw = IDLING_MW * bool(resource.start_minutes)
        # The first row is for selling more, and the second for keeping what it has sold.
        self._give = np.array([0, _STICKY_TICKS * rules.tick])[:, None, None]
        for service, mw in self._most_mw.items():
            terms = self._readiness_price, self._dispatch_price(service)
            facility.stand_by(service, min(mw, rules.max_bid_mw), *terms)

    def trade(self, energy: Energy) -> FloatArray:
        """Bid for services, and return the output that leaves room for them."""
        facility = self._facility
        for service in LOCAL:
            if service in self._names:
                pays = self._pays([service])[1] & (energy.available_mw > 0)
                self._provide(service, *(self._most_mw[service] * pays[:, 0]))

        up_mw = sold_up_mw = down_mw = idling_mw = np.zeros_like(energy.price)
        if self._upward:
            sold_mw = np.array([facility.sold_mw(service) for service in self._upward])
            sold_up_mw = sold_mw.sum(axis=0)
            up_mw, idling_mw = self._trade_upward(energy, sold_mw)
        if "regulation_down" in self._names:
            down_mw = self._trade_downward(energy, np.maximum(up_mw, sold_up_mw))

        output_mw = energy.output_mw
        # Room for what it has sold comes before room for what it would like to sell.
        for above_mw, below_mw in (
            (up_mw, down_mw),
            (sold_up_mw, facility.sold_mw("regulation_down")),
        ):
            most_mw = energy.available_mw - (above_mw + _MARGIN_MW) * (above_mw > 0)
            least_mw = energy.must_run_mw + (below_mw + _MARGIN_MW) * (below_mw > 0)
            output_mw = np.maximum(np.minimum(output_mw, most_mw), np.maximum(least_mw, idling_mw))
        return np.minimum(output_mw, energy.available_mw)

    def _trade_upward(self, energy: Energy, sold_mw: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the MW to keep free, and those to run on so as to be synchronised."""
        gain, pays = self._pays(self._upward)
        output_mw = np.minimum(self._output_mw(energy, -gain), energy.output_mw)
        floor_mw = np.maximum(output_mw, np.maximum(energy.must_run_mw, self._idling_mw))
        free_mw = np.maximum(energy.available_mw - floor_mw - 2 * _MARGIN_MW, 0)
        pool_mw = np.minimum(free_mw, self._reach_mw) * pays
        wanted_mw = np.minimum(pool_mw, np.where(energy.is_running, self._warm_mw, self._cold_mw))
        if self._rules.reserve_payment == "capacity":
            better = gain[0, None] > gain[:, :, None] + self._give[..., None] + self._rules.tick
            elsewhere_mw = (better * wanted_mw[0]).sum(axis=2)
            wanted_mw = np.minimum(wanted_mw, np.maximum(pool_mw - elsewhere_mw, 0))

        kept_mw, total_mw = np.minimum(sold_mw, wanted_mw[1]), np.zeros_like(energy.price)
        for kept, pool in zip(kept_mw, pool_mw[1], strict=True):
            np.minimum(kept, np.maximum(pool - total_mw, 0), out=kept)
            total_mw += kept
        # The same MW go to every service that pays, and the exchange takes them only once.
        more_mw = np.maximum(np.minimum(wanted_mw[0] - kept_mw, pool_mw[0] - total_mw), 0)
        for service, mw in zip(self._upward, kept_mw + more_mw, strict=True):
            self._bid(service, mw)

        must_spin = ((sold_mw + more_mw) * self._spins).any(axis=0)
        # Stopping whenever a price dips would keep energy trading for ever.
        must_spin |= energy.is_running & (self._needed(self._upward) & self._spins).any(axis=0)
        all_mw = sold_mw.sum(axis=0)
        quick_mw = all_mw - self._facility.sold_mw("replacement")
        for mw, minutes in ((quick_mw, QUICK_MINUTES), (all_mw, SLOW_MINUTES)):
            must_spin |= np.rint(mw * KW_PER_MW) > self.resource.reach_kw(minutes, False)
        return total_mw + more_mw.max(axis=0), must_spin * self._idling_mw

    def _trade_downward(self, energy: Energy, up_mw: FloatArray) -> FloatArray:
        """Return the MW to run above what the plant must."""
        gain, pays = self._pays(["regulation_down"])
        output_mw = np.maximum(self._output_mw(energy, gain), energy.output_mw)
        room_mw = np.minimum(output_mw, energy.available_mw - up_mw) - energy.must_run_mw
        wanted_mw = np.clip(room_mw - 3 * _MARGIN_MW, 0, self._most_mw["regulation_down"]) * pays
        return self._provide("regulation_down", *wanted_mw[:, 0])

    def _provide(
        self, service: ServiceName, sell_mw: FloatArray, keep_mw: FloatArray
    ) -> FloatArray:
        mw: FloatArray = np.maximum(sell_mw, np.minimum(self._facility.sold_mw(service), keep_mw))
        self._bid(service, mw)
        return mw

    def _bid(self, service: ServiceName, mw: FloatArray) -> None:
        """Rounding moves its room by a kW with each energy trade, which is no reason to trade."""
        sold_mw = self._facility.sold_mw(service)
        mw = np.where((np.abs(mw - sold_mw) < IDLING_MW) & (mw > 0), sold_mw, mw)
        self._facility.provide(service, mw, self._dispatch_price(service))

    def _pays(self, services: list[ServiceName]) -> tuple[FloatArray, BoolArray]:
        """What a MW of each earns, and whether that is enough; shape (2, services, hours).
        The services are paid alike and dispatched in the same direction."""
        posted = np.array([self._market.series("service_price", self._names[x]) for x in services])
        if self._rules.pays_capacity(services[0]):
            gain = margin = posted - self._readiness_price + self._give
        else:
            top = dispatch_sign(services[0]) * (self._dispatch_price(services[0]) or 0)
            gain, margin = self._give, posted - top + self._give
        return gain, (margin >= 0) & self._needed(services)

    def _needed(self, services: list[ServiceName]) -> BoolArray:
        required_mw = [self._market.series("service_required_mw", self._names[x]) for x in services]
        return np.array(required_mw) > 0

    def _output_mw(self, energy: Energy, change: FloatArray) -> FloatArray:
        """What the plant would generate if energy paid this much more."""
        return np.where(change == 0, energy.output_mw, self._costs.output_mw(energy.price + change))

    def _dispatch_price(self, service: ServiceName) -> float | None:
        if service in LOCAL:
            return None
        sign = dispatch_sign(service)
        return bid_price(self._costs.highest if sign > 0 else self._costs.lowest, self._rules, sign)
