"""The linear programme that balances an interval's zones at least cost within the path limits."""

from collections import defaultdict

import numpy as np
from scipy.optimize import linprog

from iso.dispatch.blocks import NEGLIGIBLE_MW
from iso.grid import KW_PER_MW, PPM
from iso.interval import Imbalance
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
