"""Evaluates the arithmetic that case files use: matrices, indexes, + - * / ^ and a few functions.

It has no loops and no way to make a matrix grow, and a file's total work is capped.
"""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from iso.grid import IntArray
from iso.network.case import FloatArray
from replay.io.matpower.tokens import TokenStream

_CONSTANTS = {"Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan, "pi": math.pi}
_CONSTANTS |= {"true": 1.0, "false": 0.0}
_FUNCTIONS: dict[str, Callable[[FloatArray], FloatArray]] = {
    name: getattr(np, name) for name in ("sqrt", "abs", "sin", "cos", "tan", "asin", "acos", "atan")
}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_PRECEDENCE = {"+": 1, "-": 1, "*": 2, "/": 2, ".*": 2, "./": 2, "^": 3, ".^": 3}
_MAX_NUMBERS_COMPUTED = 40_000_000


@dataclass(frozen=True)
class Matrix:
    """A matrix of numbers. `lines` has the place in the file of each row of `values`."""

    values: FloatArray
    lines: list[int]

    @staticmethod
    def scalar(value: float, line: int) -> "Matrix":
        return Matrix(np.array([[value]], dtype=np.float64), [line])


class Evaluator:
    """An evaluator and its variables. `texts` has each string, and each cell array's names."""

    def __init__(self, tokens: TokenStream) -> None:
        self.matrices: dict[str, Matrix] = {}
        self.texts: dict[str, list[str]] = {}
        self._tokens = tokens
        self._computed = 0

    def expression(self, in_row: bool = False, above: int = 0) -> Matrix:
        tokens = self._tokens
        left = self._operand(in_row, above)
        while tokens.at(*_PRECEDENCE) and _PRECEDENCE[tokens.next.text] > above:
            # In a row, `1 -2` is two numbers, while `1 - 2` and `1-2` are one.
            if in_row and tokens.at("+", "-") and tokens.next.spaced and not tokens.after.spaced:
                break
            mark = tokens.take().text
            left = self._combine(left, mark, self.expression(in_row, _PRECEDENCE[mark]))
        return left

    def subscripts(self, name: str) -> tuple[IntArray, IntArray]:
        """Read `(rows, columns)` after `name`, as indexes from zero."""
        if name not in self.matrices:
            raise self._tokens.error(f"{name} is not a matrix or a function that wepex knows")
        height, width = self.matrices[name].values.shape
        self._tokens.expect("(")
        rows = self._subscript(name, height)
        self._tokens.expect(",")
        columns = self._subscript(name, width)
        self._tokens.expect(")")
        self.charge(rows.size * columns.size)
        return rows, columns

    def charge(self, numbers: int) -> None:
        self._computed += numbers
        if self._computed > _MAX_NUMBERS_COMPUTED:
            raise self._tokens.error("the file computes far more than a case needs to")

    def _operand(self, in_row: bool, above: int) -> Matrix:
        tokens, line = self._tokens, self._tokens.next.line
        if tokens.at("+", "-"):
            sign = Matrix.scalar(-1 if tokens.take().text == "-" else 1, line)
            return self._combine(sign, "*", self.expression(in_row, max(above, _PRECEDENCE["*"])))
        if tokens.accept("("):
            inner = self.expression()
            tokens.expect(")")
            return inner
        if tokens.accept("["):
            return self._literal(line)
        if tokens.next.kind == "number":
            return Matrix.scalar(float(tokens.take().text.lower().replace("d", "e")), line)
        if tokens.next.kind != "name":
            raise tokens.unexpected("a number")
        name = tokens.take().text
        if tokens.at("(") and not (in_row and tokens.next.spaced):
            return self._call(name)
        if name in self.matrices:
            return self.matrices[name]
        if name in _CONSTANTS:
            return Matrix.scalar(_CONSTANTS[name], line)
        raise tokens.error(f"{name[:40]!r} is not a number or a name defined above", line)

    def _call(self, name: str) -> Matrix:
        if name in _FUNCTIONS and name not in self.matrices:
            argument = self._operand(in_row=False, above=0)
            self.charge(argument.values.size)
            return Matrix(_FUNCTIONS[name](argument.values), argument.lines)
        rows, columns = self.subscripts(name)
        whole = self.matrices[name]
        return Matrix(whole.values[np.ix_(rows, columns)], [whole.lines[row] for row in rows])

    def _subscript(self, name: str, size: int) -> IntArray:
        if self._tokens.accept(":"):
            return np.arange(size)
        ends = [self.expression().values.ravel()]
        if self._tokens.accept(":"):
            ends.append(self.expression().values.ravel())
        places = np.concatenate(ends)
        if not np.all((places >= 1) & (places <= size) & (places == places.round())):
            raise self._tokens.error(f"an index of {name} is not a whole number from 1 to {size}")
        if len(ends) == 1:
            return places.astype(np.int64) - 1
        if any(end.size != 1 for end in ends):
            raise self._tokens.error("each end of a range must be one number")
        return np.arange(int(places[0]) - 1, int(places[1]))

    def _combine(self, left: Matrix, mark: str, right: Matrix) -> Matrix:
        one_left, one_right = left.values.size == 1, right.values.size == 1
        # Between two matrices, MATLAB's * / and ^ are linear algebra.
        plain = {"*": one_left or one_right, "/": one_right, "^": one_left and one_right}
        if not plain.get(mark, one_left or one_right or left.values.shape == right.values.shape):
            raise self._tokens.error(f"wepex cannot apply {mark} to matrices of these sizes")
        values = _OPERATORS[mark[-1]](left.values, right.values)
        self.charge(values.size)
        return Matrix(values, right.lines if one_left else left.lines)

    def _literal(self, opened: int) -> Matrix:
        tokens = self._tokens
        rows: list[tuple[float, ...]] = []
        lines: list[int] = []
        while not tokens.accept("]"):
            if tokens.next.kind == "newline" or tokens.at(";"):
                tokens.take()
            else:
                lines.append(tokens.next.line)
                rows.append(tokens.take().numbers if tokens.next.numbers else self._row(opened))
        widths = Counter(map(len, rows))
        usual = max(widths, key=lambda width: (widths[width], width), default=0)
        for row, line in zip(rows, lines, strict=True):
            if len(row) != usual:
                reason = f"this row has {len(row)} numbers, but others in its table have {usual}"
                raise tokens.error(reason, line)
        return Matrix(np.array(rows, dtype=np.float64).reshape(len(rows), usual), lines)

    def _row(self, opened: int) -> tuple[float, ...]:
        tokens, row = self._tokens, []
        while tokens.next.kind != "newline" and not tokens.at(";", "]"):
            if tokens.next.kind == "end" or (tokens.after.kind, tokens.after.text) == ("mark", "="):
                raise tokens.error("this [ is not closed", opened)
            value = self.expression(in_row=True).values
            if value.size != 1:
                raise tokens.error("wepex cannot join matrices; write the numbers out")
            row.append(value.item())
            if not (tokens.accept(",") or tokens.next.spaced or tokens.at(";", "]")):
                raise tokens.unexpected("a space or a comma")
        return tuple(row)
