"""The AC power flow, by Newton's method in polar form. Reactive limits are not enforced.

Each island has one unknown more than its angles and magnitudes: the power that its slack adds.
It takes the place of the slack bus's angle, so one matrix serves one slack bus or a distributed
slack, and all islands at once.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csc_array
from scipy.sparse.linalg import splu

from iso.network.case import BusType, Case, FloatArray, NetworkError
from iso.network.power_flow import Balance, Slack, dc_power_flow, sum_by

ComplexArray = NDArray[np.complex128]

_TOLERANCE_PU = 1e-10
_MAX_ITERATIONS = 30
# Newton closes in quickly or not at all, so a few steps without a new best mean divergence.
_MAX_STALLS = 4


@dataclass(frozen=True, eq=False)
class AcFlow:
    """An AC power flow, by bus except `branch_losses_mw`. An unsupplied island has no voltage.

    `delivery` is how far the island's slack falls for one more MW injected at the bus.
    """

    voltage_pu: ComplexArray
    generation_mw: FloatArray
    branch_losses_mw: FloatArray
    delivery: FloatArray
    balance: Balance


def ac_power_flow(case: Case, slack: Slack = "reference") -> AcFlow | None:
    """The solution, or None if any island has none that Newton's method finds."""
    with np.errstate(all="ignore"):
        equations = _Equations(case, Balance(case, slack))
        for magnitudes, angles in _starts(case, slack):
            try:
                if flow := equations.solve(magnitudes, angles):
                    return flow
            except RuntimeError:
                continue  # The Jacobian is singular.
    return None


def _starts(case: Case, slack: Slack) -> Iterator[tuple[FloatArray, FloatArray]]:
    """The case's own voltages, and then the DC angles, which cope better with phase shifters."""
    yield case.buses.voltage_pu, np.radians(case.buses.angle_degrees)
    try:
        dc = dc_power_flow(case, slack)
    except NetworkError:
        return
    angles = dc.angles((dc.flows_mw - dc.network.shift_mw) / case.base_mva)
    yield np.ones(len(angles)), angles


class _Equations:
    """The power-flow equations. Row i balances real power at bus i, and row `size` + i reactive
    power. Column i is the angle at bus i, and column `size` + i the magnitude. Only `_unknown` ones
    are solved."""

    def __init__(self, case: Case, balance: Balance) -> None:
        buses, units, size = case.buses, case.generators, len(case.buses.names)
        self._case, self._balance, self._size = case, balance, size
        running = units.bus[units.in_service]
        self._held = np.zeros(size, dtype=np.bool_)
        self._held[running] = buses.types[running] != BusType.PQ
        self._held[balance.slack_buses] = True
        # Where generators at one bus disagree, the last one's set-point holds, as in MATPOWER.
        self._set_points = np.ones(size)
        self._set_points[running] = units.voltage_pu[units.in_service]
        reactive_mvar = sum_by(running, units.output_mvar[units.in_service], size) - buses.load_mvar
        self._wanted = np.concatenate([balance.scheduled_mw - buses.load_mw, reactive_mvar])
        self._wanted /= case.base_mva

        self._unknown = np.concatenate([balance.energised, balance.energised & ~self._held])
        slack_of_island = np.zeros(size, dtype=np.int64)
        slack_of_island[balance.islands[balance.slack_buses]] = balance.slack_buses
        self._slack_of_bus = slack_of_island[balance.islands]
        self._admittance = _admittance(case)
        # Rounding alone exceeds the tolerance at the ends of a branch of next to no impedance.
        rounding = 8 * np.finfo(np.float64).eps * np.abs(self._admittance.diagonal())
        self._tolerance = np.tile(rounding.clip(min=_TOLERANCE_PU), 2)[self._unknown]
        self._place_jacobian()

    def solve(self, magnitudes: FloatArray, angles: FloatArray) -> AcFlow | None:
        slack_buses, size = self._balance.slack_buses, self._size
        magnitudes = np.where(self._held, self._set_points, magnitudes)
        angles, added = angles.copy(), np.zeros(size)
        best, stalls = np.inf, 0
        for _ in range(_MAX_ITERATIONS + 1):
            voltage = magnitudes * np.exp(1j * angles) * self._balance.energised
            power = voltage * np.conj(self._admittance @ voltage)
            slack_pu = self._balance.shares * added[self._slack_of_bus]
            excess = np.concatenate([power.real - slack_pu, power.imag]) - self._wanted
            worst = np.abs(excess[self._unknown] / self._tolerance).max(initial=0)
            if worst < 1:
                return self._solution(voltage, power, slack_pu)
            best, stalls = (worst, 0) if worst < best else (best, stalls + 1)
            if stalls > _MAX_STALLS or not np.isfinite(worst):
                break
            step = np.zeros(2 * size)
            step[self._unknown] = splu(self._jacobian(voltage, power)).solve(-excess[self._unknown])
            added[slack_buses] += step[slack_buses]
            step[slack_buses] = 0
            angles += step[:size]
            magnitudes *= 1 + step[size:]
            if magnitudes.min() <= 0:
                break
        return None

    def _place_jacobian(self) -> None:
        """Work out once where each term of `_jacobian` goes."""
        size, every_bus = self._size, np.arange(self._size)
        at = np.concatenate([self._admittance.row, every_bus])
        by = np.concatenate([self._admittance.col, every_bus])
        rows = np.concatenate([at, at + size, at, at + size, every_bus])
        columns = np.concatenate([by, by, by + size, by + size, self._slack_of_bus])
        kept = self._unknown[rows] & self._unknown[columns]
        kept &= ~np.isin(columns, self._balance.slack_buses)
        kept[-size:] = self._balance.shares > 0
        position = np.cumsum(self._unknown) - 1
        self._kept, self._places = kept, (position[rows[kept]], position[columns[kept]])

    def _jacobian(self, voltage: ComplexArray, power: ComplexArray) -> "csc_array[np.float64]":
        """A magnitude's column is per relative change, which saves a division."""
        admittance = self._admittance
        terms = voltage[admittance.row] * np.conj(admittance.data * voltage[admittance.col])
        by_angle = 1j * np.concatenate([-terms, power])
        by_magnitude = np.concatenate([terms, power])
        parts = by_angle.real, by_angle.imag, by_magnitude.real, by_magnitude.imag
        values = np.concatenate([*parts, -self._balance.shares])[self._kept]
        count = len(self._tolerance)
        return csc_array((values, self._places), shape=(count, count))

    def _solution(self, voltage: ComplexArray, power: ComplexArray, slack_pu: FloatArray) -> AcFlow:
        case, balance = self._case, self._balance
        # The slack's row of the inverse Jacobian is its response to an injection at every bus.
        response = np.zeros(2 * self._size)
        response[balance.slack_buses] = -1
        if balance.slack_buses.size:
            transposed = splu(self._jacobian(voltage, power).T.tocsc())
            response[self._unknown] = transposed.solve(response[self._unknown])

        branches = case.branches
        series, turns = _series_and_turns(case)
        drop = voltage[branches.from_bus] / turns - voltage[branches.to_bus]
        losses_mw = series.real * np.abs(drop) ** 2 * case.base_mva
        generation_mw = balance.scheduled_mw + slack_pu * case.base_mva
        return AcFlow(voltage, generation_mw, losses_mw, response[: self._size], balance)


def _series_and_turns(case: Case) -> tuple[ComplexArray, ComplexArray]:
    """Each branch's series admittance, zero if out of service, and its complex turns ratio."""
    branches = case.branches
    series = np.where(branches.in_service, 1 / (branches.resistance + 1j * branches.reactance), 0)
    turns = branches.tap * np.exp(1j * np.radians(branches.shift_degrees))
    return series.astype(np.complex128), turns.astype(np.complex128)


def _admittance(case: Case) -> "coo_array[np.complex128, tuple[int, int]]":
    """A branch is an ideal transformer at its from end, and then a pi section."""
    branches, buses, size = case.branches, case.buses, len(case.buses.names)
    series, turns = _series_and_turns(case)
    own = series + 0.5j * branches.charging * branches.in_service
    shunts = (buses.shunt_mw + 1j * buses.shunt_mvar) / case.base_mva
    start, end, every_bus = branches.from_bus, branches.to_bus, np.arange(size)
    values = [own / branches.tap**2, own, -series / np.conj(turns), -series / turns, shunts]
    rows = np.concatenate([start, end, start, end, every_bus])
    columns = np.concatenate([start, end, end, start, every_bus])
    matrix = coo_array((np.concatenate(values), (rows, columns)), shape=(size, size))
    matrix.sum_duplicates()
    return matrix
