"""The ten-minute dispatch: merit order within ramps and path limits, as a linear programme."""

from collections import Counter, defaultdict

import numpy as np
from scipy.optimize import linprog

from iso.balancing import Dispatch, Imbalance, Move
from iso.case import FloatArray
from iso.grid import KW_PER_MW, PPM
from iso.merit_order import RANK, Ladder, delivered_cents, regulation_range_kw

# Every zone gets a sliver of supply at its closing price, too small in sum to move a kW. Where
# the bids leave a range of prices that all clear, it picks the one nearest to the closing price.
_SLIVERS_KW = 0.4
_ROUNDING_KW, _ROUNDING_CENTS = 2, 1e9

# The shares by zone of where a step delivers, and its price.
_Column = tuple[tuple[tuple[str, int], ...], float]


def dispatch(problem: Imbalance) -> Dispatch:
    """There is always an answer, since all load can be shed and all generation curtailed."""
    ladders = _ladders(problem)
    zones = {zone: z for z, zone in enumerate(problem.grid.zones)}
    fixed_kw = np.array([float(problem.net_kw.get(zone, 0)) for zone in zones])
    # Steps of one price in one place share a column, and so are dispatched pro rata.
    width_kw: defaultdict[_Column, float] = defaultdict(float)
    for ladder in ladders:
        unit, multiplier = ladder.unit, ladder.unit.multiplier_ppm / PPM
        for zone, ppm in unit.shares:
            fixed_kw[zones[zone]] -= (unit.base_kw - ladder.bottom_kw) * multiplier * ppm / PPM
        for step in ladder.steps:
            width_kw[unit.shares, step.cents] += step.kw * multiplier
    surplus = {
        zone: (((zone, PPM),), problem.floor_cents - 4 * RANK) for zone in problem.surplus_kw
    }
    for zone, column in surplus.items():
        width_kw[column] = problem.surplus_kw[zone]

    cleared = _clear(problem, width_kw, fixed_kw)
    if cleared is None:
        # With everything in a zone off, rounding can still leave it a kW that has nowhere to go.
        for zone in zones:
            for sign in (-1, 1):
                width_kw[((zone, PPM),), sign * _ROUNDING_CENTS] = _ROUNDING_KW * len(ladders)
        cleared = _clear(problem, width_kw, fixed_kw - _ROUNDING_KW * len(ladders))
    if cleared is None:
        raise RuntimeError(f"no dispatch was found for {problem.time}")
    taken, cents = cleared
    exact_kw = [
        ladder.bottom_kw + sum(x.kw * taken[ladder.unit.shares, x.cents] for x in ladder.steps)
        for ladder in ladders
    ]
    # Rounding the running total keeps the sum exact.
    output_kw = np.diff(np.floor(np.cumsum([0.5, *np.round(exact_kw, 3)])).astype(np.int64))
    moves = {x.unit.name: x.move(kw) for x, kw in zip(ladders, output_kw.tolist(), strict=True)}
    prices = np.rint(cents).clip(problem.floor_cents, problem.scarcity_cents).astype(np.int64)
    return Dispatch(
        problem.time,
        dict(zip(zones, prices.tolist(), strict=True)),
        {unit.name: unit.base_kw for unit in problem.units if unit.base_kw},
        {name: move for name, move in moves.items() if move != Move()},
        {zone: round(width_kw[column] * taken[column]) for zone, column in surplus.items()},
    )


def _ladders(problem: Imbalance) -> list[Ladder]:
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
    bids = [
        delivered_cents(unit, block.cents, problem)
        for unit in problem.units
        for block in (*unit.blocks, *unit.regulation)
    ]
    cheapest, dearest = min(bids, default=0), max(bids, default=0)

    ladders = []
    wanted_kw: defaultdict[int, float] = defaultdict(float)
    for unit, home, kw in zip(problem.units, homes, ranges_kw, strict=True):
        before_kw = round(wanted_kw[home])
        wanted_kw[home] += kw * min(change_kw[home] / total_kw[home], 1) if total_kw[home] else 0
        down_kw, up_kw = regulation_range_kw(unit)
        share_kw = min(max(round(wanted_kw[home]) - before_kw, down_kw), up_kw)
        ladders.append((home, Ladder(unit, problem, share_kw, cheapest, dearest)))
    return [ladder for _, ladder in sorted(ladders, key=lambda pair: pair[0])]


def _clear(
    problem: Imbalance, width_kw: dict[_Column, float], fixed_kw: FloatArray
) -> tuple[dict[_Column, float], FloatArray] | None:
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
    result = linprog(  # type: ignore[call-overload]  # The stubs leave out an array of bounds.
        np.concatenate([[cents for _, cents in width_kw], closing, np.zeros(zones)]),
        A_ub=np.pad(grid.directed_factors_ppm() / PPM, ((0, 0), (count + zones, 0))),
        b_ub=grid.directed_limits_kw() / KW_PER_MW,
        A_eq=balances,
        b_eq=np.pad(-fixed_kw / KW_PER_MW, (0, len(in_island))),
        bounds=np.column_stack(
            [[*0 * widths_mw, *-sliver_mw, *-free], [*widths_mw, *sliver_mw, *free]]
        ),
    )
    if not result.success:
        return None
    taken = (result.x[:count] / widths_mw).clip(0, 1).tolist()
    return dict(zip(width_kw, taken, strict=True)), np.asarray(result.eqlin.marginals)[:zones]
