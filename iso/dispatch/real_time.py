"""The ten-minute dispatch: merit order within ramps, and a linear programme for the path limits."""

from collections import Counter, defaultdict

import numpy as np
from scipy.optimize import linprog

from iso.dispatch.blocks import NEGLIGIBLE_MW
from iso.dispatch.merit_order import (
    RANK,
    Ladder,
    delivered_cents,
    reachable_cents,
    regulation_range_kw,
)
from iso.grid import KW_PER_MW, PPM
from iso.interval import Dispatch, Imbalance, Move
from iso.network.case import FloatArray

# Every zone gets a sliver of supply at its closing price, too small in sum to move a kW. Where
# the bids leave a range of prices that all clear, it picks the one nearest to the closing price.
_SLIVERS_KW = 0.4

# The shares by zone of where a step delivers, and its price.
Column = tuple[tuple[tuple[str, int], ...], float]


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
    room_mw = limits_mw - flows @ result.x[-zones:]
    prices = [(grid.island(index[shares[0][0]]), cents) for shares, cents in width_kw]
    mw = _even_out(result.x[:count], widths_mw, prices, flows @ balances[:zones, :count], room_mw)
    taken = (mw / widths_mw).clip(0, 1).tolist()
    return dict(zip(width_kw, taken, strict=True)), np.asarray(result.eqlin.marginals)[:zones]


def _even_out(
    mw: FloatArray,
    widths_mw: FloatArray,
    prices: list[tuple[int, float]],
    flows: FloatArray,
    room_mw: FloatArray,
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
        share = (room_mw[loaded].clip(0) / added_mw[loaded]).min(initial=1)
        mw[columns] += share * change_mw
        room_mw -= share * added_mw
    return mw


_ROUNDING_KW, _ROUNDING_CENTS = 2, 1e9


def dispatch(problem: Imbalance) -> Dispatch:
    """There is always an answer, since all load can be shed and all generation curtailed."""
    ladders = _ladders(problem)
    zones = {zone: z for z, zone in enumerate(problem.grid.zones)}
    fixed_kw = np.array([float(problem.net_kw.get(zone, 0)) for zone in zones])
    # Steps of one price in one place share a column, and so are dispatched pro rata.
    width_kw: defaultdict[Column, float] = defaultdict(float)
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

    cleared = clear(problem, width_kw, fixed_kw)
    if cleared is None:
        # With everything in a zone off, rounding can still leave it a kW that has nowhere to go.
        for zone in zones:
            for sign in (-1, 1):
                width_kw[((zone, PPM),), sign * _ROUNDING_CENTS] = _ROUNDING_KW * len(ladders)
        cleared = clear(problem, width_kw, fixed_kw - _ROUNDING_KW * len(ladders))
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
        problem.set_aside,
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
    bids: defaultdict[int, list[float]] = defaultdict(list)
    for unit, home in zip(problem.units, homes, strict=True):
        # A bid that cannot be dispatched must not set the price of regulation.
        bids[home] += (delivered_cents(unit, cents, problem) for cents in reachable_cents(unit))
    ends = {home: (min(cents, default=0), max(cents, default=0)) for home, cents in bids.items()}

    ladders = []
    wanted_kw: defaultdict[int, float] = defaultdict(float)
    for unit, home, kw in zip(problem.units, homes, ranges_kw, strict=True):
        before_kw = round(wanted_kw[home])
        wanted_kw[home] += kw * min(change_kw[home] / total_kw[home], 1) if total_kw[home] else 0
        down_kw, up_kw = regulation_range_kw(unit)
        share_kw = min(max(round(wanted_kw[home]) - before_kw, down_kw), up_kw)
        ladders.append((home, Ladder(unit, problem, share_kw, *ends[home])))
    return [ladder for _, ladder in sorted(ladders, key=lambda pair: pair[0])]
