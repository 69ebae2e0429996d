"""One of a case's matrices, by named columns. Every error names file, line, row and column."""

from pathlib import Path

import numpy as np

from iso.grid import IntArray
from iso.network.case import BoolArray, FloatArray
from replay.io.errors import InputError
from replay.io.matpower.script import Script

# Beyond any real quantity or bus number, and far from overflow when squared.
LARGEST = 1e15


class CaseTable:
    def __init__(self, path: Path, script: Script, field: str, columns: dict[str, int]) -> None:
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
        place = f"{self._path}, line {self.lines[row]}"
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
        self.refuse(np.abs(values) > LARGEST, column, "which is too large")
        return values

    def whole_numbers(self, column: str) -> IntArray:
        values = self.numbers(column)
        self.refuse(values != values.round(), column, "which is not a whole number")
        return values.astype(np.int64)
