"""Checks a case file's tables and joins them into a `Case`."""

from collections import Counter
from collections.abc import Iterator
from itertools import compress, pairwise
from pathlib import Path

import numpy as np

from exchange.protocol.base.names import MAX_NAME_LENGTH, name_fault
from iso.grid import IntArray
from iso.network.case import (
    BoolArray,
    Branches,
    Buses,
    BusType,
    Case,
    Cost,
    FloatArray,
    Generators,
    PiecewiseCost,
    PolynomialCost,
)
from replay.io.errors import InputError, caution
from replay.io.matpower.columns import BRANCH, BUS, COST, GEN
from replay.io.matpower.mat_file import MatFile, is_mat_file
from replay.io.matpower.script import Script
from replay.io.tables import fold

# Beyond any real quantity or bus number, and far from overflow when squared.
_LARGEST = 1e15
_PIECEWISE, _POLYNOMIAL = 1, 2
_ANGLE_LIMITS = slice(11, 13)
# The last three are an obsolete table and the marks of a solved case, which change nothing.
_READ = ("version", "baseMVA", "bus", "gen", "branch", "gencost", "areas", "f", "success")
_NOT_MODELLED = {"storage": "storage", "switch": "switches", "dcline": "DC lines"}


class CaseTable:
    """One of a case's matrices, by named columns. Each error names file, line, row and column."""

    def __init__(
        self, path: Path, script: Script | MatFile, field: str, columns: dict[str, int]
    ) -> None:
        self._path, self._name, self._columns = path, script.full_name(field), columns
        matrix = script.matrix(field)
        if matrix is None:
            raise InputError(f"{path}: has no {self._name}, which a MATPOWER case needs")
        self.lines = matrix.lines
        self.values = matrix.values if matrix.lines else np.zeros((0, len(columns)))
        if (width := self.values.shape[1]) < len(columns):
            raise self.error(0, f"has {width} numbers, but needs {len(columns)}")

    def __len__(self) -> int:
        return len(self.lines)

    def error(self, row: int, reason: str) -> InputError:
        place = _place(self._path, self.lines[row])
        return InputError(f"{place}: row {row + 1} of {self._name} {reason}")

    def refuse(self, wrong: BoolArray, column: str, reason: str) -> None:
        if wrong.any():
            row = int(wrong.argmax())
            value = self.values[row, self._columns[column] - 1]
            raise self.error(row, f"has {column} = {value:.15g}, {reason}")

    def limits(self, column: str) -> FloatArray:
        """A column in which Inf may stand for no limit."""
        values = self.values[:, self._columns[column] - 1].copy()
        self.refuse(np.isnan(values), column, "which is not a number (NaN)")
        return values

    def numbers(self, column: str) -> FloatArray:
        values = self.limits(column)
        self.refuse(np.abs(values) > _LARGEST, column, "which is too large")
        return values

    def whole_numbers(self, column: str) -> IntArray:
        values = self.numbers(column)
        self.refuse(values != values.round(), column, "which is not a whole number")
        return values.astype(np.int64)


def read_case(path: Path) -> Case:
    """Buses are named by their numbers, and branches by their rows, counted from one."""
    return read_whole_case(path)[0]


def read_whole_case(path: Path) -> tuple[Case, list[tuple[str, str]]]:
    """The case, and all in its file that wepex does not model: each reason, with a name."""
    script = MatFile(path) if is_mat_file(path) else Script(path)
    buses = _buses(CaseTable(path, script, "bus", BUS))
    if not buses.names:
        raise InputError(f"{path}: {script.full_name('bus')} is empty")
    units = CaseTable(path, script, "gen", GEN)
    costs: tuple[Cost, ...] = ()
    if _rows(script, "gencost"):
        costs = _costs(CaseTable(path, script, "gencost", COST), len(units))
    generators = _generators(units, buses, script.texts("gen_name"), costs)
    lines = CaseTable(path, script, "branch", BRANCH)
    branches = _branches(lines, buses)
    base_mva = _base_mva(path, script)
    if count := _rows(script, "dcline"):
        caution(f"{path}: DC lines are ignored ({count} in {script.full_name('dcline')})")
    case = Case(base_mva, buses, generators, branches)
    return case, [*_other_tables(script), *_angle_limits(lines, case)]


def _other_tables(script: Script | MatFile) -> Iterator[tuple[str, str]]:
    for field in (x for x in script.names() if x not in _READ):
        what = _NOT_MODELLED.get(field, "other data")
        rows, name = _rows(script, field), script.full_name(field)
        names = [f"{name} row {i + 1}" for i in range(rows)] if field in _NOT_MODELLED else [name]
        yield from ((f"as wepex does not model {what}", x) for x in names if rows)


def _angle_limits(table: CaseTable, case: Case) -> Iterator[tuple[str, str]]:
    """Zero, or a whole turn, is no limit."""
    degrees = np.abs(table.values[:, _ANGLE_LIMITS])
    is_limited = ((degrees > 0) & (degrees < 360)).any(axis=1) & case.branches.in_service
    for name in compress(names_by_ends(case), is_limited):
        yield "as wepex does not model angle limits", f"the angle limit of {name}"


def _place(path: Path, line: int) -> str:
    return f"{path}, line {line}" if line else str(path)


def _rows(script: Script | MatFile, field: str) -> int:
    matrix = script.matrix(field)
    return len(matrix.lines) if matrix else 0


def _base_mva(path: Path, script: Script | MatFile) -> float:
    matrix, name = script.matrix("baseMVA"), script.full_name("baseMVA")
    if matrix is None or not matrix.lines:
        raise InputError(f"{path}: has no {name}, which a MATPOWER case needs")
    if matrix.values.size != 1 or not 1 / _LARGEST <= matrix.values.item() <= _LARGEST:
        raise InputError(f"{_place(path, matrix.lines[0])}: {name} must be one positive number")
    return matrix.values.item()


def _buses(table: CaseTable) -> Buses:
    numbers = table.whole_numbers("BUS_I").tolist()
    first_rows: dict[int, int] = {}
    for row, number in enumerate(numbers):
        if (first := first_rows.setdefault(number, row)) != row:
            where = f"line {table.lines[first]}" if table.lines[first] else f"row {first + 1}"
            raise table.error(row, f"repeats bus {number} from {where}")
    types = table.whole_numbers("BUS_TYPE")
    table.refuse(~np.isin(types, list(BusType)), "BUS_TYPE", "but it must be 1, 2, 3 or 4")
    return Buses(
        names=tuple(map(str, numbers)),
        types=types,
        areas=tuple(map(str, table.whole_numbers("BUS_AREA").tolist())),
        load_mw=table.numbers("PD"),
        load_mvar=table.numbers("QD"),
        shunt_mw=table.numbers("GS"),
        shunt_mvar=table.numbers("BS"),
        voltage_pu=_voltages(table, "VM"),
        angle_degrees=table.numbers("VA"),
    )


def _generators(
    table: CaseTable, buses: Buses, given_names: list[str], costs: tuple[Cost, ...]
) -> Generators:
    bus = _bus_indexes(table, "GEN_BUS", buses)
    return Generators(
        names=_generator_names(given_names, [buses.names[i] for i in bus]),
        bus=bus,
        in_service=(table.numbers("GEN_STATUS") > 0) & (buses.types[bus] != BusType.ISOLATED),
        output_mw=table.numbers("PG"),
        output_mvar=table.numbers("QG"),
        voltage_pu=_voltages(table, "VG"),
        min_mw=table.limits("PMIN"),
        max_mw=table.limits("PMAX"),
        costs=costs,
    )


def _generator_names(given: list[str], bus_names: list[str]) -> tuple[str, ...]:
    """The file's names if all can be used, else gen_BUS. A repeat gets #2, #3 and so on."""
    names = [" ".join(name.split()) for name in given]
    too_long = MAX_NAME_LENGTH - len(f"#{len(names)}")
    if len(names) != len(bus_names) or any(name_fault(n) or len(n) > too_long for n in names):
        names = [f"gen_{bus}" for bus in bus_names]
    return numbered_repeats(names)


def names_by_ends(case: Case) -> tuple[str, ...]:
    """A name for each branch that shows its buses, as in 1001-1201 and 1001-1201#2."""
    buses, branches = case.buses.names, case.branches
    ends = zip(branches.from_bus.tolist(), branches.to_bus.tolist(), strict=True)
    return numbered_repeats([f"{buses[start]}-{buses[end]}" for start, end in ends])


def numbered_repeats(names: list[str]) -> tuple[str, ...]:
    """The names, made to differ even without their letter case."""
    taken = set(map(fold, names))
    repeats: Counter[str] = Counter()
    unique = []
    for name in names:
        key = fold(name)
        repeats[key] += 1
        if repeats[key] > 1:
            while fold(f"{name}#{repeats[key]}") in taken:
                repeats[key] += 1
            name = f"{name}#{repeats[key]}"
        unique.append(name)
    return tuple(unique)


def _branches(table: CaseTable, buses: Buses) -> Branches:
    from_bus, to_bus = (_bus_indexes(table, end, buses) for end in ("F_BUS", "T_BUS"))
    status = table.numbers("BR_STATUS")
    table.refuse((status != 0) & (status != 1), "BR_STATUS", "but it must be 0 or 1")
    isolated = buses.types == BusType.ISOLATED
    in_service = (status == 1) & ~isolated[from_bus] & ~isolated[to_bus]
    table.refuse(in_service & (from_bus == to_bus), "T_BUS", "so it joins a bus to itself")
    reactance, tap = table.numbers("BR_X"), table.numbers("TAP")
    table.refuse(
        in_service & (np.abs(reactance) < 1 / _LARGEST),
        "BR_X",
        "and zero reactance leaves its flow undetermined; give it a small one, such as 0.0001",
    )
    table.refuse((tap != 0) & (tap < 1 / _LARGEST), "TAP", "but it must be positive, or 0 for none")
    ratings = {column: table.limits(column) for column in ("RATE_A", "RATE_B", "RATE_C")}
    rating, effective = np.full(len(table), np.inf), []
    for column, given in ratings.items():
        table.refuse(given < 0, column, "but it must be positive, or 0 for no limit")
        rating = np.where(given > 0, given, rating)
        effective.append(rating)
    return Branches(
        names=tuple(str(row + 1) for row in range(len(table))),
        from_bus=from_bus,
        to_bus=to_bus,
        in_service=in_service,
        resistance=table.numbers("BR_R"),
        reactance=reactance,
        charging=table.numbers("BR_B"),
        tap=np.where(tap == 0, 1.0, tap),
        shift_degrees=table.numbers("SHIFT"),
        rating_mw=effective[0],
        emergency_mw=effective[-1],
    )


def _bus_indexes(table: CaseTable, column: str, buses: Buses) -> IntArray:
    index = {int(name): i for i, name in enumerate(buses.names)}
    numbers = table.whole_numbers(column).tolist()
    found = np.array([index.get(number, -1) for number in numbers], dtype=np.int64)
    table.refuse(found < 0, column, "an unknown bus: the bus table has no such number")
    return found


def _voltages(table: CaseTable, column: str) -> FloatArray:
    """Cases made for DC studies often leave voltages at zero, which is read as 1 p.u."""
    voltages = table.numbers(column)
    table.refuse(voltages < 0, column, "but a voltage cannot be negative")
    return np.where(voltages == 0, 1.0, voltages)


def _costs(table: CaseTable, generators: int) -> tuple[Cost, ...]:
    # A second set of rows prices reactive power, which the market does not trade.
    if len(table) not in (generators, 2 * generators):
        raise table.error(len(table) - 1, f"is its last, but there are {generators} generators")
    models, counts = table.whole_numbers("MODEL"), table.whole_numbers("NCOST")
    known = np.isin(models, (_PIECEWISE, _POLYNOMIAL))
    table.refuse(~known, "MODEL", "but it must be 1 (piecewise linear) or 2 (polynomial)")
    terms = table.values[:, COST["COST"] - 1 :]
    widths = np.where(models == _PIECEWISE, 2 * counts, counts)
    fits = (widths >= 0) & (widths <= terms.shape[1])
    table.refuse(~fits, "NCOST", f"which does not fit the {terms.shape[1]} numbers after it")

    costs: list[Cost] = []
    for row in range(generators):
        numbers = terms[row, : widths[row]].tolist()
        if not all(abs(number) <= _LARGEST for number in numbers):
            raise table.error(row, "has a cost that is NaN or too large")
        if models[row] == _POLYNOMIAL:
            costs.append(PolynomialCost(tuple(reversed(numbers)) or (0.0,)))
        else:
            costs.append(_piecewise(table, row, numbers))
    return tuple(costs)


def _piecewise(table: CaseTable, row: int, numbers: list[float]) -> Cost:
    # A unit with a fixed output often repeats its one point.
    points = tuple(dict.fromkeys(zip(numbers[::2], numbers[1::2], strict=True)))
    if any(after[0] <= before[0] for before, after in pairwise(points)):
        raise table.error(row, "has points whose MW do not rise")
    if len(points) < 2:
        return PolynomialCost((points[0][1] if points else 0.0,))
    return PiecewiseCost(points)
