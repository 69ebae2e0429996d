"""The open hours, and tables that have a column for each of them."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Generic, TypeVar

import numpy as np

from exchange.protocol.hours import shift
from exchange.protocol.units import IntArray

Key = TypeVar("Key", bound=Hashable)


class Window:
    """Column `i` of every array in the core is hour `first + i`."""

    __slots__ = ("first", "hours")

    def __init__(self, first: int, hours: int) -> None:
        self.first = first
        self.hours = hours

    def zeros(self, *rows: int) -> IntArray:
        return np.zeros((*rows, self.hours) if rows else self.hours, np.int64)


class HourTable(Generic[Key]):
    """An integer for each key and open hour. A key gets its row when first used."""

    def __init__(self, hours: int) -> None:
        self.rows: dict[Key, int] = {}
        self._adopt(np.zeros((8, hours), dtype=np.int64))

    @property
    def values(self) -> IntArray:
        """One row for each of `rows`, in its order."""
        return self._values[: len(self.rows)]

    def add(self, key: Key, amounts: IntArray) -> None:
        row = self._row(key)
        self._values[row] += amounts

    def add_hour(self, key: Key, column: int, amount: int) -> None:
        row = self._row(key)
        self._cells[row, column] += amount

    def get(self, key: Key) -> IntArray:
        if key not in self.rows:
            return np.zeros(self._values.shape[1], dtype=np.int64)
        row: IntArray = self._values[self.rows[key]]
        return row

    def items(self) -> Iterator[tuple[Key, IntArray]]:
        """The rows that are not all zero."""
        return ((key, row) for key, row in zip(self.rows, self.values, strict=True) if row.any())

    def select(self, keys: Iterable[Key]) -> IntArray:
        # The row after the last in use is always there, and is all zeros.
        return self._values[[self.rows.get(key, len(self.rows)) for key in keys]]

    def set_span(self, key: Key, span: slice, amounts: IntArray) -> None:
        row = self._row(key)
        self._values[row, span] = amounts

    def set_hour(self, column: int, amounts: Mapping[Key, int]) -> None:
        """Replace a whole column."""
        self.values[:, column] = 0
        for key, amount in amounts.items():
            self.add_hour(key, column, amount)

    def first_hour(self) -> dict[Key, int]:
        """The first column's entries that are not zero."""
        column = zip(self.rows, self.values[:, 0].tolist(), strict=True)
        return {key: amount for key, amount in column if amount}

    def close_hour(self) -> None:
        shift(self.values)

    def _row(self, key: Key) -> int:
        row = self.rows.get(key)
        if row is None:
            row = self.rows[key] = len(self.rows)
            if row + 1 == len(self._values):
                self._adopt(np.concatenate([self._values, np.zeros_like(self._values)]))
        return row

    def _adopt(self, values: IntArray) -> None:
        self._values = values
        # A memoryview reaches one cell several times faster than numpy's indexing does.
        self._cells = values.data
