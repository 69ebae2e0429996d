"""Balanced schedules and rights, which get one attempt in their turn as the round ends."""

from dataclasses import dataclass
from typing import NamedTuple

from msgspec import Struct

from exchange.core.book.bids import PendingUse, WorstCaseCost
from exchange.core.grid.topology import Route
from exchange.protocol.base.units import IntArray
from exchange.protocol.operator_orders import RightKind


class BalancedSchedule(Struct, frozen=True, tag="schedule"):
    """A coordinator's schedule. Arrays are by zone index and span the open hours. `most_cents` is
    the most that it pays for transmission, for each MWh of its load."""

    coordinator: str
    id: str
    supply_kw: dict[int, IntArray]
    load_kw: dict[int, IntArray]
    transfers_kw: list[tuple[Route, IntArray]]
    most_cents: int
    all_or_none: bool


@dataclass(frozen=True)
class HeldRight:
    """A physical right or a contract. `cents` has each hour's price, or one price for them all."""

    holder: str
    id: str
    kind: RightKind
    route: Route
    hours: range
    kw: int
    cents: tuple[int, ...]


class RightPurchase(Struct, frozen=True, tag="right"):
    """A right at its posted price, and the most that its buyer pays for each MWh."""

    right: HeldRight
    most_cents: int


class Waiting(NamedTuple):
    """A request that waits for the end of the round, and what it could come to meanwhile."""

    arrival: int
    terms: BalancedSchedule | RightPurchase
    uses: list[PendingUse]
    worst_case: WorstCaseCost
