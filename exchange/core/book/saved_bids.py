"""Open bids as a checkpoint holds them. A deep book has many, so each is a list of values."""

from collections.abc import Iterable
from typing import Any

from msgspec import Struct
from msgspec.structs import asdict

from exchange.core.book.bids import AnyBid, HourBid, LegSet, ServiceBid, StripBid
from exchange.protocol.base.units import IntArray
from exchange.protocol.requests import Kind, Leg, Service


class _LegSet(Struct):
    """A `LegSet` in a checkpoint."""

    legs: tuple[Leg, ...]
    sign: int
    buy_zone: int | None
    sell_zone: int | None
    route: tuple[int, int] | None


class _Bid(Struct, array_like=True, gc=False):
    """What every saved bid has. `shape` is the index of its legs."""

    participant: str
    id: str
    arrival: int
    shape: int
    kind: Kind


class _HourBid(_Bid, tag="hour"):
    """A saved plain bid for one hour."""

    hour: int
    left_kw: int
    most_cents: int


class _StripBid(_Bid, tag="strip"):
    """Any other saved bid. `market` and `steps` are those of a bid for a service."""

    left_kw: IntArray
    most_cents: IntArray
    all_or_none: bool
    counterparty: str | None
    flat_cents: int | None
    missed_an_hour: bool
    market: int | None = None
    steps: list[tuple[IntArray, IntArray]] = []


class SavedBids(Struct):
    """All open bids, in order of arrival. Which of them are live follows from the posted prices."""

    shapes: list[_LegSet]
    bids: list[_HourBid | _StripBid]


def save_bids(bids: Iterable[AnyBid]) -> SavedBids:
    saved, indexes = SavedBids([], []), dict[LegSet, int]()
    for bid in bids:
        if (index := indexes.get(x := bid.leg_set)) is None:
            index = indexes[x] = len(indexes)
            saved.shapes.append(_LegSet(x.legs, x.sign, x.buy_zone, x.sell_zone, x.route))
        who, arrival, kind = bid.participant, bid.arrival, bid.kind
        if isinstance(bid, HourBid):
            kw, cents = bid.left_kw, bid.most_cents
            saved.bids.append(_HourBid(who, bid.id, arrival, index, kind, bid.hour, kw, cents))
            continue
        strip = _StripBid(who, bid.id, arrival, index, kind, **_terms(bid))
        if isinstance(bid, ServiceBid):
            strip.market, strip.steps = bid.market, bid.steps
        saved.bids.append(strip)
    return saved


def restore_bids(saved: SavedBids) -> Iterable[AnyBid]:
    shapes = [LegSet(x.legs, x.sign, x.buy_zone, x.sell_zone, x.route) for x in saved.shapes]
    for bid in saved.bids:
        who, arrival, legs, kind = bid.participant, bid.arrival, shapes[bid.shape], bid.kind
        if isinstance(bid, _HourBid):
            yield HourBid(who, bid.id, arrival, legs, kind, bid.hour, bid.left_kw, bid.most_cents)
            continue
        live_kw = 0 * bid.left_kw
        strip = StripBid(who, bid.id, arrival, legs, kind, live_kw=live_kw, **_terms(bid))
        if bid.market is not None:
            [leg] = strip.leg_set.legs
            assert isinstance(leg, Service)
            strip = ServiceBid(**asdict(strip), leg=leg, market=bid.market, steps=bid.steps)
        yield strip


def _terms(bid: StripBid | _StripBid) -> dict[str, Any]:
    """The fields that a strip is saved with, as they are."""
    names = "left_kw", "most_cents", "all_or_none", "counterparty", "flat_cents", "missed_an_hour"
    return {name: getattr(bid, name) for name in names}
