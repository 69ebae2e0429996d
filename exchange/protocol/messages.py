"""What the exchange sends. Readers ignore fields and types they do not know."""

from datetime import datetime
from typing import Literal

from msgspec import Struct

from exchange.protocol.requests import Bid, Leg, Side
from exchange.protocol.rules import Rules

EndReason = Literal["rejected", "withdrawn", "closed"]


class PathInfo(Struct, frozen=True):
    name: str
    factors: dict[str, float]


class Welcome(Struct, frozen=True, tag="welcome"):
    protocol: int
    participant: str
    rules: Rules
    zones: tuple[str, ...]
    islands: tuple[tuple[str, ...], ...]
    paths: tuple[PathInfo, ...]


class Account(Struct, frozen=True, tag="account"):
    """A participant's own state. Positions are bought less sold, from `first_hour` on."""

    first_hour: datetime
    positions_mw: dict[str, list[float]]
    cash_usd: float
    fills: int
    open_bids: list[Bid]


class Accepted(Struct, frozen=True, tag="accepted"):
    id: str


class Error(Struct, frozen=True, omit_defaults=True, tag="error"):
    code: str
    message: str
    field: str | None = None
    id: str | None = None


class Fill(Struct, frozen=True, omit_defaults=True, tag="fill"):
    """A binding trade. `mw` and `price` run hourly from `hour`; `cash_usd` is net of the fee."""

    number: int
    id: str
    legs: tuple[Leg, ...]
    hour: datetime
    mw: list[float]
    price: list[float]
    cash_usd: float
    fee_usd: float
    done: bool
    leg_prices: list[list[float]] | None = None


class Ended(Struct, frozen=True, tag="ended"):
    """What was left of a bid will not trade."""

    id: str
    reason: EndReason


class DepthLevel(Struct, frozen=True):
    """The good-until-cancelled MW resting at one limit price."""

    zone: str
    side: Side
    hour: datetime
    price: float
    mw: float


class Change(Struct, frozen=True):
    """New values for the hours at these offsets from the round's first hour."""

    at: list[int]
    values: list[float]


class Snapshot(Struct, frozen=True, tag="snapshot"):
    seq: int
    time: datetime
    first_hour: datetime
    series: dict[str, dict[str, list[float]]]
    depth: list[DepthLevel]


class Round(Struct, frozen=True, omit_defaults=True, tag="round"):
    """A round has ended: the public data that differs from message `seq - 1`."""

    seq: int
    time: datetime
    first_hour: datetime
    changes: dict[str, dict[str, Change]] = {}
    depth: list[DepthLevel] = []


class Closed(Struct, frozen=True, tag="closed"):
    """An hour has gone to the ISO: the last value of every series."""

    hour: datetime
    series: dict[str, dict[str, float]]


Message = Welcome | Account | Snapshot | Accepted | Error | Fill | Ended | Round | Closed


class Refused(Exception):
    """A request was refused, and changed nothing. `code` says why and `field` says where."""

    def __init__(self, code: str, field: str | None, reason: str) -> None:
        super().__init__(f"{field}: {reason}" if field else reason)
        self.code = code
        self.field = field
        self.reason = reason

    def answer(self, request_id: str | None = None) -> Error:
        return Error(self.code, self.reason, self.field, request_id)
