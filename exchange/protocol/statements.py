"""What each participant is paid and charged for an hour."""

from datetime import datetime
from typing import Literal, get_args

from msgspec import Struct

from exchange.protocol.base.units import to_millicents
from exchange.protocol.services import ServiceName

# Cash for these moves as they trade, and for the rest with the statement.
ForwardLine = Literal["energy", "transmission", "rights", "capacity", "recall", "fees"]
RealTimeLine = Literal[
    "meter",
    "backstop",
    "unsold",
    "instructed",
    "uninstructed",
    "losses",
    "no_pay",
    "deviation",
    "reserves",
    "make_whole",
    "neutrality",
]
LineName = Literal[ForwardLine, RealTimeLine]
LINE_NAMES: tuple[LineName, ...] = get_args(LineName)

# A float keeps 15 digits, which is every millicent below $10 billion.
_EXACT_MILLICENTS = 10**15


def beyond_floats(millicents: int) -> int | None:
    """An amount that must be sent as an integer too, or None if its dollars say it exactly."""
    return millicents if abs(millicents) >= _EXACT_MILLICENTS else None


class Line(Struct, frozen=True, omit_defaults=True):
    """A line of a statement: `usd` is received and `mwh` supplied. It comes from the participant's
    `fills` by number, and its schedules and contracts by their `ids`. From $10 billion on,
    `millicents` has the exact amount."""

    line: LineName
    usd: float
    mwh: float | None = None
    price: float | None = None
    resource: str | None = None
    zone: str | None = None
    service: ServiceName | None = None
    region: str | None = None
    time: datetime | None = None
    fills: tuple[int, ...] = ()
    ids: tuple[str, ...] = ()
    estimated: bool = False
    millicents: int | None = None

    @property
    def exact_millicents(self) -> int:
        return to_millicents(self.usd) if self.millicents is None else self.millicents


class Statement(Struct, frozen=True, omit_defaults=True, tag="statement"):
    """An hour's statement. The first `version` has every line, and later ones add adjustments.

    `cash_usd` is the part of `total_usd` that fills and notices have not already moved. From
    $10 billion on, `total_millicents` has the exact total.
    """

    participant: str
    hour: datetime
    version: int
    lines: list[Line]
    total_usd: float
    cash_usd: float
    total_millicents: int | None = None


class Statements(Struct, frozen=True, tag="statements"):
    """The answer to a request for statements. Those before `kept_from` are in the database only."""

    id: str
    statements: list[Statement]
    kept_from: datetime
