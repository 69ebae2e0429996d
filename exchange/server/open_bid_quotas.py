"""The quotas on what a participant leaves with the market, since every round has to look at it."""

from msgspec import UNSET

from exchange.core.market import Market
from exchange.protocol.messages import Error
from exchange.protocol.quotas import Quotas
from exchange.protocol.requests import Bid, BuyRight, Energy, Leg, Request, Schedule

_Level = tuple[Leg, float]
_LIMITED = Bid, Schedule, BuyRight


class OpenBidQuotas:
    """The limits on a participant's open bids, strips, rights and limit prices."""

    def __init__(self, market: Market, quotas: Quotas) -> None:
        self._market = market
        self._quotas = quotas
        # By participant: the round in which its limit prices were counted, and those with all
        # that it has named since.
        self._levels: dict[str, tuple[int, set[_Level]]] = {}

    def error(self, who: str, request: Request) -> Error | None:
        if not isinstance(request, _LIMITED):
            return None
        status, quotas = self._market.status, self._quotas
        if status.open_bids(who) >= quotas.open_bids:
            return _too_many(request, quotas.open_bids, "open bids")
        if not _is_for_one_hour(request):
            waiting = 0 if isinstance(request, Bid) else status.waiting(who)
            if status.open_strips(who) + waiting >= quotas.open_strips:
                return _too_many(request, quotas.open_strips, "open strips")
            if isinstance(request, BuyRight) and status.rights_held(who) + waiting >= quotas.rights:
                return _too_many(request, quotas.rights, "rights")
        if (
            isinstance(request, Bid)
            and request.kind == "gtc"
            and not self._prices_fit(who, request)
        ):
            reason = f"your gtc bids may have {quotas.limit_prices:,} different limits"
            return Error("too_many_bids", reason, "price", request.id)
        return None

    def _prices_fit(self, who: str, bid: Bid) -> bool:
        """Each limit in each zone is a row of the depth, which everyone is sent."""
        if len(bid.legs) != 1 or not isinstance(leg := bid.legs[0], Energy) or bid.price is UNSET:
            return True
        counted_in, levels = self._levels.get(who) or self._count(who)
        if isinstance(bid.price, list):
            wanted = {(leg, x) for x in set(bid.price)}
        elif (leg, bid.price) in levels and len(levels) <= self._quotas.limit_prices:
            return True
        else:
            wanted = {(leg, bid.price)}
        most = self._quotas.limit_prices
        if len(levels) + len(wanted - levels) > most and counted_in != self._market.rounds:
            _, levels = self._count(who)
        if fits := len(levels) + len(wanted - levels) <= most:
            levels |= wanted
        return fits

    def _count(self, who: str) -> tuple[int, set[_Level]]:
        self._levels[who] = self._market.rounds, set(self._market.status.limit_prices(who))
        return self._levels[who]


def _too_many(request: Request, most: int, what: str) -> Error:
    return Error("too_many_bids", f"you may have {most:,} {what}", None, request.id)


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
