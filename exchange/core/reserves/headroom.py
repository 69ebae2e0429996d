"""How much of a service a resource can still sell, so that no MW is sold twice.

Energy is held by participant and zone, and services by resource. So each test is made twice: on
the resource alone, and on its peers, which are all its owner's plants (or loads) in that zone.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from exchange.core.accounts.booking import scheduled_kw
from exchange.core.book.bids import AnyBid, HourBid, PendingUse
from exchange.core.forward.state import ForwardState
from exchange.core.reserves.awards import Awards
from exchange.protocol.base.hours import hour_name, hour_start
from exchange.protocol.base.units import BoolArray, IntArray, to_kw
from exchange.protocol.messages import Refused
from exchange.protocol.resources import QUICK_MINUTES, SLOW_MINUTES, Resource
from exchange.protocol.services import LOCAL, SERVICES, SYNCHRONISED, UPWARD, ServiceName
from iso.grid import PPM

_UPWARD = [SERVICES.index(service) for service in UPWARD]
_SYNCHRONISED = [SERVICES.index(service) for service in SYNCHRONISED]
_DOWN, _REPLACEMENT = SERVICES.index("regulation_down"), SERVICES.index("replacement")


def position_uses(bought: dict[int, int], kw: IntArray) -> list[PendingUse]:
    """`bought` is +1 or -1 by zone."""
    return [PendingUse(zone, -sign * kw, sign * kw) for zone, sign in bought.items()]


def bid_uses(forward: ForwardState, bid: AnyBid) -> list[PendingUse]:
    if not isinstance(bid, HourBid):
        return position_uses(bid.leg_set.bought, bid.left_kw)
    kw = forward.window.zeros()
    kw[bid.hour - forward.window.first] = bid.left_kw
    return position_uses(bid.leg_set.bought, kw)


def open_uses(forward: ForwardState, participant: str) -> list[PendingUse]:
    uses = [x for (who, _), own in forward.waiting.items() if who == participant for x in own.uses]
    # Those that go the same way in a zone count as one.
    totals_kw: defaultdict[tuple[int, int], IntArray] = defaultdict(forward.window.zeros)
    for bid in forward.open_bids.of(participant):
        for way in bid.leg_set.bought.items():
            if isinstance(bid, HourBid):
                totals_kw[way][bid.hour - forward.window.first] += bid.left_kw
            else:
                totals_kw[way] += bid.left_kw
    return uses + [x for way, kw in totals_kw.items() for x in position_uses(dict([way]), kw)]


def span_kw(
    forward: ForwardState, participant: str, zone: int, is_load: bool, uses: list[PendingUse]
) -> tuple[IntArray, IntArray]:
    """The least and the most that its loads, or its plants, would be scheduled for in a zone."""
    bought_kw = forward.booking.positions.get((participant, zone))
    own_load_kw = forward.booking.own_load.get((participant, zone))
    low_kw = high_kw = scheduled_kw(bought_kw, own_load_kw, is_load)
    for use in uses:
        if use.zone == zone:
            kw = use.load_kw if is_load else use.supply_kw
            low_kw, high_kw = low_kw + np.minimum(kw, 0), high_kw + np.maximum(kw, 0)
    return np.maximum(low_kw, 0), np.maximum(high_kw, 0)


class Band(NamedTuple):
    """The schedules, from `least_kw` to `most_kw` at the meter, that leave a resource able to
    provide what it has sold."""

    least_kw: IntArray
    most_kw: IntArray
    up_kw: IntArray
    must_run_kw: IntArray


class Leeway(NamedTuple):
    """How far a resource's peers can go `above` and `below` their schedule, at its own meter."""

    band: Band
    above_kw: IntArray
    below_kw: IntArray


class Headroom:
    """The MW that each resource has left for energy and for more services."""

    def __init__(self, forward: ForwardState, awards: Awards) -> None:
        self._forward = forward
        self._awards = awards
        self._bands: dict[str, tuple[object, Band]] = {}

    def band(self, resource: Resource) -> Band:
        """Every energy bid of a plant with reserves asks for it, so it is kept while it holds."""
        name, forward = resource.name, self._forward
        tables = forward.registry.declared_kw, forward.must_run.open_kw
        rows = self._awards.held_kw(name), *(table.get(name) for table in tables)
        trips = [*forward.registry.trips.values()]
        inputs = resource, forward.window.first, trips, [x.tobytes() for x in rows]
        if (known := self._bands.get(name)) is None or known[0] != inputs:
            known = self._bands[name] = inputs, self._band(resource)
        return known[1]

    def _band(self, resource: Resource) -> Band:
        held_kw = self._awards.held_kw(resource.name)
        up_kw, down_kw = held_kw[_UPWARD].sum(axis=0), held_kw[_DOWN]
        available_kw = self._forward.registry.available_kw(resource)
        must_run_kw = np.minimum(self._forward.must_run.open_kw.get(resource.name), available_kw)
        if resource.is_load:
            return Band(up_kw, available_kw, up_kw, must_run_kw)
        least_kw = (np.maximum(must_run_kw, to_kw(resource.min_mw)) + down_kw) * (down_kw > 0)
        if resource.start_minutes:
            must_be_running = held_kw[_SYNCHRONISED].any(axis=0)
            must_be_running |= up_kw > resource.reach_kw(SLOW_MINUTES, False)
            must_be_running |= up_kw - held_kw[_REPLACEMENT] > resource.reach_kw(
                QUICK_MINUTES, False
            )
            least_kw = np.maximum(least_kw, must_be_running * resource.running_kw)
        return Band(least_kw, available_kw - up_kw, up_kw, must_run_kw)

    def leeway(self, resource: Resource, uses: list[PendingUse]) -> Leeway:
        forward, band = self._forward, self.band(resource)
        above_kw, below_kw = forward.window.zeros(2)
        for zone, hours in forward.registry.places(resource):
            low_kw, high_kw = span_kw(forward, resource.participant, zone, resource.is_load, uses)
            least_kw, most_kw, _ = self._peers_kw(resource, zone, band)
            ppm = forward.references.multipliers_ppm(resource, zone)
            above_kw += (most_kw - high_kw) * PPM // ppm * hours
            below_kw += (low_kw - least_kw) * PPM // ppm * hours
        return Leeway(band, above_kw, below_kw)

    def spare_kw(self, resource: Resource, service: ServiceName, leeway: Leeway) -> IntArray:
        """Negative where it has sold more than it can provide."""
        band, held_kw = leeway.band, self._awards.held_kw(resource.name)
        own_kw = held_kw[SERVICES.index(service)]
        running = (leeway.below_kw + band.least_kw >= resource.running_kw) & (not resource.is_load)

        def by_state(cold_kw: int, warm_kw: int) -> IntArray:
            return np.where(running, warm_kw, cold_kw)

        kw = by_state(
            *(resource.eligible_kw(service, x, self._forward.rules.now) for x in (False, True))
        )
        if service in LOCAL:
            kw *= band.most_kw + band.up_kw > 0
        limits_kw = [kw - own_kw]
        if service == "regulation_down":
            bottom_kw = np.maximum(band.must_run_kw, to_kw(resource.min_mw)) + own_kw
            limits_kw += [band.most_kw - bottom_kw, leeway.below_kw + band.least_kw - bottom_kw]
        elif service in UPWARD:
            ramps = [
                (SLOW_MINUTES, band.up_kw),
                (QUICK_MINUTES, band.up_kw - held_kw[_REPLACEMENT]),
            ]
            for minutes, used_kw in ramps[: 1 if service == "replacement" else 2]:
                reach_kw = by_state(*(resource.reach_kw(minutes, x) for x in (False, True)))
                limits_kw.append(reach_kw - used_kw)
            if resource.is_load:
                limits_kw += [leeway.below_kw, band.most_kw - band.up_kw]
            else:
                # Enough stays for the unit to run on, in case this sale needs it to be running.
                idling_kw = running * resource.running_kw * bool(resource.start_minutes)
                bottom_kw = np.maximum(np.maximum(band.least_kw, band.must_run_kw), idling_kw)
                limits_kw += [leeway.above_kw, band.most_kw - bottom_kw]
        spare_kw: IntArray = np.min(limits_kw, axis=0)
        return spare_kw

    def has_sold(self, participant: str) -> bool:
        sellers = self._awards.by_resource
        return bool(sellers) and any(
            resource.name in sellers for resource in self._forward.registry.owned_by(participant)
        )

    def check(
        self, participant: str, new: list[PendingUse], others: list[PendingUse], field: str
    ) -> None:
        """Refuse a request that, with the open ones, could take away MW that a service needs."""
        forward = self._forward
        for use in new:
            for resource in self._one_of_each_side(participant, use.zone):
                low_kw, high_kw = span_kw(
                    forward, participant, use.zone, resource.is_load, [*others, use]
                )
                least_kw, most_kw, up_kw = self._peers_kw(resource, use.zone, self.band(resource))
                change_kw = use.load_kw if resource.is_load else use.supply_kw
                clash = (change_kw < 0) & (low_kw < least_kw)
                if not resource.is_load:
                    clash |= (change_kw > 0) & (up_kw > 0) & (high_kw > most_kw)
                if clash.any():
                    when = hour_name(hour_start(forward.window.first + int(clash.argmax())))
                    reason = (
                        f"with your open bids, this needs MW that are sold as a service at {when}"
                    )
                    raise Refused("capacity_sold", field, reason)

    def _one_of_each_side(self, participant: str, zone: int) -> list[Resource]:
        return list({x.is_load: x for x, _ in self._in_zone(participant, zone)}.values())

    def _in_zone(self, participant: str, zone: int) -> Iterator[tuple[Resource, BoolArray]]:
        registry = self._forward.registry
        for resource in registry.owned_by(participant):
            yield from ((resource, hours) for z, hours in registry.places(resource) if z == zone)

    def _peers_kw(self, resource: Resource, zone: int, own: Band) -> IntArray:
        """Three rows: the least and the most that they can deliver, and their upward services."""
        total_kw = self._forward.window.zeros(3)
        for peer, hours in self._in_zone(resource.participant, zone):
            if peer.is_load == resource.is_load:
                band = own if peer is resource else self.band(peer)
                ppm = self._forward.references.multipliers_ppm(peer, zone) * hours
                total_kw[0] -= -band.least_kw * ppm // PPM
                total_kw[1] += band.most_kw * ppm // PPM
                total_kw[2] += band.up_kw * hours
        return total_kw
