"""What a trader sends. Unknown fields are refused: a misspelt limit must not be ignored."""

from datetime import datetime
from typing import Annotated, Literal

from msgspec import UNSET, Meta, Struct, UnsetType, field

PROTOCOL_VERSION = 1

Side = Literal["buy", "sell"]
Kind = Literal["posted", "market", "gtc"]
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


Leg = Energy | Transmission


class Hello(Struct, frozen=True, forbid_unknown_fields=True, tag="hello"):
    protocol: int
    token: str

    def __repr__(self) -> str:
        return f"Hello(protocol={self.protocol}, token=...)"


class Bid(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True, tag="bid"):
    """`mw` is one hour's quantity, or a strip that starts at `hour`.

    `price` is the worst the bidder takes. It has no null: JSON encoders write NaN as null, and
    a limit that failed to compute must not turn into no limit.

    With a `counterparty`, it is one side of a trade between scheduling coordinators.
    """

    id: str
    legs: tuple[Leg, ...]
    hour: datetime
    mw: float | list[float]
    price: float | list[float] | UnsetType = UNSET
    kind: Kind = "posted"
    all_or_none: bool = False
    counterparty: str | UnsetType = UNSET


class Schedule(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True, tag="schedule"):
    """A coordinator's balanced schedule, by zone and hourly from `hour`. It adds to earlier ones.

    `price` is the most it pays for transmission, for each MWh of its load.
    """

    id: str
    hour: datetime
    supply_mw: dict[str, list[float]]
    load_mw: dict[str, list[float]]
    price: float | UnsetType = UNSET
    all_or_none: bool = False


class BuyRight(
    Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True, tag="buy_right"
):
    """A firm physical right of `mw` in each of `hours`. `price` is the worst, for each MWh."""

    id: str
    source: str = field(name="from")
    sink: str = field(name="to")
    hour: datetime
    hours: Hours
    mw: float
    price: float | UnsetType = UNSET


class Withdraw(Struct, frozen=True, forbid_unknown_fields=True, tag="withdraw"):
    id: str


Request = Bid | Schedule | BuyRight | Withdraw


def price_sign(legs: tuple[Leg, ...]) -> int:
    """A bid's price is what it pays (+1), or what it receives (-1) if its first leg sells."""
    first = legs[0]
    return -1 if isinstance(first, Energy) and first.side == "sell" else 1
