"""What the exchange sends. Readers ignore fields and types they do not know."""

from datetime import datetime
from typing import Literal

from msgspec import Raw, Struct, field

from exchange.protocol.amendments import RulesFrom, Setting
from exchange.protocol.base.history import Strip
from exchange.protocol.operator_orders import Amend, LastingOrder, RightKind
from exchange.protocol.queries import Reply
from exchange.protocol.quotas import Quotas
from exchange.protocol.real_time import (
    Dispatched,
    Holdings,
    Instruction,
    Procured,
    Recalled,
    Registered,
    ResourceSchedule,
    Tripped,
)
from exchange.protocol.requests import Bid, Leg, Side
from exchange.protocol.resources import Resource
from exchange.protocol.rules import Rules
from exchange.protocol.services import ServiceMarket
from exchange.protocol.statements import Statement, Statements

EndReason = Literal["rejected", "withdrawn", "closed"]
Role = Literal["trader", "operator", "observer"]


class PathInfo(Struct, frozen=True):
    """A constrained path. `factors` has its flow for each MW injected, by zone."""

    name: str
    factors: dict[str, float]


class GridInfo(Struct, frozen=True):
    """The grid from `hour` until the next one's. `buses` is by zone."""

    hour: datetime
    zones: tuple[str, ...]
    islands: tuple[tuple[str, ...], ...]
    paths: tuple[PathInfo, ...]
    buses: dict[str, tuple[str, ...]]


class Welcome(Struct, frozen=True, tag="welcome"):
    """The answer to a `hello`. `name` and `timezone` are the market's. `rules` are those of the
    first open hour, and `later_rules` those that amendments have set for later hours."""

    protocol: int
    participant: str
    role: Role
    rules: Rules
    services: tuple[ServiceMarket, ...]
    quotas: Quotas | None = None
    name: str = ""
    timezone: str = "UTC"
    later_rules: list[RulesFrom] = []


class Amended(Struct, frozen=True, tag="amended"):
    """An amendment: `settings` hold from the delivery hour `hour`. `rules` now has the whole of the
    rules, from the first open hour on."""

    hour: datetime
    settings: dict[str, Setting]
    rules: list[RulesFrom]


class Right(Struct, frozen=True, tag="right"):
    """A firm physical right or a congestion contract, and who holds it."""

    id: str
    kind: RightKind
    participant: str
    source: str = field(name="from")
    sink: str = field(name="to")
    hour: datetime
    hours: int
    mw: float
    price: float


class Halted(Struct, frozen=True, tag="halted"):
    """A halt of one participant's trading or, with no `participant`, of the whole market."""

    reason: str
    participant: str | None


class Resumed(Struct, frozen=True, tag="resumed"):
    """The end of one participant's halt or, with no `participant`, of the whole market's."""

    participant: str | None


class Limits(Struct, frozen=True, tag="limits"):
    """A participant's limits; null is no limit. `exposure_usd` is the most it could come to owe."""

    participant: str
    credit_usd: float | None
    position_mw: float | None
    exposure_usd: float


class Account(Struct, frozen=True, tag="account"):
    """A participant's own state. Positions are bought less sold, from `first_hour` on. An operator
    is given the `orders` in force, the `amendments`, and everyone's `rights`, `resources`, `halts`
    and `limits`. Meter readings are taken for the intervals from `readings_from`. `readers` has the
    named reader of each of its resources that has one, and `meters` are the resources whose reader
    it is."""

    first_hour: datetime
    positions_mw: dict[str, list[float]]
    cash_usd: float
    fills: int
    open_bids: list[Bid]
    rights: list[Right]
    resources: list[Holdings]
    readings_from: datetime
    orders: list[LastingOrder]
    closed_positions_mw: dict[str, Strip] = {}
    halts: list[Halted] = []
    limits: list[Limits] = []
    amendments: list[Amend] = []
    readers: dict[str, str] = {}
    meters: list[Resource] = []


class Accepted(Struct, frozen=True, tag="accepted"):
    """The answer to a request that was carried out, and is on disk."""

    id: str


class Admitted(Struct, frozen=True, tag="admitted"):
    """The answer to `admit`, with the guest's token."""

    id: str
    token: str

    def __repr__(self) -> str:
        return f"Admitted(id={self.id!r}, token=...)"


class Pong(Struct, frozen=True, tag="pong"):
    """The answer to a `ping`."""

    id: str


class Missed(Struct, frozen=True, tag="missed"):
    """Part of the answer to `get_missed`; the last is `done`."""

    id: str
    messages: list[Raw]
    done: bool


class Error(Struct, frozen=True, omit_defaults=True, tag="error"):
    """A refusal. `code` says why, `field` where, and `id` which request, if that is known."""

    code: str
    message: str
    field: str | None = None
    id: str | None = None

    def __str__(self) -> str:
        return f"{self.field}: {self.message}" if self.field else self.message


# The id of the fills by which the ISO takes back unbacked transmission. No right can have it.
RELEASED = "@"


class Fill(Struct, frozen=True, omit_defaults=True, gc=False, tag="fill"):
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
    """The end of a bid: what was left of it will not trade."""

    id: str
    reason: EndReason


class Scheduled(Struct, frozen=True, tag="scheduled"):
    """The part of a balanced schedule that the ISO accepted; `cash_usd` is net of the fee."""

    id: str
    hour: datetime
    supply_mw: dict[str, list[float]]
    load_mw: dict[str, list[float]]
    cash_usd: float
    fee_usd: float
    done: bool


class Curtailed(Struct, frozen=True, tag="curtailed"):
    """Transmission taken back as its hour closed. `cash_usd` refunds what was paid for it."""

    source: str = field(name="from")
    sink: str = field(name="to")
    hour: datetime
    mw: float
    cash_usd: float


class Payout(Struct, frozen=True, tag="payout"):
    """An hour of a congestion contract: `mw` x (the closing `price` less the contract's own)."""

    id: str
    hour: datetime
    mw: float
    price: float
    cash_usd: float


class Obligation(Struct, frozen=True, tag="obligation"):
    """The least that a plant must generate, hourly from `hour`. It replaces earlier ones."""

    resource: str
    hour: datetime
    mw: list[float]


class DepthLevel(Struct, frozen=True, gc=False):
    """The good-until-cancelled MW resting at one limit price, in the hours at these offsets."""

    zone: str
    side: Side
    price: float
    at: list[int]
    mw: list[float]


class Change(Struct, frozen=True, gc=False):
    """New values for the hours at these offsets from the round's first hour."""

    at: list[int]
    values: list[float]


class Snapshot(Struct, frozen=True, tag="snapshot"):
    """All the public data as of round `seq`. Each series runs hourly from `first_hour`."""

    seq: int
    time: datetime
    first_hour: datetime
    grids: list[GridInfo]
    series: dict[str, dict[str, list[float]]]
    depth: list[DepthLevel]
    dispatched: Dispatched | None


class Round(Struct, frozen=True, omit_defaults=True, tag="round"):
    """The end of a round, with the public data that differs from message `seq - 1`."""

    seq: int
    time: datetime
    first_hour: datetime
    changes: dict[str, dict[str, Change]] = {}
    depth: list[DepthLevel] = []
    grids: list[GridInfo] = []


class Closed(Struct, frozen=True, tag="closed"):
    """The close of an hour, which goes to the ISO, with the last value of every series."""

    hour: datetime
    series: dict[str, dict[str, float]]


ResourceNotice = Obligation | Registered | Tripped | Recalled | ResourceSchedule | Instruction
MarketNotice = Halted | Resumed | Limits | Amended
Notice = Scheduled | Right | Curtailed | Payout | ResourceNotice | Statement | MarketNotice
Private = Accepted | Error | Fill | Ended | Notice
Public = Snapshot | Round | Closed | Procured | Dispatched
Message = Welcome | Account | Statements | Reply | Admitted | Pong | Missed | Public | Private


class Refused(Exception):
    """The refusal of a request, which changed nothing. `code` says why and `field` says where."""

    def __init__(self, code: str, field: str | None, reason: str) -> None:
        super().__init__(f"{field}: {reason}" if field else reason)
        self.code = code
        self.field = field
        self.reason = reason

    def __reduce__(self) -> tuple[type["Refused"], tuple[str, str | None, str]]:
        """An exception is otherwise made again from its text, as when it leaves a process pool."""
        return type(self), (self.code, self.field, self.reason)

    def answer(self, request_id: str | None = None) -> Error:
        return Error(self.code, self.reason, self.field, request_id)
