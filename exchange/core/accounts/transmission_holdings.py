"""Each participant's net transmission between two zones, and what it paid for it."""

from typing import NamedTuple

import numpy as np
from msgspec import Struct

from exchange.core.base.part import Part
from exchange.core.base.window import HourTable, Rows
from exchange.core.grid.topology import Route
from exchange.protocol.base.units import IntArray


class Holding(NamedTuple):
    """One participant's net transmission on a route in one hour."""

    participant: str
    route: Route
    kw: int
    paid_millicents: int


class _Saved(Struct):
    """The holdings in a checkpoint."""

    kw: Rows[tuple[str, int, int]]
    paid_millicents: Rows[tuple[str, int, int]]


class TransmissionHoldings(Part[_Saved]):
    """The transmission that each participant holds. Rows count from the zone with the lower index.
    What is resold leaves at its average cost, so a profit on resale does not change the price paid
    for the rest."""

    def __init__(self, hours: int) -> None:
        self.kw: HourTable[tuple[str, int, int]] = HourTable(hours)
        self.paid: HourTable[tuple[str, int, int]] = HourTable(hours)

    def add(self, participant: str, route: Route, kw: IntArray, cents: IntArray) -> None:
        key = participant, min(route), max(route)
        if route[0] > route[1]:
            kw, cents = -kw, -cents
        held_kw, change = self.kw.get(key), kw * cents
        columns = (np.sign(held_kw) * kw < 0).nonzero()[0]
        if columns.size:
            held, given = held_kw[columns], kw[columns]
            resold = np.sign(held) * np.minimum(np.abs(held), np.abs(given))
            at_cost = np.rint(self.paid.get(key)[columns] * (resold / held)).astype(np.int64)
            change[columns] = (given + resold) * cents[columns] - at_cost
        self.kw.add(key, kw)
        self.paid.add(key, change)

    def first_hour(self) -> list[Holding]:
        """Each in its own direction, so that its kW are positive."""
        kw, paid = self.kw.values[:, 0].tolist(), self.paid.values[:, 0].tolist()
        return sorted(
            Holding(who, (low, high) if held > 0 else (high, low), abs(held), cost)
            for (who, low, high), held, cost in zip(self.kw.rows, kw, paid, strict=True)
            if held
        )

    def save(self) -> _Saved:
        return _Saved(self.kw.save(), self.paid.save())

    def restore(self, saved: _Saved) -> None:
        self.kw.restore(saved.kw)
        self.paid.restore(saved.paid_millicents)

    def roll(self) -> None:
        self.kw.roll()
        self.paid.roll()
