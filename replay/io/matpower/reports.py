"""What the `wepex grid` commands find in a case, as JSON figures and as a table."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from iso.grid import IntArray
from iso.network.case import BusType, Case, FloatArray
from iso.network.dc import DcNetwork
from iso.network.losses import case_losses
from iso.network.power_flow import Balance, Slack, dc_power_flow
from replay.io.errors import InputError, caution
from replay.io.tables.output import aligned

Columns = dict[str, Sequence[str]]
_AT_RATING_MW = 1e-4


@dataclass(frozen=True)
class CaseReport:
    """The result of a command: `figures` for JSON, or `columns` and a `summary` to print."""

    figures: Mapping[str, object]
    columns: Columns
    summary: str

    def show(self, as_json: bool) -> None:
        if as_json:
            print(json.dumps(self.figures, allow_nan=False))
            return
        columns = [[heading, *column] for heading, column in self.columns.items()]
        print(*aligned([*zip(*columns, strict=True)], [True] * len(columns)), sep="\n")
        print(f"\n{self.summary}")


def _branch_columns(case: Case) -> Columns:
    branches, names = case.branches, case.buses.names
    rows = zip(branches.names, branches.in_service, strict=True)
    return {
        "Branch": [name if in_service else f"(off) {name}" for name, in_service in rows],
        "From": [names[bus] for bus in branches.from_bus],
        "To": [names[bus] for bus in branches.to_bus],
    }


def _loading_columns(case: Case, flows_mw: FloatArray) -> Columns:
    rating_mw = np.where(np.isfinite(case.branches.rating_mw), case.branches.rating_mw, np.nan)
    return {
        "Flow MW": _cells(flows_mw, 3),
        "Rating MW": _cells(rating_mw, 1),
        "Loading %": _cells(100 * np.abs(flows_mw) / rating_mw, 1),
    }


def _cells(values: FloatArray, decimals: int) -> list[str]:
    return [f"{value:z,.{decimals}f}" if math.isfinite(value) else "" for value in values.tolist()]


def _listed(values: FloatArray) -> list[float | None]:
    """The values for JSON, rounded so that the solver's noise is zero; None where not finite."""
    return [round(value, 12) + 0.0 if math.isfinite(value) else None for value in values.tolist()]


def _by_bus(case: Case, values: FloatArray, buses: IntArray) -> dict[str, float | None]:
    return dict(zip((case.buses.names[bus] for bus in buses), _listed(values[buses]), strict=True))


def flow_report(case: Case, slack: Slack) -> CaseReport:
    flow = dc_power_flow(case, slack)
    _caution_about_balance(case, flow.balance)
    slack_mw = _by_bus(case, flow.generation_mw, flow.slack_buses)
    figures = {
        "branch_flow_mw": _listed(flow.flows_mw),
        "slack_generation_mw": slack_mw,
        "unserved_mw": float(flow.unserved_mw.sum()),
    }
    lines = [f"Slack bus {bus} generates {mw:z,.3f} MW" for bus, mw in slack_mw.items()]
    columns = _branch_columns(case) | _loading_columns(case, flow.flows_mw)
    return CaseReport(figures, columns, "\n".join(lines))


def ptdf_report(case: Case, file: Path, from_bus: str, to_bus: str) -> CaseReport:
    network, names = DcNetwork(case), case.buses.names
    for bus in (from_bus, to_bus):
        if bus not in names:
            raise InputError(f"{file}: has no bus {bus}")
    source, sink = names.index(from_bus), names.index(to_bus)
    if network.islands[source] != network.islands[sink]:
        raise InputError(f"{file}: no branches in service join buses {from_bus} and {to_bus}")
    transfer = np.zeros(len(names))
    transfer[source] += 1
    transfer[sink] -= 1
    factors = network.transfer_flows(transfer)
    summary = f"MW of flow per MW sent from bus {from_bus} to bus {to_bus}"
    columns = _branch_columns(case) | {"PTDF": _cells(factors, 6)}
    return CaseReport({"ptdf": _listed(factors)}, columns, summary)


def lodf_report(case: Case, file: Path, row: int) -> CaseReport:
    branches, lost = case.branches, row - 1
    if not 0 <= lost < len(branches.names):
        raise InputError(f"{file}: has no branch {row}; its rows are 1 to {len(branches.names)}")
    name = _branch_name(case, lost)
    if not branches.in_service[lost]:
        raise InputError(f"{file}: {name} is already out of service")
    flow = dc_power_flow(case)
    factors = flow.network.outage_factors(np.array([lost]))[:, 0]
    if np.isnan(factors).any():
        raise InputError(
            f"{file}: losing {name} splits the network into islands, so it has no LODF"
        )
    _caution_about_balance(case, flow.balance)
    after_mw = flow.flows_mw + factors * flow.flows_mw[lost]
    columns = {
        "LODF": _cells(factors, 6),
        "MW before": _cells(flow.flows_mw, 3),
        "MW after": _cells(after_mw, 3),
        "Emergency MW": _cells(branches.emergency_mw, 1),
    }
    figures = {"lodf": _listed(factors), "post_outage_flow_mw": _listed(after_mw)}
    summary = f"Without {name}, which carried {flow.flows_mw[lost]:z,.3f} MW"
    return CaseReport(figures, _branch_columns(case) | columns, summary)


def losses_report(case: Case, slack: Slack, scaled: bool) -> CaseReport:
    _caution_about_balance(case, Balance(case, slack))
    losses = case_losses(case, slack=slack)
    if losses.method != "ac":
        advice = "; try --slack distributed" if slack == "reference" else ""
        caution(f"The AC power flow did not converge, so these are rough DC estimates{advice}")
    buses = np.unique(case.generators.bus[case.generators.in_service])
    multiplier = losses.meter_multiplier if scaled else 1 - losses.marginal_rate
    allocated_mw = losses.generation_mw * (1 - multiplier)
    figures: dict[str, object] = {
        "losses_mw": losses.losses_mw,
        "method": losses.method,
        "ac_converged": losses.method == "ac",
    }
    columns: Columns = {"Bus": [case.buses.names[bus] for bus in buses]}
    for key, heading, values, decimals in (
        ("generation_mw", "Generation MW", losses.generation_mw, 3),
        ("marginal_loss_rate", "Marginal loss rate", losses.marginal_rate, 6),
        ("meter_multiplier", "Meter multiplier", multiplier, 6),
        ("allocated_losses_mw", "Allocated MW", allocated_mw, 3),
    ):
        figures[key] = _by_bus(case, values, buses)
        columns[heading] = _cells(values[buses], decimals)
    summary = f"{losses.method.upper()} losses are {losses.losses_mw:z,.3f} MW"
    summary += f", and {allocated_mw.sum():z,.3f} MW is allocated"
    return CaseReport(figures, columns, summary)


def prices_report(case: Case, file: Path) -> CaseReport:
    # The optimiser takes longer to import than the other reports take to run.
    from iso.dispatch.nodal import nodal_dispatch

    if not case.generators.costs:
        raise InputError(f"{file}: has no gencost table, which prices need")
    dispatch = nodal_dispatch(case)
    # By flow, since of two equal parallel branches only one need have a price.
    binding = np.flatnonzero(np.abs(dispatch.flows_mw) > case.branches.rating_mw - _AT_RATING_MW)
    figures = {
        "cost_usd_per_h": dispatch.cost_usd_per_h,
        "nodal_price": _by_bus(case, dispatch.prices, np.arange(len(dispatch.prices))),
        "binding_branches": (binding + 1).tolist(),
        "branch_flow_mw": _listed(dispatch.flows_mw),
    }
    lines = [f"The least cost is ${dispatch.cost_usd_per_h:z,.2f} an hour"] + [
        f"The rating of {_branch_name(case, i)} binds at {abs(dispatch.flows_mw[i]):,.1f} MW, "
        f"and is worth ${abs(dispatch.branch_prices[i]):,.2f}/MWh"
        for i in binding.tolist()
    ]
    columns: Columns = {"Bus": case.buses.names, "Price $/MWh": _cells(dispatch.prices, 2)}
    return CaseReport(figures, columns, "\n".join(lines))


def _branch_name(case: Case, index: int) -> str:
    buses, branches = case.buses.names, case.branches
    start, end = buses[branches.from_bus[index]], buses[branches.to_bus[index]]
    return f"branch {index + 1} (bus {start} to bus {end})"


def _caution_about_balance(case: Case, balance: Balance) -> None:
    """Say where the result depends on a rule of ours and not on the file."""
    buses = case.buses
    references = np.flatnonzero((buses.types == BusType.REFERENCE) & balance.energised)
    for bus in np.setdiff1d(balance.slack_buses, references):
        caution(
            f"No reference bus with a running generator, so bus {buses.names[bus]} is the slack"
        )
    for bus in np.intersect1d(references, case.generators.bus[case.generators.in_service]):
        if bus not in balance.slack_buses:
            caution(f"Bus {buses.names[bus]} is a second reference in its island; it counts as PV")
    cut_off = ~balance.energised & (buses.types != BusType.ISOLATED) & (buses.load_mw != 0)
    if cut_off.any():
        caution(
            f"No running generator reaches {buses.load_mw[cut_off].sum():,g} MW of load, first at "
            f"bus {buses.names[cut_off.argmax()]}; it is left unserved"
        )
