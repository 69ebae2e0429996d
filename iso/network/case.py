"""A power-flow case: buses, generators and branches, each a table of arrays.

Power is in MW and Mvar, and impedance in per unit on `base_mva`. A generator's or a branch's
buses are indexes of the bus table. Rows that are out of service keep their place.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import NDArray

from iso.grid import IntArray

FloatArray = NDArray[np.float64]
BoolArray = NDArray[np.bool_]


class NetworkError(ValueError):
    """The error of a network that, as a whole, has no solution."""


class BusType(IntEnum):
    """A bus's type in MATPOWER. A PV or reference bus holds its voltage while a generator runs."""

    PQ = 1
    PV = 2
    REFERENCE = 3
    ISOLATED = 4


@dataclass(frozen=True, eq=False)
class Buses:
    """The table of buses. At 1 p.u., the shunt consumes `shunt_mw` and injects `shunt_mvar`."""

    names: tuple[str, ...]
    types: IntArray
    areas: tuple[str, ...]
    load_mw: FloatArray
    load_mvar: FloatArray
    shunt_mw: FloatArray
    shunt_mvar: FloatArray
    voltage_pu: FloatArray
    angle_degrees: FloatArray

    @property
    def demand_mw(self) -> FloatArray:
        """What each bus draws in the DC model, where a shunt is a load."""
        return np.where(self.types == BusType.ISOLATED, 0.0, self.load_mw + self.shunt_mw)


@dataclass(frozen=True)
class PolynomialCost:
    """A cost in $/h as a polynomial in MW, with the constant first."""

    coefficients: tuple[float, ...]


@dataclass(frozen=True)
class PiecewiseCost:
    """A cost through (MW, $/h) points with MW rising. Its end pieces extend beyond them."""

    points: tuple[tuple[float, float], ...]


Cost = PolynomialCost | PiecewiseCost


def cost_usd_per_h(cost: Cost, mw: FloatArray) -> FloatArray:
    if not isinstance(cost, PiecewiseCost):
        return np.asarray(polyval(mw, cost.coefficients or (0.0,)), dtype=np.float64)
    points, usd = np.array(cost.points).T
    piece = np.clip(np.searchsorted(points, mw) - 1, 0, len(points) - 2)
    slopes = np.diff(usd) / np.diff(points)
    return np.asarray(usd[piece] + slopes[piece] * (mw - points[piece]), dtype=np.float64)


@dataclass(frozen=True, eq=False)
class Generators:
    """The table of generators. `costs` may be empty. None at an isolated bus is `in_service`."""

    names: tuple[str, ...]
    bus: IntArray
    in_service: BoolArray
    output_mw: FloatArray
    output_mvar: FloatArray
    voltage_pu: FloatArray
    min_mw: FloatArray
    max_mw: FloatArray
    costs: tuple[Cost, ...] = ()


@dataclass(frozen=True, eq=False)
class Branches:
    """The table of branches. Flow is positive from `from_bus`, where the tap and shift are.

    A line's tap is one, and no rating is infinity. Nothing at an isolated bus is `in_service`.
    """

    names: tuple[str, ...]
    from_bus: IntArray
    to_bus: IntArray
    in_service: BoolArray
    resistance: FloatArray
    reactance: FloatArray
    charging: FloatArray
    tap: FloatArray
    shift_degrees: FloatArray
    rating_mw: FloatArray
    emergency_mw: FloatArray


@dataclass(frozen=True, eq=False)
class Case:
    """A power system, as a MATPOWER case describes it."""

    base_mva: float
    buses: Buses
    generators: Generators
    branches: Branches
