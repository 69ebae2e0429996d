"""A pandapower network's generators and dispatchable loads, with their costs."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from exchange.protocol.rules import Rules
from iso.network.case import Cost, Generators, PiecewiseCost, PolynomialCost
from replay.importers.remarks import Remarks

_FREE = PolynomialCost((0.0,))


class Unit(NamedTuple):
    """A row of the case's generators. `in_load_mw` is the part of its output that pandapower's
    converter has taken off its bus's load."""

    name: str
    bus: int
    in_service: bool
    output_mw: float
    min_mw: float
    max_mw: float
    cost: Cost
    in_load_mw: float = 0.0
    voltage_pu: float | None = None


def read_units(net: Any, bus_of: Mapping[int, int], live: set[int], remarks: Remarks) -> list[Unit]:
    """`live` has the buses, by pandapower's index, that a slack supplies."""
    costs = dict(_costs(net, remarks))
    has_costs, units = bool(costs), []
    for kind in ("ext_grid", "gen", "sgen"):
        for index, row in net[kind].to_dict("index").items():
            name, is_on = f"{kind} {index}", bool(row["in_service"]) and row["bus"] in live
            is_slack = kind == "ext_grid" or _flag(row, "slack", False)
            # Several slacks in one island share its balance by their angles.
            mw = net[f"res_{kind}"].p_mw[index] if is_slack else row["p_mw"] * row["scaling"]
            mw = float(mw) if is_on else 0.0
            is_fixed = not is_slack and not _flag(row, "controllable", kind == "gen")
            if kind == "sgen" and is_fixed and mw < 0:
                remarks.note("Negative output, so part of its bus's load", name)
                continue
            max_mw = mw if is_fixed else _number(row, "max_p_mw", math.inf if is_slack else mw)
            min_mw = mw if is_fixed else _number(row, "min_p_mw", min(mw, 0))
            cost = costs.pop(name, None)
            if is_on and max_mw > 0:
                if is_fixed:
                    remarks.note("Not controllable, so its p_mw is both its Pmin and Pmax", name)
                elif not is_slack and math.isnan(_number(row, "max_p_mw", math.nan)):
                    remarks.note("No max_p_mw, so its p_mw is its Pmax", name)
                if cost is None:
                    price = 0.0 if has_costs or is_fixed else Rules().opening_price
                    remarks.note(f"No cost in the network, so priced at ${price:g}/MWh", name)
                    cost = PolynomialCost((0.0, price))
            unit = Unit(name, bus_of[row["bus"]], is_on, mw, min_mw, max_mw, cost or _FREE)
            is_static = kind == "sgen"
            units.append(unit._replace(in_load_mw=mw * is_static, voltage_pu=row.get("vm_pu")))
    units += _dispatchable_loads(net, bus_of, live, costs)
    for name in costs:
        remarks.leave_out("as its element is not dispatched", f"the cost of {name}")
    return units


def generators(units: list[Unit]) -> Generators:
    held = {x.bus: x.voltage_pu for x in units if x.in_service and x.voltage_pu}
    return Generators(
        names=tuple(x.name for x in units),
        bus=np.array([x.bus for x in units], dtype=np.int64),
        in_service=np.array([x.in_service for x in units], dtype=np.bool_),
        output_mw=np.array([x.output_mw for x in units]),
        output_mvar=np.zeros(len(units)),
        voltage_pu=np.array([held.get(x.bus, 1.0) for x in units]),
        min_mw=np.array([x.min_mw for x in units]),
        max_mw=np.array([x.max_mw for x in units]),
        costs=tuple(x.cost for x in units),
    )


def _dispatchable_loads(
    net: Any, bus_of: Mapping[int, int], live: set[int], costs: dict[str, Cost]
) -> Iterator[Unit]:
    """As in MATPOWER, each is a generator of negative output. Its min_p_mw stays firm load."""
    for index, row in net.load.to_dict("index").items():
        name, mw = f"load {index}", row["p_mw"] * row["scaling"]
        firm_mw, most_mw = _number(row, "min_p_mw", 0), _number(row, "max_p_mw", mw)
        is_on = row["in_service"] and row["bus"] in live
        if is_on and name in costs and _flag(row, "controllable", False) and most_mw > firm_mw:
            cost, output_mw = _mirrored(costs.pop(name), firm_mw), firm_mw - mw
            yield Unit(
                name, bus_of[row["bus"]], True, output_mw, firm_mw - most_mw, 0, cost, output_mw
            )


def _mirrored(cost: Cost, firm_mw: float) -> Cost:
    """The cost of consuming `firm_mw` less an output, by that output."""
    if isinstance(cost, PiecewiseCost):
        return PiecewiseCost(tuple((firm_mw - mw, usd) for mw, usd in reversed(cost.points)))
    composed = Polynomial(cost.coefficients)(Polynomial([firm_mw, -1]))
    return PolynomialCost(tuple(np.asarray(composed.coef, dtype=np.float64).tolist()))


def _costs(net: Any, remarks: Remarks) -> Iterator[tuple[str, Cost]]:
    reactive = "as wepex does not trade reactive power"
    for row in net.poly_cost.to_dict("records"):
        name, columns = _owner(row), ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2")
        if _number(row, "cq1_eur_per_mvar", 0) or _number(row, "cq2_eur_per_mvar2", 0):
            remarks.leave_out(reactive, f"the reactive cost of {name}")
        yield name, PolynomialCost(tuple(_number(row, column, 0) for column in columns))
    for row in net.pwl_cost.to_dict("records"):
        name = _owner(row)
        if row["power_type"] == "q":
            remarks.leave_out(reactive, f"the reactive cost of {name}")
            continue
        # Each piece is a range of MW with its price.
        first_mw, _, first_price = row["points"][0]
        points = [(float(first_mw), float(first_mw * first_price))]
        for low_mw, high_mw, price in row["points"]:
            if low_mw != points[-1][0] or not high_mw > low_mw:
                raise ValueError(f"the pieces of {name}'s pwl_cost must rise without a gap")
            points.append((float(high_mw), points[-1][1] + (high_mw - low_mw) * price))
        yield name, PiecewiseCost(tuple(points))


def _owner(cost: Mapping[str, Any]) -> str:
    return f"{cost['et']} {int(cost['element'])}"


def _number(row: Mapping[str, Any], column: str, default: float) -> float:
    value = row.get(column)
    return float(default if value is None or math.isnan(value) else value)


def _flag(row: Mapping[str, Any], column: str, default: bool) -> bool:
    return bool(_number(row, column, default))
