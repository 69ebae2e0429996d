"""What the market monitor may read of each participant's bids, positions and plants."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from exchange.core.book.bids import AnyBid, HourBid, ServiceBid, StripBid
from exchange.core.forward.state import ForwardState
from exchange.core.reserves.markets import ServiceMarkets
from exchange.core.risk.halts import Halts
from exchange.protocol.base.units import IntArray
from exchange.protocol.resources import Resource
from exchange.protocol.services import UPWARD
from iso.grid import PPM

# By participant and zone.
OwnedKw = Counter[tuple[str, str]]


class OfferedSupply(NamedTuple):
    """What one participant's plants in one zone have put on the market, at their meters.

    For each open hour: what a MWh earns, and the energy that the plants sell or would sell for
    that, unless they are obliged to. For the first: all that they offer, reserves included, and
    all that they have."""

    cents: IntArray
    freely_kw: IntArray
    offered_kw: int
    available_kw: int


class Surveillance:
    """The private facts of a market, which no trader is told. Arrays span the open hours."""

    def __init__(self, forward: ForwardState, services: ServiceMarkets, halts: Halts) -> None:
        self._forward = forward
        self._services = services
        self._halts = halts

    @property
    def registrations(self) -> int:
        """A number that changes whenever the registered resources do."""
        return self._forward.registry.version

    @property
    def is_anyone_halted(self) -> bool:
        return bool(self._halts.in_force)

    def sales_kw(self, above_kw: Callable[[str], int]) -> Iterator[tuple[str, IntArray]]:
        """Net over all zones, of each participant that may have sold more than `above_kw`."""
        positions, at_most_kw = self._forward.booking.positions, Counter[str]()
        for (who, _), kw in zip(positions.rows, positions.values.min(axis=1).tolist(), strict=True):
            at_most_kw[who] -= kw
        for who, most_kw in at_most_kw.items():
            if most_kw > above_kw(who):
                keys = ((who, zone) for zone in self._forward.grids.zones.values())
                yield who, -positions.select(keys).sum(axis=0)

    def plain_bids_kw(self, above_kw: int) -> dict[str, IntArray]:
        """Each participant's live plain bids, unless all together are within `above_kw`."""
        forward = self._forward
        if np.sum(forward.unmatched_kw(), axis=(0, 1)).max() <= above_kw:
            return {}
        totals: defaultdict[str, IntArray] = defaultdict(forward.window.zeros)
        for side in (side for book in forward.books for side in (book.buyers, book.sellers)):
            bids: list[AnyBid] = [*side.strips()]
            for column in side.live_kw.nonzero()[0].tolist():
                bids += side.hour_bids(forward.window.first + column)
            for bid in bids:
                totals[bid.participant] += self._live_kw(bid)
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
