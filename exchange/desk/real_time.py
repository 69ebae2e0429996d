"""The ISO's work on closed hours: the backstop, each dispatch, and settlement."""

from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime
from functools import partial

from exchange.core.base.commands import Backstop, Command, Settle
from exchange.core.market import Market
from exchange.core.real_time.closed_hour import Shortage
from exchange.protocol.base.hours import hour_number, hour_start
from exchange.protocol.services import LADDER, ServiceMarket
from iso.dispatch.real_time import dispatch
from iso.interval import Dispatch
from iso.reserves.auction import Limit, Need, Offer, rational_buyer

# Asking for the work up to this time takes every closed hour through to its statements.
THE_END = datetime(9999, 1, 1, tzinfo=UTC)


def due_work(market: Market, time: datetime) -> Iterator[Callable[[], Command]]:
    """Each step holds its own copy of what it needs, so it can run on another thread. Its command
    must reach the core before the next step is asked for."""
    while shortages := market.status.shortages():
        hour = min(shortages)
        yield partial(_auction, hour_start(hour), shortages[hour], market.setup.services)
    while imbalance := market.status.imbalance(time):
        yield partial(dispatch, imbalance)
    if hours := market.status.hours_to_settle(time):
        yield partial(Settle, list(map(hour_start, hours)))


def redone(market: Market, recorded: Backstop | Dispatch | Settle) -> Iterator[Command]:
    """A recorded step worked out again, for a market that has since gone another way."""
    status = market.status
    if isinstance(recorded, Dispatch):
        if imbalance := status.imbalance(THE_END):
            yield dispatch(imbalance)
    elif isinstance(recorded, Backstop):
        if shortage := status.shortages().get(hour_number(recorded.hour)):
            yield _auction(recorded.hour, shortage, market.setup.services)
    elif hours := {*map(hour_number, recorded.hours)} & {*status.hours_to_settle(THE_END)}:
        yield Settle(list(map(hour_start, sorted(hours))))


def _auction(hour: datetime, shortage: Shortage, markets: Sequence[ServiceMarket]) -> Backstop:
    needs = [
        Need(
            kw, LADDER.index(x.service) if x.service in LADDER else None, frozenset(x.zones) or None
        )
        for x, kw in zip(markets, shortage.kw, strict=True)
    ]
    offers = [Offer(x.market, x.zone, x.kw, x.cents) for x in shortage.offers]
    bought = rational_buyer(needs, offers, [Limit(*limit) for limit in shortage.limits])
    return Backstop(hour, bought.offer_kw, bought.cents, bought.covered_kw)
