"""How much of a position its holder's registered resources could deliver or take.

The rest is financial. A participant that has sold beyond its plants in one zone, and bought beyond
its loads in another, holds transmission that it cannot use.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from itertools import permutations

import numpy as np

from exchange.core.accounts.booking import TradeBooking
from exchange.core.base.rule_book import RuleBook
from exchange.core.base.window import HourTable, Window
from exchange.core.grid.registry import Registry
from exchange.core.grid.topology import Grids, Route
from exchange.core.grid.transmission import TransmissionSchedules
from exchange.protocol.base.units import BoolArray, IntArray, to_kw
from iso.grid import PPM

_Key = tuple[str, int]
_CONGESTED_PPM = 900_000


class Backing:
    """The most that each participant's plants could generate, and its loads take, in each zone."""

    def __init__(
        self,
        registry: Registry,
        grids: Grids,
        booking: TradeBooking,
        schedules: TransmissionSchedules,
        rules: RuleBook,
        window: Window,
    ) -> None:
        self._registry = registry
        self._grids = grids
        self._positions = booking.positions
        self._own_load = booking.own_load
        self._schedules = schedules
        self._rules = rules
        self._window = window
        self._known: tuple[object, HourTable[_Key], HourTable[_Key], int] | None = None

    @property
    def plant_kw(self) -> HourTable[_Key]:
        return self._tables()[0]

    @property
    def load_kw(self) -> HourTable[_Key]:
        return self._tables()[1]

    @property
    def registered_load_kw(self) -> int:
        return self._tables()[2]

    def has_resources(self, participant: str) -> bool:
        return bool(self._registry.owned_by(participant))

    def tested_hours(self) -> BoolArray:
        """The open hours in which positions are held against resources. With no resource
        registered, nothing says what is physical."""
        return self._rules.applies("backed_schedules") & bool(self._registry.resources)

    def release_hours(self) -> BoolArray:
        """The open hours in which unbacked transmission gives way to backed."""
        hours = self._window.zeros() > 0
        if self._registry.resources:
            for span, rules in self._rules.spans:
                hours[span.start : min(span.stop, rules.release_hours)] = True
        return hours

    def unbacked_kw(self, zone: int, sign: int, bid_kw: Mapping[str, IntArray]) -> IntArray:
        """How much of these participants' bids to buy (+1) or sell (-1) in a zone is beyond what
        their resources could take or deliver."""
        keys = [(who, zone) for who in bid_kw]
        plant_kw, load_kw = self.plant_kw.select(keys), self.load_kw.select(keys)
        held_kw = self._positions.select(keys).clip(-plant_kw, load_kw)
        room_kw = load_kw - held_kw if sign > 0 else plant_kw + held_kw
        kw: IntArray = (np.array([*bid_kw.values()]) - room_kw).clip(0).sum(axis=0)
        return kw

    def claims(self) -> Callable[[str, Route, IntArray], IntArray]:
        """A function that tells, of each request for transmission in turn, how many kW have a
        resource or a trade behind them at either end. No two requests count the same kW."""
        claimed_kw: defaultdict[_Key, IntArray] = defaultdict(self._window.zeros)

        def claim(participant: str, route: Route, kw: IntArray) -> IntArray:
            source, sink = (participant, route[0]), (participant, route[1])
            out_kw = self.plant_kw.get(source) + self._positions.get(source) + claimed_kw[source]
            in_kw = self.load_kw.get(sink) - self._positions.get(sink) - claimed_kw[sink]
            backed_kw: IntArray = np.maximum(out_kw, in_kw).clip(0, kw)
            claimed_kw[source] -= backed_kw
            claimed_kw[sink] += backed_kw
            return backed_kw

        return claim

    def schedules_kw(self) -> tuple[dict[_Key, IntArray], dict[_Key, IntArray]]:
        """Copies of the positions, less what is financial, and of the own loads."""
        keys, bought_kw = list(self._positions.rows), self._positions.values
        kw = np.where(self._rules.applies("backed_schedules"), self._backed_kw(keys), bought_kw)
        own_load_kw = zip(self._own_load.rows, self._own_load.values.copy(), strict=True)
        return dict(zip(keys, kw, strict=True)), dict(own_load_kw)

    def is_congested(self) -> bool:
        """Whether the schedules of plants and loads nearly fill a path in the first open hour.
        Otherwise no real shortage of transmission lies behind a difference between zones."""
        keys, export_kw = list(self._positions.rows), self._window.zeros(len(self._grids.zones))
        for (_, zone), kw in zip(keys, self._backed_kw(keys), strict=True):
            export_kw[zone] -= kw
        flows, limits_kw = self._grids.flows(export_kw)[:, 0], self._schedules.limits_kw[:, 0]
        return bool((flows > limits_kw * _CONGESTED_PPM).any())

    def financial_kw(self) -> dict[_Key, IntArray]:
        """By participant and zone, purchases beyond its loads less sales beyond its plants."""
        keys, bought_kw = list(self._positions.rows), self._positions.values
        kw = bought_kw - bought_kw.clip(-self.plant_kw.select(keys), self.load_kw.select(keys))
        return {keys[row]: kw[row] for row in kw.any(axis=1).nonzero()[0].tolist()}

    def unbacked_transfers(self) -> Iterator[tuple[str, Route, IntArray]]:
        """The transmission that has nothing behind it at either end."""
        by_participant: dict[str, dict[int, IntArray]] = {}
        for (who, zone), kw in self.financial_kw().items():
            by_participant.setdefault(who, {})[zone] = kw
        for who, left_kw in sorted(by_participant.items()):
            for source, sink in permutations(sorted(left_kw), 2):
                kw = np.minimum(-left_kw[source], left_kw[sink]).clip(0)
                if (kw := kw * self._grids.connects(source, sink)).any():
                    left_kw[source] += kw
                    left_kw[sink] -= kw
                    yield who, (source, sink), kw

    def _backed_kw(self, keys: list[_Key]) -> IntArray:
        least_kw = self._own_load.select(keys) - self.plant_kw.select(keys)
        bought_kw = self._positions.values
        return bought_kw.clip(np.minimum(least_kw, bought_kw.clip(0)), self.load_kw.select(keys))

    def _tables(self) -> tuple[HourTable[_Key], HourTable[_Key], int]:
        inputs = self._registry.version, self._grids.spans
        if self._known is None or self._known[0] != inputs:
            plants, loads = (HourTable[_Key](self._window.hours) for _ in range(2))
            for resource in self._registry.resources.values():
                table, kw = loads if resource.is_load else plants, to_kw(resource.peak_mw)
                for span, layout in self._grids.spans:
                    for zone, ppm in self._registry.shares(resource, layout).items():
                        key = resource.participant, self._grids.zones[zone]
                        table.add(key, self._window.spread(-(-kw * ppm // PPM), span))
            load_kw = sum(to_kw(x.mw) for x in self._registry.resources.values() if x.is_load)
            self._known = inputs, plants, loads, load_kw
        return self._known[1:]
