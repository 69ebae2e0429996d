"""What the market monitor may read of each participant's bids, positions and plants."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from exchange.core.book.bids import AnyBid, HourBid, ServiceBid, StripBid
from exchange.core.forward.state import ForwardState
from exchange.core.grid.topology import Route
from exchange.core.real_time.dispatcher import Dispatcher
from exchange.core.reserves.markets import ServiceMarkets
from exchange.core.risk.halts import Halts
from exchange.protocol.base.hours import INTERVALS_PER_HOUR, hour_start, interval_number
from exchange.protocol.base.units import IntArray, to_kw
from exchange.protocol.resource_requests import Readings
from exchange.protocol.resources import Resource
from exchange.protocol.services import UPWARD
from iso.grid import PPM

# By participant and zone.
OwnedKw = Counter[tuple[str, str]]
# A path counts as full with less than this share of its limit unused.
_FULL_PPM = 50_000


class OfferedSupply(NamedTuple):
    """What one participant's plants in one zone have put on the market, at their meters.

    For each open hour: what a MWh earns, and the energy that the plants sell or would sell for
    that, unless they are obliged to. For the first: all that they offer, reserves included, and
    all that they have."""

    cents: IntArray
    freely_kw: IntArray
    offered_kw: int
    available_kw: int


class MeteredInterval(NamedTuple):
    """A resource's interval: its price, and the kW of supply that were read and were expected."""

    resource: Resource
    hour: datetime
    cents: int
    metered_kw: int
    scheduled_kw: int
    instructed_kw: int


class Surveillance:
    """The private facts of a market, which no trader is told. Arrays span the open hours."""

    def __init__(
        self, forward: ForwardState, services: ServiceMarkets, dispatcher: Dispatcher, halts: Halts
    ) -> None:
        self._forward = forward
        self._services = services
        self._dispatcher = dispatcher
        self._halts = halts

    @property
    def registrations(self) -> int:
        """A number that changes whenever the registered resources do."""
        return self._forward.registry.version

    @property
    def is_anyone_halted(self) -> bool:
        return bool(self._halts.in_force)

    @property
    def route_size_kw(self) -> int:
        """The market's size, shared among the routes from a zone."""
        return to_kw(self._forward.rules.now.size_mw) // max(len(self._forward.books) - 1, 1)

    @property
    def most_traded_kw(self) -> int:
        """In any open hour."""
        return int(self._forward.booking.traded_kw.sum(axis=0).max())

    def sales_kw(self, above_kw: Callable[[str], int]) -> Iterator[tuple[str, IntArray]]:
        """Net over all zones, of each participant that may have sold more than `above_kw`."""
        return self._net_kw(-1, above_kw)

    def purchases_kw(self, above_kw: int) -> Iterator[tuple[str, IntArray]]:
        """Net over all zones, of each that may have bought that much more than its loads take."""
        loads, load_kw = self._forward.backing.load_kw, Counter[str]()
        for (who, _), kw in zip(loads.rows, loads.values[:, 0].tolist(), strict=True):
            load_kw[who] += kw
        return self._net_kw(1, lambda who: load_kw[who] + above_kw)

    def unbacked_on_full_paths(self) -> Iterator[tuple[str, list[str], IntArray, IntArray]]:
        """Each holder of unbacked transmission, and by directed path: its name, the holder's flow
        in the hours in which the path is full and has a price, and its limit."""
        forward, grids = self._forward, self._forward.grids
        limits_kw, by_holder = (
            forward.schedules.limits_kw,
            defaultdict[str, dict[Route, IntArray]](dict),
        )
        for who, route, kw in forward.backing.unbacked_transfers():
            by_holder[who][route] = kw
        for who, transfers_kw in by_holder.items():
            is_full = forward.schedules.headroom.values < limits_kw * _FULL_PPM
            flow_kw = grids.flows(grids.exports_kw(transfers_kw)) // PPM
            yield (
                who,
                [*grids.paths] * 2,
                flow_kw * (is_full & (forward.prices.paths > 0)),
                limits_kw,
            )

    def metered_intervals(self, request: Readings) -> Iterator[MeteredInterval]:
        """Those of an accepted request, except where the ISO has tripped the resource."""
        for reading in request.readings:
            first = interval_number(reading.time)
            for interval in range(first, first + len(reading.mw)):
                number, column = divmod(interval, INTERVALS_PER_HOUR)
                hour = self._dispatcher.hours[number]
                delivery = hour.deliveries[reading.resource]
                run, metered_kw = delivery.runs[column], delivery.readings_kw[column]
                if metered_kw is None or self._forward.registry.is_tripped(delivery.name, interval):
                    continue
                yield MeteredInterval(
                    resource=delivery.resource,
                    hour=hour_start(number),
                    cents=delivery.cents(hour.intervals[column].cents),
                    metered_kw=metered_kw,
                    scheduled_kw=delivery.schedule_kw,
                    instructed_kw=delivery.schedule_kw + delivery.instructed_kw(run),
                )

    def plain_bids_kw(self, above_kw: int) -> dict[str, IntArray]:
        """Each participant's live plain bids, unless all together are within `above_kw`."""
        forward = self._forward
        if np.sum(forward.unmatched_kw(), axis=(0, 1)).max() <= above_kw:
            return {}
        totals: defaultdict[str, IntArray] = defaultdict(forward.window.zeros)
        for side in (side for book in forward.books for side in (book.buyers, book.sellers)):
            for who, kw in side.live_by_participant(side.live_kw > 0).items():
                totals[who] += kw
        return totals

    def excess_conditional_kw(
        self, kw_per_cent: int, above_kw: Callable[[str], int]
    ) -> Iterator[tuple[str, IntArray, IntArray]]:
        """Each conditional bid that asks for more than `kw_per_cent` of its route's gain: its
        participant, its live kW and their excess. Those whose excess is within `above_kw` are left
        out."""
        by_participant: defaultdict[str, list[StripBid]] = defaultdict(list)
        for bid in self._forward.conditional.values():
            by_participant[bid.participant].append(bid)
        worth_kw = (self._forward.prices.energy - self._forward.prices.delivery) * kw_per_cent
        for who, bids in by_participant.items():
            sources, sinks = np.array([bid.leg_set.route or (0, 0) for bid in bids]).T
            excess_kw = np.array([bid.left_kw for bid in bids])
            excess_kw -= np.maximum(worth_kw[sinks] - worth_kw[sources], 0)
            np.maximum(excess_kw, 0, out=excess_kw)
            if excess_kw.sum(axis=0).max() > above_kw(who):
                for row in np.flatnonzero(excess_kw.any(axis=1)).tolist():
                    kw = self._live_kw(bids[row]) * (excess_kw[row] > 0)
                    yield who, kw, np.minimum(kw, excess_kw[row])

    def resources_by_zone(self, participant: str) -> dict[int, list[Resource]]:
        """As they lie in the first open hour."""
        by_zone: dict[int, list[Resource]] = {}
        for resource in self._forward.registry.owned_by(participant):
            by_zone.setdefault(self._home(resource), []).append(resource)
        return by_zone

    def firm_capacity(self) -> OwnedKw:
        """In the first open hour. The registered MW of wind, sun or water say little about an hour,
        so without a declaration those are left to be judged by their schedules."""
        registry, zones, firm = self._forward.registry, list(self._forward.grids.zones), OwnedKw()
        for plant in registry.resources.values():
            is_firm = plant.kind == "generator" and not plant.hydro
            if is_firm or (not plant.is_load and registry.declared_kw.get(plant.name)[0]):
                key = plant.participant, zones[self._home(plant)]
                firm[key] += int(registry.available_kw(plant)[0])
        return firm

    def supply(self, plants: Sequence[Resource], zone: int) -> OfferedSupply:
        forward, who = self._forward, plants[0].participant
        kw = forward.booking.own_load.get((who, zone)) - forward.booking.positions.get((who, zone))
        reserve_kw, obliged_kw = 0, forward.window.zeros()
        for bid in forward.open_bids.of(who):
            if isinstance(bid, ServiceBid):
                if bid.leg.side == "sell" and bid.leg.service in UPWARD:
                    reserve_kw += int(bid.left_kw[0])
                elif bid.leg.side == "sell" and bid.leg.service == "regulation_down":
                    # It may sell energy at a loss, to have something to turn down.
                    obliged_kw += bid.left_kw
            elif (sign := bid.leg_set.bought.get(zone)) and bid.arrival not in forward.trades:
                kw -= sign * self._live_kw(bid)

        available_kw, must_run_kw = 0, 0
        for plant in plants:
            band = self._services.headroom.band(plant)
            obliged_kw += np.maximum(band.least_kw, band.must_run_kw)
            reserve_kw += int(band.up_kw[0])
            available_kw += int(band.most_kw[0] + band.up_kw[0])
            must_run_kw += int(band.must_run_kw[0])
        ppm = forward.references.multipliers_ppm(plants[0], zone)
        kw = np.maximum(kw, 0) * PPM // ppm
        # The margin is for rounding, in the multiplier and by the bidder.
        freely_kw = kw * (kw > obliged_kw * 1.01)
        offered_kw = max(int(kw[0]), must_run_kw) + reserve_kw
        return OfferedSupply(
            forward.prices.energy[zone] * ppm // PPM, freely_kw, offered_kw, available_kw
        )

    def _net_kw(self, sign: int, above_kw: Callable[[str], int]) -> Iterator[tuple[str, IntArray]]:
        positions, at_most_kw = self._forward.booking.positions, Counter[str]()
        extremes_kw = positions.values.max(axis=1) if sign > 0 else positions.values.min(axis=1)
        for (who, _), kw in zip(positions.rows, extremes_kw.tolist(), strict=True):
            at_most_kw[who] += sign * kw
        for who, most_kw in at_most_kw.items():
            if most_kw > above_kw(who):
                keys = ((who, zone) for zone in self._forward.grids.zones.values())
                yield who, sign * positions.select(keys).sum(axis=0)

    def _home(self, resource: Resource) -> int:
        return next(zone for zone, hours in self._forward.registry.places(resource) if hours[0])

    def _live_kw(self, bid: AnyBid) -> IntArray:
        window = self._forward.window
        if isinstance(bid, HourBid):
            kw = window.zeros()
            kw[bid.hour - window.first] = bid.left_kw * bid.live
            return kw
        if bid.is_plain:
            return bid.live_kw
        # The market works this out for a conditional bid only as the round ends.
        kw = bid.left_kw * (self._forward.prices.cost(bid.leg_set) <= bid.most_cents)
        return kw if bid.allows(kw) else window.zeros()
