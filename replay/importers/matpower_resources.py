"""The generators and loads of a scenario made from a MATPOWER case."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from exchange.protocol.base.units import MAX_MW
from exchange.protocol.resources import ResourceKind
from exchange.protocol.rules import Rules
from iso.network.case import Cost, PiecewiseCost, PolynomialCost, cost_usd_per_h
from replay.importers.matpower_grid import ZonedCase
from replay.importers.remarks import Remarks
from replay.io.matpower.reader import numbered_repeats
from replay.io.tables.output import Cell, write_table
from replay.scenario.resource_tables import ARBITRAGEUR, VALUE_OF_LOST_LOAD

# Finer than the market's tick would gain nothing, and each block is a bid.
_PRICE_STEP = 0.25
_MAX_BLOCKS = 20
_RULES = Rules()
# A case's load is firm, so even its dearest unit must run before any load is shed.
_HIGHEST_PRICE = VALUE_OF_LOST_LOAD - 9
_COLUMNS = ["resource", "type", "zone", "mw", "price", "shape", "bus", "must_run_mw", "must_take"]


class CurveBlock(NamedTuple):
    """A block of a generator's cost curve."""

    up_to_mw: float
    price: float


def _chords(cost: Cost, max_mw: float) -> list[CurveBlock]:
    """Blocks from zero to `max_mw`, at whose ends the cost above no-load is exact."""
    if isinstance(cost, PiecewiseCost):
        edges = np.array([0, max_mw, *(mw for mw, _ in cost.points[1:-1])]).clip(0, max_mw)
    else:
        slopes = np.polyval(np.polyder(cost.coefficients[::-1]), np.linspace(0, max_mw, 9))
        blocks = math.ceil(min(_MAX_BLOCKS, np.ptp(slopes) / _PRICE_STEP))
        edges = np.linspace(0, max_mw, max(blocks, 1) + 1)
    edges = np.unique(edges.round(3))
    prices = np.diff(cost_usd_per_h(cost, edges)) / np.diff(edges)
    return list(map(CurveBlock, edges[1:].tolist(), prices.tolist()))


def _is_convex(blocks: list[CurveBlock]) -> bool:
    """Whether the prices rise, to within the cent that a file's rounding can cause."""
    return all(after.price > before.price - 0.01 for before, after in pairwise(blocks))


def _convex_hull(blocks: list[CurveBlock]) -> list[CurveBlock]:
    """Merge each block that is no dearer than the one before, at their average price."""
    hull: list[CurveBlock] = []
    for up_to_mw, price in blocks:
        while hull and price <= hull[-1].price:
            below = hull.pop()
            start_mw = hull[-1].up_to_mw if hull else 0.0
            price += (below.price - price) * (below.up_to_mw - start_mw) / (up_to_mw - start_mw)
        hull.append(CurveBlock(up_to_mw, price))
    return hull


def offer(name: str, cost: Cost, max_mw: float, remarks: Remarks) -> list[CurveBlock]:
    """A generator's cost as blocks whose prices rise, and which the market can trade."""
    blocks = _chords(cost, max_mw)
    if not _is_convex(blocks):
        remarks.note("Costs not convex, so their convex hull is used", name)
    ends, prices = zip(*_convex_hull(blocks), strict=True)
    # Blocks that rounding or the limits bring to one price merge.
    return _convex_hull(list(map(CurveBlock, ends, _tradable(name, list(prices), remarks))))


def _tradable(name: str, prices: list[float], remarks: Remarks) -> list[float]:
    lowest, highest = _RULES.price_floor + _RULES.tick, _HIGHEST_PRICE
    if max(prices) > highest:
        remarks.note(f"Prices cut to ${highest:g}/MWh, to trade under the price cap", name)
    if min(prices) < lowest:
        remarks.note(f"Prices raised to -${-lowest:g}/MWh, to trade above the price floor", name)
    return [round(min(max(price, lowest), highest), 6) for price in prices]


@dataclass(frozen=True)
class _Resource:
    """A row of resources.csv, with its `blocks` for costs.csv."""

    name: str
    type: ResourceKind
    zone: str
    mw: float
    price: float | None = None
    shape: str | None = None
    bus: str | None = None
    must_run_mw: float | None = None
    blocks: list[CurveBlock] = field(default_factory=list)


class ResourceTables:
    """A case's loads and generators, as resources.csv and costs.csv."""

    def __init__(self, zoned: ZonedCase, remarks: Remarks, shape: str | None, must_run: bool):
        self._zoned, self._remarks, self._must_run = zoned, remarks, must_run
        self._units = zoned.case.generators
        self._all = self._loads(shape)
        self._all += [r for unit in range(len(self._units.names)) for r in self._unit(unit)]
        self.has_shape = any(resource.shape for resource in self._all)
        self.largest_mw = max((resource.mw for resource in self._all), default=0.0)

    def write(self, folder: Path) -> None:
        # A name from the case gives way to the scenario's own.
        _, *names = numbered_repeats([ARBITRAGEUR, *(resource.name for resource in self._all)])
        rows: list[list[Cell]] = []
        costs: list[list[Cell]] = []
        for name, r in zip(names, self._all, strict=True):
            must_take = "yes" if r.type == "renewable" else None
            rows.append(
                [name, r.type, r.zone, r.mw, r.price, r.shape, r.bus, r.must_run_mw, must_take]
            )
            costs += [[name, *block] for block in r.blocks]
        write_table(folder / "resources.csv", _COLUMNS, rows)
        write_table(folder / "costs.csv", ["resource", "up_to_mw", "price"], costs)

    def _loads(self, shape: str | None) -> list[_Resource]:
        zoned, zone_mw = self._zoned, defaultdict[str, float](float)
        injections = []
        for bus, zone, mw in zip(zoned.case.buses.names, zoned.zone, zoned.demand_mw, strict=True):
            zone_mw[zone] += max(mw, 0)
            if round(mw, 3) < 0:
                name = f"injection_{bus}"
                injections.append(_Resource(name, "renewable", zone, -mw, 0.0, shape, bus))
                self._remarks.note("Negative load, made a must-take renewable", name)
        loads = [
            _Resource(f"load_{zone}", "load", zone, zone_mw[zone], VALUE_OF_LOST_LOAD, shape)
            for zone in zoned.zones
            if zone_mw[zone]
        ]
        return loads + injections

    def _unit(self, unit: int) -> list[_Resource]:
        units, remarks = self._units, self._remarks
        name, min_mw, max_mw = units.names[unit], units.min_mw[unit], self._zoned.capacity_mw[unit]
        zone, bus = self._zoned.zone[units.bus[unit]], self._zoned.case.buses.names[units.bus[unit]]
        if not units.in_service[unit]:
            remarks.leave_out("as out of service", name)
            return []
        if not max_mw and not -MAX_MW <= min_mw < 0:
            remarks.leave_out("with no real power to sell", name)
            return []
        if not max_mw:
            # As a load alone, it would count as unserved whenever it chose not to buy.
            remarks.note("Dispatchable load, made a firm load and a plant that offsets it", name)
            return [
                _Resource(name, "load", zone, -min_mw, VALUE_OF_LOST_LOAD, bus=bus),
                _Resource(f"{name} off", "generator", zone, -min_mw, self._benefit(unit), bus=bus),
            ]

        if min_mw < 0:
            remarks.note("Pmin is below zero, but the unit only generates", name)
        if units.max_mw[unit] > MAX_MW:
            remarks.note("No limit on output, so Pmax is the case's whole load", name)
        must_run_mw = min(min_mw, max_mw) if self._must_run and min_mw > 0 else None
        blocks = offer(name, self._cost(unit), max_mw, remarks)
        price, blocks = (blocks[0].price, []) if len(blocks) == 1 else (None, blocks)
        return [_Resource(name, "generator", zone, max_mw, price, None, bus, must_run_mw, blocks)]

    def _note(self, unit: int, remark: str) -> None:
        self._remarks.note(remark, self._units.names[unit])

    def _cost(self, unit: int) -> Cost:
        if self._units.costs:
            return self._units.costs[unit]
        self._note(unit, f"No costs in the case, so priced at ${_RULES.opening_price:g}/MWh")
        return PolynomialCost((0.0, _RULES.opening_price))

    def _benefit(self, unit: int) -> float:
        min_mw = self._units.min_mw[unit]
        [usd] = np.diff(cost_usd_per_h(self._cost(unit), np.array([min_mw, 0.0])))
        return _tradable(self._units.names[unit], [usd / -min_mw], self._remarks)[0]
