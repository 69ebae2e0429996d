"""Open bids as a checkpoint holds them. A deep book has many, so each is a list of values."""

from collections.abc import Iterable

from msgspec import Struct
from msgspec.structs import asdict

from exchange.core.book.bids import AnyBid, HourBid, LegSet, ServiceBid, StripBid
from exchange.protocol.base.units import IntArray
from exchange.protocol.requests import Kind, Leg, Service


class _Shape(Struct):
    legs: tuple[Leg, ...]
    sign: int
    buy_zone: int | None
    sell_zone: int | None
    route: tuple[int, int] | None


class _Bid(Struct, array_like=True, gc=False):
    """`shape` is an index."""

    participant: str
    id: str
    arrival: int
    shape: int
    kind: Kind


class _HourBid(_Bid, tag="hour"):
    hour: int
    left_kw: int
    most_cents: int


class _StripBid(_Bid, tag="strip"):
    """`market` and `steps` are those of a bid for a service."""

    left_kw: IntArray
    most_cents: IntArray
    all_or_none: bool
    counterparty: str | None
    flat_cents: int | None
    missed_an_hour: bool
    market: int | None = None
    steps: list[tuple[IntArray, IntArray]] = []


class SavedBids(Struct):
    """In order of arrival. Which of them are live follows from the posted prices."""

    shapes: list[_Shape]
    bids: list[_HourBid | _StripBid]


def save_bids(bids: Iterable[AnyBid]) -> SavedBids:
    saved, indexes = SavedBids([], []), dict[LegSet, int]()
    for bid in bids:
        if (index := indexes.get(x := bid.shape)) is None:
            index = indexes[x] = len(indexes)
            saved.shapes.append(_Shape(x.legs, x.sign, x.buy_zone, x.sell_zone, x.route))
        head = bid.participant, bid.id, bid.arrival, index, bid.kind
        if isinstance(bid, HourBid):
            saved.bids.append(_HourBid(*head, bid.hour, bid.left_kw, bid.most_cents))
            continue
        strip = _StripBid(
            *head,
            left_kw=bid.left_kw,
            most_cents=bid.most_cents,
            all_or_none=bid.all_or_none,
            counterparty=bid.counterparty,
            flat_cents=bid.flat_cents,
            missed_an_hour=bid.missed_an_hour,
        )
        if isinstance(bid, ServiceBid):
            strip.market, strip.steps = bid.market, bid.steps
        saved.bids.append(strip)
    return saved


def restore_bids(saved: SavedBids) -> Iterable[AnyBid]:
    shapes = [LegSet(x.legs, x.sign, x.buy_zone, x.sell_zone, x.route) for x in saved.shapes]
    for bid in saved.bids:
        head = bid.participant, bid.id, bid.arrival, shapes[bid.shape], bid.kind
        if isinstance(bid, _HourBid):
            yield HourBid(*head, bid.hour, bid.left_kw, bid.most_cents)
            continue
        strip = StripBid(
            *head,
            left_kw=bid.left_kw,
            most_cents=bid.most_cents,
            live_kw=0 * bid.left_kw,
            all_or_none=bid.all_or_none,
            counterparty=bid.counterparty,
            flat_cents=bid.flat_cents,
            missed_an_hour=bid.missed_an_hour,
        )
        if bid.market is not None:
            [leg] = strip.shape.legs
            assert isinstance(leg, Service)
            strip = ServiceBid(**asdict(strip), leg=leg, market=bid.market, steps=bid.steps)
        yield strip
