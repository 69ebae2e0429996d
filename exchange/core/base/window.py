"""The open hours, tables that have a column for each, and the division of whole amounts."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Generic, TypeVar

import numpy as np
from msgspec import Struct

from exchange.core.base.part import Part
from exchange.protocol.base.hours import shift
from exchange.protocol.base.units import IntArray

Key = TypeVar("Key", bound=Hashable)
Value = TypeVar("Value")
_INTEGERS = np.dtype(np.int64)


class Window:
    """The open hours. Column `i` of every array in the core is hour `first + i`."""

    __slots__ = ("first", "hours")

    def __init__(self, first: int, hours: int) -> None:
        self.first = first
        self.hours = hours

    def zeros(self, *rows: int) -> IntArray:
        return np.zeros((*rows, self.hours) if rows else self.hours, _INTEGERS)

    def spread(self, values: IntArray | int, span: slice) -> IntArray:
        """With zeros in the hours outside `span`. It may be the array that was given."""
        if isinstance(values, np.ndarray) and len(values) == self.hours:
            return values
        row = np.zeros(self.hours, _INTEGERS)
        row[span] = values
        return row

    def divide(self, hours: Sequence[int], values: Sequence[Value]) -> list[tuple[slice, Value]]:
        """The columns of each value, which holds from its hour until the next one's."""
        starts = [hour - self.first for hour in hours if hour < self.first + self.hours]
        return list(zip(map(slice, starts, [*starts[1:], self.hours]), values, strict=False))


class Rows(Struct, Generic[Key]):
    """An `HourTable` as it is saved."""

    keys: list[Key]
    values: IntArray


class HourTable(Part[Rows[Key]]):
    """An integer for each key and open hour. A key gets its row when first used.

    `arrays` and `cells` both show the rows by number. The second are memoryviews, which reach one
    cell several times faster than numpy's indexing does.
    """

    def __init__(self, hours: int) -> None:
        self.rows: dict[Key, int] = {}
        self.arrays: list[IntArray] = []
        self.cells: list[memoryview] = []
        self._adopt(np.zeros((8, hours), dtype=np.int64))

    def save(self) -> Rows[Key]:
        return Rows(list(self.rows), self.values)

    def restore(self, saved: Rows[Key]) -> None:
        for key in saved.keys:
            self.row(key)
        self.values[:] = saved.values

    @property
    def values(self) -> IntArray:
        """One row for each of `rows`, in its order."""
        return self._values[: len(self.rows)]

    def add(self, key: Key, amounts: IntArray) -> None:
        row = self.arrays[self.row(key)]
        row += amounts

    def subtract(self, key: Key, amounts: IntArray) -> None:
        row = self.arrays[self.row(key)]
        row -= amounts

    def add_hour(self, key: Key, column: int, amount: int) -> None:
        self.cells[self.row(key)][column] += amount

    def get(self, key: Key) -> IntArray:
        row = self.rows.get(key)
        return np.zeros(self._values.shape[1], np.int64) if row is None else self.arrays[row]

    def items(self) -> Iterator[tuple[Key, IntArray]]:
        """The rows that are not all zero."""
        return ((key, row) for key, row in zip(self.rows, self.values, strict=True) if row.any())

    def select(self, keys: Iterable[Key]) -> IntArray:
        # The row after the last in use is always there, and is all zeros.
        return self._values[[self.rows.get(key, len(self.rows)) for key in keys]]

    def set_span(self, key: Key, span: slice, amounts: IntArray) -> None:
        self.arrays[self.row(key)][span] = amounts

    def set_hour(self, column: int, amounts: Mapping[Key, int]) -> None:
        """Replace a whole column."""
        self.values[:, column] = 0
        for key, amount in amounts.items():
            self.add_hour(key, column, amount)

    def first_hour(self) -> dict[Key, int]:
        """The first column's entries that are not zero."""
        column = zip(self.rows, self.values[:, 0].tolist(), strict=True)
        return {key: amount for key, amount in column if amount}

    def roll(self) -> None:
        shift(self.values)

    def row(self, key: Key) -> int:
        row = self.rows.get(key)
        if row is None:
            row = self.rows[key] = len(self.rows)
            if row + 1 == len(self._values):
                self._adopt(np.concatenate([self._values, np.zeros_like(self._values)]))
        return row

    def _adopt(self, values: IntArray) -> None:
        self._values = values
        self.arrays[:] = values
        self.cells[:] = [row.data for row in self.arrays]


def rounded(top: int, bottom: int) -> int:
    """To the nearest, and alike for both signs, so that opposite entries cancel."""
    whole = (2 * abs(top) + abs(bottom)) // (2 * abs(bottom))
    return whole if (top < 0) == (bottom < 0) else -whole


def apportion(total: int, weights: Mapping[Key, int]) -> dict[Key, int]:
    """Parts that sum to `total`, each within one of its exact share. Some weight is positive."""
    parts, whole, running, given = {}, sum(weights.values()), 0, 0
    for key, weight in weights.items():
        running += weight
        parts[key] = rounded(total * running, whole) - given
        given += parts[key]
    return parts


def pro_rata(values: IntArray, part: IntArray, whole: IntArray) -> IntArray:
    """`values` x `part` / `whole` by hour, to the nearest, and zero where there is no whole."""
    share = np.divide(part, whole, out=np.zeros(len(part)), where=whole > 0)
    return np.rint(values * share).astype(np.int64)


def overlap(kw: int, other_kw: int) -> int:
    """The smaller of two changes in one direction. Opposite ones have none."""
    return min(max(kw, min(other_kw, 0)), max(other_kw, 0))
