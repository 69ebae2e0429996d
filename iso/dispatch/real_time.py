"""The ten-minute dispatch: merit order within ramps, and a linear programme for the path limits."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from iso.dispatch.blocks import NEGLIGIBLE_MW
from iso.grid import KW_PER_MW, PPM
from iso.interval import Dispatch, Imbalance, Move, Unit
from iso.network.case import FloatArray

# Every zone gets a sliver of supply at its closing price, too small in sum to move a kW. Where
# the bids leave a range of prices that all clear, it picks the one nearest to the closing price.
_SLIVERS_KW = 0.4
# A tenth of a cent ranks steps of one price, and is gone once a price is rounded.
_RANK = 0.1
_ROUNDING_KW, _ROUNDING_CENTS = 2, 1e9

# The shares by zone of where a step delivers, and its price.
Column = tuple[tuple[tuple[str, int], ...], float]


class MeritStep(NamedTuple):
    """A step of a unit's supply curve. `cents` is for each MWh delivered. `bid_cents` is at the
    meter, and None for regulation."""

    cents: float
    kw: int
    bid_cents: int | None = None


class UnitCurve:
    """A unit's supply curve in an interval: from `bottom_kw`, each of `steps` raises its supply.

    Regulation stays at `regulation_kw` unless no bid can do the work: below that it ranks under
    the `cheapest` of all bids, and above it over the `dearest`.
    """

    def __init__(
        self, unit: Unit, problem: Imbalance, regulation_kw: int, cheapest: float, dearest: float
    ) -> None:
        self.unit = unit
        down_kw, up_kw = regulation_range_kw(unit)
        bids = [
            MeritStep(delivered_cents(unit, x.cents, problem), abs(x.kw), x.cents)
            for x in unit.blocks
        ]
        down = MeritStep(cheapest - _RANK, regulation_kw - down_kw)
        up = MeritStep(dearest + _RANK, up_kw - regulation_kw)
        self._offered = sorted([*bids, down, up], key=lambda step: step.cents)
        self._start_kw = down_kw + sum(min(block.kw, 0) for block in unit.blocks)
        end_kw = self._start_kw + sum(step.kw for step in self._offered)
        # Bids lapse with their hour, however far the ramp says that the unit has to come back.
        self._low_kw = min(max(unit.least_kw, self._start_kw), end_kw)
        self._high_kw = min(max(unit.most_kw, self._start_kw), end_kw)

        steps = self._between(self._low_kw, self._high_kw)
        if unit.is_load:
            self.bottom_kw = unit.base_kw + self._low_kw
            shed_kw = -unit.base_kw - self._high_kw
            steps.append(MeritStep(problem.scarcity_cents + 2 * _RANK, shed_kw))
        else:
            self.bottom_kw, forced_kw = 0, unit.base_kw + self._low_kw
            firm_kw = min(unit.firm_kw, forced_kw)
            steps.append(MeritStep(problem.floor_cents - 3 * _RANK, firm_kw))
            steps.append(MeritStep(problem.floor_cents - 2 * _RANK, forced_kw - firm_kw))
        self.steps = [step for step in steps if step.kw]

    def move(self, output_kw: int) -> Move:
        change_kw = output_kw - self.unit.base_kw
        kw = min(max(change_kw, self._low_kw), self._high_kw)
        regulation_kw = regulation_range_kw(self.unit)[0]
        bid_millicents = sum(min(block.kw, 0) * block.cents for block in self.unit.blocks)
        for step in self._between(self._start_kw, kw):
            if step.bid_cents is None:
                regulation_kw += step.kw
            else:
                bid_millicents += step.kw * step.bid_cents
        return Move(kw, regulation_kw, change_kw - kw, bid_millicents)

    def _between(self, low_kw: int, high_kw: int) -> list[MeritStep]:
        steps, start_kw = [], self._start_kw
        for step in self._offered:
            if (kw := min(start_kw + step.kw, high_kw) - max(start_kw, low_kw)) > 0:
                steps.append(MeritStep(step.cents, kw, step.bid_cents))
            start_kw += step.kw
        return steps


def regulation_range_kw(unit: Unit) -> tuple[int, int]:
    if not unit.regulation:
        return 0, 0
    kw = [block.kw for block in unit.regulation]
    return sum(x for x in kw if x < 0), sum(x for x in kw if x > 0)


def delivered_cents(unit: Unit, cents: int, problem: Imbalance) -> float:
    return min(max(cents * PPM / unit.multiplier_ppm, problem.floor_cents), problem.scarcity_cents)


def reachable_cents(unit: Unit) -> Iterator[int]:
    """The prices of its regulation, and of the bids that its ramp lets it get to."""
    yield from (block.cents for block in unit.regulation)
    for sign, reach_kw in ((1, unit.most_kw), (-1, -unit.least_kw)):
        for cents, kw in sorted((sign * x.cents, sign * x.kw) for x in unit.blocks):
            if kw > 0 and reach_kw > 0:
                reach_kw -= kw
                yield sign * cents


def clear(
    problem: Imbalance, width_kw: dict[Column, float], fixed_kw: FloatArray
) -> tuple[dict[Column, float], FloatArray] | None:
    """The share of each column that is taken, and the zones' prices.

    The variables are the columns, then by zone the slivers and the net exports, all in MW.
    """
    grid, count, zones = problem.grid, len(width_kw), len(problem.grid.zones)
    index = {zone: z for z, zone in enumerate(grid.zones)}
    islands = np.array([grid.island(z) for z in range(zones)])
    in_island = np.equal.outer(np.unique(islands), islands)
    balances = np.zeros((zones + len(in_island), count + 2 * zones))
    for column, (shares, _) in enumerate(width_kw):
        for zone, ppm in shares:
            balances[index[zone], column] = ppm / PPM
    balances[:zones, count:] = np.hstack([np.eye(zones), -np.eye(zones)])
    balances[zones:, -zones:] = in_island

    widths_mw = np.array(list(width_kw.values())) / KW_PER_MW
    sliver_mw, free = np.full(zones, _SLIVERS_KW / KW_PER_MW / zones), np.full(zones, np.inf)
    closing = [problem.closing_cents[zone] for zone in grid.zones]
    flows, limits_mw = grid.directed_factors_ppm() / PPM, grid.directed_limits_kw() / KW_PER_MW
    result = linprog(  # type: ignore[call-overload]  # The stubs leave out an array of bounds.
        np.concatenate([[cents for _, cents in width_kw], closing, np.zeros(zones)]),
        A_ub=np.pad(flows, ((0, 0), (count + zones, 0))),
        b_ub=limits_mw,
        A_eq=balances,
        b_eq=np.pad(-fixed_kw / KW_PER_MW, (0, len(in_island))),
        bounds=np.column_stack(
            [[*0 * widths_mw, *-sliver_mw, *-free], [*widths_mw, *sliver_mw, *free]]
        ),
    )
    if not result.success:
        return None
    headroom_mw = limits_mw - flows @ result.x[-zones:]
    prices = [(grid.island(index[shares[0][0]]), cents) for shares, cents in width_kw]
    column_flows = flows @ balances[:zones, :count]
    mw = _even_out(result.x[:count], widths_mw, prices, column_flows, headroom_mw)
    taken = (mw / widths_mw).clip(0, 1).tolist()
    return dict(zip(width_kw, taken, strict=True)), np.asarray(result.eqlin.marginals)[:zones]


def _even_out(
    mw: FloatArray,
    widths_mw: FloatArray,
    prices: list[tuple[int, float]],
    flows: FloatArray,
    headroom_mw: FloatArray,
) -> FloatArray:
    """The solver fills columns of one price in any order. Move those of each island towards equal
    shares, as far as the paths allow. `flows` has shape (directed paths, columns)."""
    tied: defaultdict[tuple[int, float], list[int]] = defaultdict(list)
    for column, price in enumerate(prices):
        tied[price].append(column)
    for columns in (columns for columns in tied.values() if len(columns) > 1):
        change_mw = widths_mw[columns] * mw[columns].sum() / widths_mw[columns].sum() - mw[columns]
        added_mw = flows[:, columns] @ change_mw
        loaded = added_mw > NEGLIGIBLE_MW
        share = (headroom_mw[loaded].clip(0) / added_mw[loaded]).min(initial=1)
        mw[columns] += share * change_mw
        headroom_mw -= share * added_mw
    return mw


def dispatch(problem: Imbalance) -> Dispatch:
    """Dispatch an interval. It always can, since all load can be shed and all output curtailed."""
    curves = _unit_curves(problem)
    zones = {zone: z for z, zone in enumerate(problem.grid.zones)}
    fixed_kw = np.array([float(problem.net_kw.get(zone, 0)) for zone in zones])
    # Steps of one price in one place share a column, and so are dispatched pro rata.
    width_kw: defaultdict[Column, float] = defaultdict(float)
    for curve in curves:
        unit, multiplier = curve.unit, curve.unit.multiplier_ppm / PPM
        for zone, ppm in unit.shares:
            fixed_kw[zones[zone]] -= (unit.base_kw - curve.bottom_kw) * multiplier * ppm / PPM
        for step in curve.steps:
            width_kw[unit.shares, step.cents] += step.kw * multiplier
    surplus = {
        zone: (((zone, PPM),), problem.floor_cents - 4 * _RANK) for zone in problem.surplus_kw
    }
    for zone, column in surplus.items():
        width_kw[column] = problem.surplus_kw[zone]

    cleared = clear(problem, width_kw, fixed_kw)
    if cleared is None:
        # With everything in a zone off, rounding can still leave it a kW that has nowhere to go.
        for zone in zones:
            for sign in (-1, 1):
                width_kw[((zone, PPM),), sign * _ROUNDING_CENTS] = _ROUNDING_KW * len(curves)
        cleared = clear(problem, width_kw, fixed_kw - _ROUNDING_KW * len(curves))
    if cleared is None:
        raise RuntimeError(f"no dispatch was found for {problem.time}")
    taken, cents = cleared
    exact_kw = [
        curve.bottom_kw + sum(x.kw * taken[curve.unit.shares, x.cents] for x in curve.steps)
        for curve in curves
    ]
    # Rounding the running total keeps the sum exact.
    output_kw = np.diff(np.floor(np.cumsum([0.5, *np.round(exact_kw, 3)])).astype(np.int64))
    moves = {x.unit.name: x.move(kw) for x, kw in zip(curves, output_kw.tolist(), strict=True)}
    prices = np.rint(cents).clip(problem.floor_cents, problem.scarcity_cents).astype(np.int64)
    return Dispatch(
        problem.time,
        dict(zip(zones, prices.tolist(), strict=True)),
        {unit.name: unit.base_kw for unit in problem.units if unit.base_kw},
        {name: move for name, move in moves.items() if move != Move()},
        {zone: round(width_kw[column] * taken[column]) for zone, column in surplus.items()},
        problem.set_aside,
    )


def _unit_curves(problem: Imbalance) -> list[UnitCurve]:
    """Regulation takes up what has changed since the last interval, pro rata within each island.
    The merit order takes the rest, and so returns regulation to its set point."""
    grid = problem.grid
    island = {zone: grid.island(z) for z, zone in enumerate(grid.zones)}
    change_kw: Counter[int] = Counter()
    for zone, number in island.items():
        now_kw = problem.net_kw.get(zone, 0) + problem.surplus_kw.get(zone, 0)
        change_kw[number] += problem.earlier_kw.get(zone, 0) - now_kw

    homes = [island[unit.shares[0][0]] for unit in problem.units]
    ranges_kw = [
        regulation_range_kw(unit)[change_kw[home] > 0]
        for unit, home in zip(problem.units, homes, strict=True)
    ]
    total_kw: Counter[int] = Counter()
    for unit, home, kw in zip(problem.units, homes, ranges_kw, strict=True):
        total_kw[home] += kw * unit.multiplier_ppm // PPM
    bids: defaultdict[int, list[float]] = defaultdict(list)
    for unit, home in zip(problem.units, homes, strict=True):
        # A bid that cannot be dispatched must not set the price of regulation.
        bids[home] += (delivered_cents(unit, cents, problem) for cents in reachable_cents(unit))
    ends = {home: (min(cents, default=0), max(cents, default=0)) for home, cents in bids.items()}

    curves = []
    wanted_kw: defaultdict[int, float] = defaultdict(float)
    for unit, home, kw in zip(problem.units, homes, ranges_kw, strict=True):
        before_kw = round(wanted_kw[home])
        wanted_kw[home] += kw * min(change_kw[home] / total_kw[home], 1) if total_kw[home] else 0
        down_kw, up_kw = regulation_range_kw(unit)
        share_kw = min(max(round(wanted_kw[home]) - before_kw, down_kw), up_kw)
        curves.append((home, UnitCurve(unit, problem, share_kw, *ends[home])))
    return [curve for _, curve in sorted(curves, key=lambda pair: pair[0])]
