"""The reserves that the least-cost dispatch must hold, within the limits that the exchange sets."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from exchange.protocol.base.units import KW_PER_MW, FloatArray, IntArray
from exchange.protocol.real_time import Procured
from exchange.protocol.resources import QUICK_MINUTES, SLOW_MINUTES, Resource
from exchange.protocol.services import LOCAL, UPWARD, ServiceName, market_index
from replay.scenario.model import Scenario
from replay.simulation.benchmark.programme import Programme, Term


class Room(NamedTuple):
    """A resource's hourly `output`, and the range that its reserves must fit in beside that. `on`
    is a unit's commitment, and `levels` a store's energy as each hour ends."""

    output: list[Term]
    least_mw: FloatArray
    most_mw: FloatArray
    on: IntArray | None = None
    levels: IntArray | None = None


class HeldReserves:
    """Rows that hold as much of each reserve as the ISO had in each hour, up to its requirement.

    `missing` has what is not held even so. It costs the price cap, and is there because the
    backstop may have bought a quicker service, and a store may have sold more than its energy."""

    def __init__(
        self, programme: Programme, scenario: Scenario, procured: Sequence[Procured]
    ) -> None:
        self.missing: list[IntArray] = []
        self._programme = programme
        self._rules = scenario.settings.market
        self._markets = scenario.services.markets
        self._rows: dict[int, IntArray] = {}
        for i, market in enumerate(self._markets):
            held = [hour.services[market.name] for hour in procured]
            mw = np.array([x.required_mw - x.shortfall_mw for x in held])
            if market.service not in LOCAL and mw.any():
                self.missing.append(programme.variables(0, mw, max(self._rules.price_cap, 0)))
                self._rows[i] = programme.rows(mw, mw, (self.missing[-1], 1))

    def add(self, resource: Resource, room: Room) -> None:
        held: dict[ServiceName, IntArray] = {}
        for service in resource.services:
            if (market := market_index(self._markets, service, resource.zone)) in self._rows:
                cold_mw, warm_mw = (
                    resource.eligible_kw(service, x, self._rules) / KW_PER_MW for x in (False, True)
                )
                held[service] = self._programme.variables(0, np.full_like(room.most_mw, warm_mw))
                self._programme.add(self._rows[market], (held[service], 1))
                if service != "regulation_down":
                    self._limit([(held[service], 1)], cold_mw, warm_mw, room.on)
        if upward := [service for service in UPWARD if service in held]:
            self._add_upward(resource, room, {x: (held[x], 1) for x in upward})
        if "regulation_down" in held:
            self._add_downward(resource, room, held["regulation_down"])

    def _add_upward(self, resource: Resource, room: Room, held: dict[ServiceName, Term]) -> None:
        every = list(held.values())
        quick = [term for service, term in held.items() if service != "replacement"]
        for minutes, terms in ((QUICK_MINUTES, quick), (SLOW_MINUTES, every)):
            cold_mw, warm_mw = (resource.reach_kw(minutes, x) / KW_PER_MW for x in (False, True))
            if len(terms) > 1 and (min(cold_mw, warm_mw) < resource.mw):
                self._limit(terms, cold_mw, warm_mw, room.on)
                if room.on is None or cold_mw == warm_mw:
                    self._programme.rows(-np.inf, np.full_like(room.most_mw, warm_mw), *terms)
        # The loop ends with the reach of a unit that is off, over the hour.
        off_mw = room.most_mw if room.on is None else room.most_mw.clip(max=cold_mw)
        rows = self._programme.rows(-np.inf, off_mw, *every, *room.output)
        if room.on is not None:
            self._programme.add(rows, (room.on, off_mw - room.most_mw))
        if room.levels is not None:
            self._programme.rows(-np.inf, 0 * room.most_mw, *every, (room.levels, -1))

    def _add_downward(self, resource: Resource, room: Room, held: IntArray) -> None:
        if room.on is None:
            self._programme.rows(room.least_mw, np.inf, *room.output, (held, -1))
            return
        bottom_mw = room.least_mw.clip(resource.min_mw)
        self._programme.rows(0 * bottom_mw, np.inf, *room.output, (held, -1), (room.on, -bottom_mw))
        most_mw = resource.eligible_kw("regulation_down", True, self._rules) / KW_PER_MW
        self._limit([(held, 1)], 0, most_mw, room.on)

    def _limit(self, held: list[Term], cold_mw: float, warm_mw: float, on: IntArray | None) -> None:
        """A plant with no minimum load can run on next to nothing, so it counts as running."""
        if on is not None and cold_mw < warm_mw:
            self._programme.rows(-np.inf, np.full(len(on), cold_mw), *held, (on, cold_mw - warm_mw))
