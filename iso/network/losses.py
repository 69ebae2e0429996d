"""Transmission losses, and their allocation to generators by scaled marginal loss rates.

A bus's marginal loss rate is the share of one more MW there that is lost on its way to the load
centre: all the loads of its island, rising in proportion.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from iso.network.ac import ac_power_flow
from iso.network.case import Case, FloatArray
from iso.network.power_flow import Balance, Slack, dc_power_flow, ratio, sum_by

Method = Literal["ac", "dc"]

# Losses grow as the square of flow, so the scale is usually near a half.
_MAX_SCALE = 1.0
_MAX_SCALED_RATE = 0.9
# Weights that cancel to less than this share of their size mark no place.
_CANCELLED = 1e-3


@dataclass(frozen=True, eq=False)
class Losses:
    """A case's losses, by bus except `branch_losses_mw`. Shunts' consumption is not a loss.

    `method` is "dc" if that was asked for, or if the AC power flow did not converge. An island
    with no running generator has no losses, rates of zero and multipliers of one.
    """

    method: Method
    branch_losses_mw: FloatArray
    generation_mw: FloatArray
    _case: Case
    _balance: Balance
    _delivery: FloatArray

    @property
    def losses_mw(self) -> float:
        return float(self.branch_losses_mw.sum())

    @cached_property
    def marginal_rate(self) -> FloatArray:
        return self.marginal_rates_to(self._case.buses.load_mw)

    @cached_property
    def meter_multiplier(self) -> FloatArray:
        """1 - scale x rate, with each island's scale such that its generators carry its losses.

        At light load, or where output mostly relieves flows, the full rates collect too little
        and that scale is huge or negative. So it stops at one, or where a bus's scaled rate would
        pass 0.9, and what it then misses is shared equally per MW.
        """
        balance, rate, output_mw = self._balance, self.marginal_rate, self.generation_mw
        lost_mw = _island_losses(self._case, balance, self.branch_losses_mw)
        collected_mw = balance.island_total(output_mw * rate)
        scale = ratio(lost_mw.clip(min=0), np.maximum(collected_mw, lost_mw / _MAX_SCALE))
        steepest = np.zeros(len(rate))
        np.maximum.at(steepest, balance.islands, np.abs(scale * rate))
        scale /= (steepest[balance.islands] / _MAX_SCALED_RATE).clip(min=1)
        rest = ratio(lost_mw - scale * collected_mw, balance.island_total(np.abs(output_mw)))
        return 1 - scale * rate - np.where(output_mw < 0, -rest, rest)

    def marginal_rates_to(self, load_shares: FloatArray) -> FloatArray:
        """Every bus's rate for another load centre, given as weights by bus on any scale.

        An island where they sum to nothing uses its own positive loads, or else all its buses.
        """
        total = self._balance.island_total
        weights = np.ones(len(load_shares))
        for better in (self._case.buses.load_mw.clip(min=0), load_shares):
            usable = np.abs(total(better)) > _CANCELLED * total(np.abs(better))
            weights = np.where(usable, better, weights)
        centre = total(weights * self._delivery) / total(weights)
        # DC flows carry no losses, so there the load rises by the whole MW.
        lost = centre - self._delivery
        return ratio(lost, centre) if self.method == "ac" else lost


def case_losses(case: Case, *, slack: Slack = "reference", method: Method = "ac") -> Losses:
    """Losses at the case's own outputs, with the slack covering them and any imbalance."""
    if method == "ac" and (ac := ac_power_flow(case, slack)):
        return Losses("ac", ac.branch_losses_mw, ac.generation_mw, case, ac.balance, ac.delivery)
    dc = dc_power_flow(case, slack)
    drop = case.branches.resistance * dc.flows_mw / case.base_mva
    losses_mw = drop * dc.flows_mw
    covered_mw = dc.balance.shares * _island_losses(case, dc.balance, losses_mw)
    # The bus matrix is symmetric, so one solve gives the gradient at every bus.
    gradient = dc.angles(2 * drop * dc.network.susceptance)
    return Losses("dc", losses_mw, dc.generation_mw + covered_mw, case, dc.balance, 1 - gradient)


def _island_losses(case: Case, balance: Balance, branch_losses_mw: FloatArray) -> FloatArray:
    at_buses = sum_by(case.branches.from_bus, branch_losses_mw, len(case.buses.names))
    return balance.island_total(at_buses)
