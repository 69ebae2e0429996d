"""The quotas on what a participant leaves with the market, since every round has to look at it."""

from exchange.core.bids import HourBid
from exchange.core.market import Market
from exchange.protocol.messages import Error
from exchange.protocol.quotas import Quotas
from exchange.protocol.requests import Bid, BuyRight, Energy, Leg, Request, Schedule
from exchange.protocol.units import CENTS_PER_USD

_Level = tuple[Leg, float]


class Resting:
    def __init__(self, market: Market, quotas: Quotas) -> None:
        self._market = market
        self._quotas = quotas
        # By participant: the round in which its limit prices were counted, and those with all
        # that it has named since.
        self._levels: dict[str, tuple[int, set[_Level]]] = {}

    def error(self, who: str, request: Request) -> Error | None:
        if not isinstance(request, Bid | Schedule | BuyRight):
            return None
        floor, quotas = self._market.floor, self._quotas
        counts = [(len(floor.open_bids.of(who)), quotas.open_bids, "open bids")]
        if not _is_for_one_hour(request):
            waiting = 0 if isinstance(request, Bid) else len(floor.waiting_ids(who))
            strips = floor.open_bids.strips[who] + waiting
            counts.append((strips, quotas.open_strips, "open strips"))
            if isinstance(request, BuyRight):
                held = sum(holder == who for holder, _ in self._market.rights.held)
                counts.append((held + waiting, quotas.rights, "rights"))
        for count, most, what in counts:
            if count >= most:
                return Error("too_many_bids", f"you may have {most:,} {what}", None, request.id)
        if isinstance(request, Bid) and request.kind == "gtc" and not self._has_room(who, request):
            reason = f"your standing bids may have {quotas.limit_prices:,} different limits"
            return Error("too_many_bids", reason, "price", request.id)
        return None

    def _has_room(self, who: str, bid: Bid) -> bool:
        """Each limit in each zone is a row of the depth, which everyone is sent."""
        if not isinstance(bid.legs[0] if len(bid.legs) == 1 else None, Energy):
            return True
        prices = bid.price if isinstance(bid.price, list) else [bid.price]
        wanted = {(bid.legs[0], x) for x in prices if isinstance(x, float | int)}
        counted_in, levels = self._levels.get(who) or self._count(who)
        most = self._quotas.limit_prices
        if len(levels) + len(wanted - levels) > most and counted_in != self._market.rounds:
            _, levels = self._count(who)
        if has_room := len(levels) + len(wanted - levels) <= most:
            levels |= wanted
        return has_room

    def _count(self, who: str) -> tuple[int, set[_Level]]:
        levels: set[_Level] = set()
        for bid in self._market.floor.open_bids.of(who):
            leg, sign = bid.shape.legs[0], bid.shape.sign
            if bid.kind == "gtc" and len(bid.shape.legs) == 1 and isinstance(leg, Energy):
                if isinstance(bid, HourBid):
                    cents = {bid.most_cents}
                else:
                    cents = set(bid.most_cents[bid.left_kw > 0].tolist())
                levels.update((leg, sign * x / CENTS_PER_USD) for x in cents)
        self._levels[who] = self._market.rounds, levels
        return self._levels[who]


def _is_for_one_hour(request: Bid | Schedule | BuyRight) -> bool:
    """Whether the core keeps it without arrays."""
    return (
        isinstance(request, Bid)
        and not isinstance(request.mw, list)
        and not isinstance(request.price, list)
        and not (request.all_or_none or request.counterparty)
        and len(request.legs) == 1
        and isinstance(request.legs[0], Energy)
    )
