"""The least-cost dispatch of a case, with a price at every bus. For studies: the market never
optimises."""

from dataclasses import dataclass

import numpy as np

from iso.dispatch.blocks import (
    BlockDispatch,
    BusBlocks,
    Cleared,
    CostCurves,
    branch_limits,
    rated_branches,
)
from iso.network.case import Case, FloatArray
from iso.network.dc import DcNetwork


@dataclass(frozen=True, eq=False)
class NodalDispatch:
    """A case's least-cost dispatch, by bus, branch or generator, with prices in $/MWh.

    A bus that no running generator reaches has the price NaN. A branch's price is what one more
    MW of its rating would save, and is negative where the flow binds towards the from bus.
    """

    cost_usd_per_h: float
    prices: FloatArray
    flows_mw: FloatArray
    output_mw: FloatArray
    branch_prices: FloatArray


def nodal_dispatch(case: Case) -> NodalDispatch:
    """Lossless, within branch ratings and generators' limits, and with no unit switched off."""
    network, rated, demand = DcNetwork(case), rated_branches(case), case.buses.demand_mw
    programme = BlockDispatch(case, network, branch_limits(case, rated))
    curves = CostCurves(case.generators)
    rounds: list[Cleared] = []

    def dispatch(blocks: BusBlocks) -> FloatArray:
        rounds.append(programme.solve(blocks, demand))
        return rounds[-1].block_mw

    curves.refine(dispatch)
    cleared = rounds[-1]
    output_mw = curves.output_mw(cleared.block_mw)
    generation = np.bincount(case.generators.bus, output_mw, minlength=len(demand))
    is_supplied = np.isin(network.islands, network.islands[curves.blocks.bus])
    branch_prices = np.zeros(len(case.branches.names))
    branch_prices[rated] = cleared.limit_prices
    return NodalDispatch(
        curves.cost_usd_per_h(output_mw),
        np.where(is_supplied, cleared.prices, np.nan),
        network.flows_mw(generation - demand),
        output_mw,
        branch_prices,
    )
