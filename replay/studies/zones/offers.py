"""Each hour's plants and loads as blocks at their buses, from a scenario or a MATPOWER case."""

from collections.abc import Iterator
from dataclasses import astuple, dataclass, replace
from typing import Protocol

import numpy as np

from exchange.protocol.base.hours import hour_name, hour_start
from iso.dispatch.blocks import BusBlocks, CostCurves
from iso.dispatch.redispatch import Congestion, ZonalSystem
from iso.grid import IntArray
from iso.network.case import BoolArray, Case, FloatArray, NetworkError
from iso.network.power_flow import sum_by
from iso.network.zones import Network
from replay.io.matpower.reader import names_by_ends
from replay.scenario.model import Scenario
from replay.scenario.resource_tables import VALUE_OF_LOST_LOAD

_HOURS_AT_ONCE = 168


@dataclass(frozen=True, eq=False)
class OfferedHour:
    """An hour's blocks, cleared. `resource` and `is_load` are by block. `base_cost_usd` is the cost
    with every block at its lowest: plants at their minimums and all load served."""

    name: str | None
    blocks: BusBlocks
    resource: IntArray
    is_load: BoolArray
    base_cost_usd: float
    congestion: Congestion


class HourlyOffers(Protocol):
    """A source of each hour's offers. `names` and `owners` are by resource."""

    network: Network
    hours: int
    names: list[str]
    owners: list[str]

    def cleared(self, system: ZonalSystem) -> Iterator[OfferedHour]: ...


class ScenarioOffers:
    """The `HourlyOffers` of a scenario's resources."""

    def __init__(self, scenario: Scenario, network: Network) -> None:
        self._scenario, self.network = scenario, network
        self.hours = len(scenario.settings.hours)
        self.names = [resource.name for resource in scenario.resources]
        self.owners = [resource.owner for resource in scenario.resources]
        parts = [
            (i, network.bus_index[bus], price, resource.type == "load")
            for i, resource in enumerate(scenario.resources)
            for bus in resource.bus_shares
            for _, price in resource.curve
        ]
        self._resource, self._bus, self._price, self._is_load = map(
            np.array, zip(*parts, strict=True)
        )

    def cleared(self, system: ZonalSystem) -> Iterator[OfferedHour]:
        hours = self._scenario.settings.hours
        for first in hours[::_HOURS_AT_ONCE]:
            low_mw, high_mw = self._ranges(first, min(_HOURS_AT_ONCE, hours.stop - first))
            for hour, (low, high) in enumerate(zip(low_mw.T, high_mw.T, strict=True), first):
                name = hour_name(hour_start(hour))
                blocks = BusBlocks(self._bus, low, high, self._price)
                try:
                    congestion = system.clear(blocks)
                except NetworkError as error:
                    raise NetworkError(f"at {name}, {error}") from None
                base_usd = self._price @ low.clip(min=0)
                yield OfferedHour(name, blocks, self._resource, self._is_load, base_usd, congestion)

    def _ranges(self, first_hour: int, hours: int) -> FloatArray:
        """Shape (2, blocks, hours): the least and the most that each block injects."""
        ranges = []
        for resource in self._scenario.resources:
            mw = resource.steady_mw(first_hour, hours)
            most = resource.block_mw(mw)
            least = resource.block_mw(np.minimum(mw, resource.must_run_mw))
            both = np.array([-most, 0 * most] if resource.type == "load" else [least, most])
            ranges += [share * both for share in resource.bus_shares.values()]
        return np.concatenate(ranges, axis=1)


class CaseOffers:
    """The offers of a case's one hour. Each generator is its own owner, as is each zone's load."""

    def __init__(self, case: Case, zones: tuple[str, ...]) -> None:
        units, demand = case.generators, case.buses.demand_mw
        self._curves, self.hours = CostCurves(units), 1
        bus = np.flatnonzero(demand)
        # A negative load is an injection that stays as it is.
        value = np.full(len(bus), VALUE_OF_LOST_LOAD)
        self._loads = BusBlocks(bus, -demand[bus], -demand[bus].clip(max=0), value)
        labels = [
            f"load_{zones[i]}" if demand[i] > 0 else f"injection_{case.buses.names[i]}" for i in bus
        ]
        loads, load = np.unique(labels, return_inverse=True)
        self._load = len(units.names) + load
        self.names = self.owners = [*units.names, *loads.tolist()]

        capacity_mw = np.where(np.isfinite(units.max_mw), units.max_mw, demand.clip(min=0).sum())
        capacity_mw = sum_by(units.bus, capacity_mw.clip(min=0) * units.in_service, len(demand))
        case = replace(case, branches=replace(case.branches, names=names_by_ends(case)))
        whole = Network(case, ("",) * len(zones), ("",), demand.clip(min=0) + capacity_mw, ())
        self.network = whole.rezoned(dict(zip(case.buses.names, zones, strict=True)))

    def cleared(self, system: ZonalSystem) -> Iterator[OfferedHour]:
        rounds: list[OfferedHour] = []

        def dispatches(plants: BusBlocks) -> FloatArray:
            blocks = BusBlocks(*map(np.append, astuple(plants), astuple(self._loads)))
            resource = np.append(self._curves.generator, self._load)
            is_load = np.append(np.zeros(len(plants.bus), np.bool_), self._loads.low_mw < 0)
            found = system.clear(blocks)
            base_usd = self._curves.cost_usd_per_h(self._curves.output_mw(plants.low_mw))
            rounds[:] = [OfferedHour(None, blocks, resource, is_load, base_usd, found)]
            mw = np.array([found.market_mw, found.least_cost_mw])
            return mw[:, : len(plants.bus)]

        self._curves.refine(dispatches)
        yield from rounds
