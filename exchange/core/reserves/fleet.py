"""The schedules of all resources at once, for the reserve rules."""

from collections import defaultdict

import numpy as np

from exchange.core.accounts.booking import scheduled_kw
from exchange.core.forward.state import Floor
from exchange.protocol.base.units import BoolArray, IntArray, to_kw
from exchange.protocol.resources import Resource
from exchange.protocol.services import ServiceMarket


class Fleet:
    """A participant's plants in a zone, or its loads, are peers. They share its schedule by MW."""

    def __init__(self, floor: Floor) -> None:
        self._floor = floor
        self._state = floor.registry.version, floor.grids.spans
        placed = [
            (resource, zone, hours)
            for resource in floor.registry.resources.values()
            for zone, hours in floor.registry.places(resource)
        ]
        self._resources: list[Resource] = [resource for resource, _, _ in placed]
        self._keys = [(resource.participant, zone) for resource, zone, _ in placed]
        self._hours = np.array([hours for _, _, hours in placed]).reshape(-1, floor.window.hours)
        peers_mw: defaultdict[tuple[str, int, bool], float] = defaultdict(float)
        for resource, zone, _ in placed:
            peers_mw[resource.participant, zone, resource.is_load] += resource.mw
        self._is_load = np.array([x.is_load for x in self._resources], dtype=np.bool_)
        self._is_hydro = np.array([x.hydro for x in self._resources], dtype=np.bool_)
        self._share = np.array(
            [x.mw and x.mw / peers_mw[x.participant, zone, x.is_load] for x, zone, _ in placed]
        )
        self._most_kw = np.array([to_kw(x.mw) for x in self._resources], dtype=np.int64)
        self._unit_kw = np.array(
            [to_kw(min(x.mw, x.mw if x.unit_mw is None else x.unit_mw)) for x in self._resources],
            dtype=np.int64,
        )

    def is_current(self) -> bool:
        return self._state == (self._floor.registry.version, self._floor.grids.spans)

    def scheduled_kw(self) -> IntArray:
        """For each resource, what all its peers have sold, or if it is a load bought."""
        clearing = self._floor.clearing
        bought_kw, own_kw = (x.select(self._keys) for x in (clearing.positions, clearing.own_load))
        kw: IntArray = scheduled_kw(bought_kw, own_kw, self._is_load[:, None]).clip(0) * self._hours
        return kw

    def totals_kw(self, market: ServiceMarket, kw: IntArray) -> tuple[IntArray, IntArray, IntArray]:
        """In the market's region: load, hydro generation, and the largest contingency."""
        inside = np.array([market.covers(x.zone) for x in self._resources], dtype=np.bool_)
        loads, plants = inside & self._is_load, inside & ~self._is_load
        load_kw, hydro_kw = (self._total_kw(kw, x) for x in (loads, plants & self._is_hydro))
        largest_kw = np.minimum(kw[plants], self._unit_kw[plants, None]).max(axis=0, initial=0)
        return load_kw, hydro_kw, largest_kw

    def load_kw(self, market: ServiceMarket, participant: str) -> IntArray:
        own = [x.participant == participant and market.covers(x.zone) for x in self._resources]
        return self._total_kw(self.scheduled_kw(), np.array(own, dtype=np.bool_) & self._is_load)

    def _total_kw(self, kw: IntArray, rows: BoolArray) -> IntArray:
        """What is traded beyond a resource's own MW does not count."""
        own_kw = np.rint(kw[rows] * self._share[rows, None]).astype(np.int64)
        total_kw: IntArray = np.minimum(own_kw, self._most_kw[rows, None]).sum(axis=0)
        return total_kw
