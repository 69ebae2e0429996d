"""The ten-minute dispatch: merit order within ramps and path limits."""

from collections import Counter, defaultdict

import numpy as np

from iso.dispatch.merit_order import (
    RANK,
    Ladder,
    delivered_cents,
    reachable_cents,
    regulation_range_kw,
)
from iso.dispatch.zonal_clearing import Column, clear
from iso.grid import PPM
from iso.interval import Dispatch, Imbalance, Move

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
