"""What a trader sends. Unknown fields are refused: a misspelt limit must not be ignored."""

from datetime import datetime
from typing import Literal

from msgspec import UNSET, Struct, UnsetType, field

PROTOCOL_VERSION = 1

Side = Literal["buy", "sell"]
Kind = Literal["posted", "market", "gtc"]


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
    """

    id: str
    legs: tuple[Leg, ...]
    hour: datetime
    mw: float | list[float]
    price: float | list[float] | UnsetType = UNSET
    kind: Kind = "posted"
    all_or_none: bool = False


class Withdraw(Struct, frozen=True, forbid_unknown_fields=True, tag="withdraw"):
    id: str


Request = Bid | Withdraw


def price_sign(legs: tuple[Leg, ...]) -> int:
    """A bid's price is what it pays (+1), or what it receives (-1) if its first leg sells."""
    first = legs[0]
    return -1 if isinstance(first, Energy) and first.side == "sell" else 1
