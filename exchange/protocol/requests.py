"""What a trader sends. Unknown fields are refused: a misspelt limit must not be ignored."""

from collections.abc import Sequence
from datetime import datetime
from typing import Annotated, Literal

from msgspec import UNSET, Meta, Struct, UnsetType, field

from exchange.protocol.base.defaults import BaseRequest, restore_defaults
from exchange.protocol.resource_requests import MAX_STEPS, ResourceRequest
from exchange.protocol.services import SYSTEM, ServiceName

PROTOCOL_VERSION = 1

MAX_STATEMENT_HOURS = 24

Side = Literal["buy", "sell"]
Kind = Literal["posted", "market", "gtc"]
_POSTED: Kind = "posted"
Hours = Annotated[int, Meta(ge=1, le=87_840)]


class Energy(Struct, frozen=True, forbid_unknown_fields=True, tag_field="product", tag="energy"):
    """A leg that buys or sells energy in a zone."""

    side: Side
    zone: str


class Transmission(
    Struct, frozen=True, forbid_unknown_fields=True, tag_field="product", tag="transmission"
):
    """A leg that buys transmission. To sell it back, buy the other direction."""

    source: str = field(name="from")
    sink: str = field(name="to")


class Service(Struct, frozen=True, forbid_unknown_fields=True, tag_field="product", tag="service"):
    """A leg that sells an ancillary service from a resource, or buys it back."""

    side: Side
    service: ServiceName
    resource: str
    region: str = SYSTEM
    self_provided: bool = False


Leg = Energy | Transmission | Service


class Step(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """Part of a dispatch curve: `mw` more are dispatched at this real-time price. Each is a number
    or an hourly list. The last step may leave out `mw`, and takes the rest."""

    price: float | list[float]
    mw: float | list[float] | UnsetType = UNSET


class Hello(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True, tag="hello"):
    """The first message. It ends the participant's other connections with this `client_id`."""

    protocol: int
    token: str
    withdraw_on_disconnect: bool = False
    client_id: Annotated[str, Meta(max_length=64)] = ""

    def __repr__(self) -> str:
        return f"Hello(protocol={self.protocol}, token=...)"


class Bid(BaseRequest, frozen=True, tag="bid"):
    """A bid to trade. `mw` is one hour's quantity, or a strip that starts at `hour`.

    `price` is the worst the bidder takes. It has no null: JSON encoders write NaN as null, and
    a limit that failed to compute must not turn into no limit.

    With a `counterparty`, it is one side of a trade between scheduling coordinators. A sale of
    reserves has a dispatch `curve`.
    """

    legs: tuple[Leg, ...]
    hour: datetime
    mw: float | list[float]
    price: float | list[float] | UnsetType = UNSET
    kind: Kind = _POSTED
    all_or_none: bool = False
    counterparty: str | UnsetType = UNSET
    curve: Annotated[list[Step], Meta(min_length=1, max_length=MAX_STEPS)] | UnsetType = UNSET

    def __post_init__(self) -> None:
        if self.kind is not _POSTED and self.kind == _POSTED:
            restore_defaults(self)


class Schedule(BaseRequest, frozen=True, tag="schedule"):
    """A coordinator's balanced schedule, by zone and hourly from `hour`. It adds to earlier ones.

    `price` is the most it pays for transmission, for each MWh of its load.
    """

    hour: datetime
    supply_mw: dict[str, list[float]]
    load_mw: dict[str, list[float]]
    price: float | UnsetType = UNSET
    all_or_none: bool = False


class BuyRight(BaseRequest, frozen=True, tag="buy_right"):
    """A firm physical right of `mw` in each of `hours`. `price` is the worst, for each MWh."""

    source: str = field(name="from")
    sink: str = field(name="to")
    hour: datetime
    hours: Hours
    mw: float
    price: float | UnsetType = UNSET


class Withdraw(BaseRequest, frozen=True, tag="withdraw"):
    """A request to withdraw what is left of the bid that has this `id`."""


class WithdrawAll(BaseRequest, frozen=True, tag="withdraw_all"):
    """A request to withdraw all the participant's open bids. `id` is this request's own."""


class Ping(BaseRequest, frozen=True, tag="ping"):
    """A check that the exchange is there. The answer is a `pong`."""


class GetMissed(BaseRequest, frozen=True, tag="get_missed"):
    """A query for the participant's own messages from the end of round `seq` to this sign-in."""

    seq: Annotated[int, Meta(ge=0, le=2**53)]


class GetStatements(BaseRequest, frozen=True, tag="get_statements"):
    """A query for the statements of `hours` from `hour`."""

    hour: datetime
    hours: Annotated[int, Meta(ge=1, le=MAX_STATEMENT_HOURS)] = 1


Request = Bid | Schedule | BuyRight | Withdraw | WithdrawAll | ResourceRequest


def price_sign(legs: Sequence[Leg]) -> int:
    """A bid's price is what it pays (+1), or what it receives (-1) if its first leg sells."""
    first = legs[0]
    return -1 if not isinstance(first, Transmission) and first.side == "sell" else 1
