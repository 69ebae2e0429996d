"""What some bids could cost at worst, and why their sender may not mean them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from clients.blocking import BlockingClient
from exchange.protocol.base.units import FloatArray
from exchange.protocol.requests import Energy
from wepex.cli.trading.bid_sheet import SheetStrip, local
from wepex.cli.trading.common import amount

# A position of more than this many times a trader's resources is far beyond them.
_FAR_TIMES = 2


class BidRisk:
    """Some bids, held against their sender's positions and resources and the market's limits."""

    def __init__(self, client: BlockingClient, strips: Sequence[SheetStrip], posted: bool) -> None:
        self._client = client
        self._market = market = client.market
        self._resources = client.resources
        self._mw: defaultdict[Energy, FloatArray] = defaultdict(lambda: np.zeros(len(market.hours)))
        self._usd = 0.0
        for leg, hour, mw, limit in strips:
            span = slice(start := market.index(hour), start + len(mw))
            sign, end = (1, "price_cap") if leg.side == "buy" else (-1, "price_floor")
            most = sign * (market.prices(leg.zone) if posted else market.setting(end))[span]
            if limit is not None:
                most = np.minimum(most, sign * np.array(limit))
            self._usd += float(np.dot(mw, most + market.setting("fee")[span]))
            self._mw[leg][span] += mw

    @cached_property
    def worst_case_usd(self) -> float:
        """What the sender pays if all fills at the worst prices; negative if it still receives.
        With real time, what its resources cannot take or deliver is settled at the worst price."""
        usd, setting = self._usd, self._market.setting
        for leg, mw in self._mw.items() if self._market.rules.real_time else ():
            scarcity = np.maximum(setting("scarcity_price"), setting("price_cap"))
            worst = scarcity if leg.side == "sell" else -setting("price_floor").clip(max=0)
            beyond_mw = (self._after_mw(leg) - self._resource_mw(leg)).clip(0, mw)
            usd += float(beyond_mw @ (worst + setting("deviation_charge")))
        return round(usd, 2) + 0.0

    def statement(self) -> str:
        usd, mwh = self.worst_case_usd, amount(sum(mw.sum() for mw in self._mw.values()))
        return f"At worst you {'pay' if usd >= 0 else 'receive'} ${abs(usd):,.2f} for {mwh} MWh"

    def doubts(self) -> Iterator[str]:
        market, timezone = self._market, self._client.timezone
        for leg, mw in self._mw.items():
            after_mw, own_mw = self._after_mw(leg) * (mw > 0), self._resource_mw(leg)
            verb, kind = ("bought", "load") if leg.side == "buy" else ("sold", "plant")
            if after_mw[i := int(after_mw.argmax())] > _FAR_TIMES * own_mw:
                when = local(market.hours[i], timezone)
                yield (
                    f"You would have {verb} {amount(after_mw[i])} MW in {leg.zone} for {when}, "
                    f"and have {amount(own_mw)} MW of {kind} registered there"
                )
            is_price = (mw == market.prices(leg.zone)) & (mw > 0)
            if is_price.sum() > len(mw) / 2:
                yield f"The MW for {leg.zone} are its posted prices. Is this a sheet of prices?"

    def _after_mw(self, leg: Energy) -> FloatArray:
        held_mw = self._client.position(leg.zone)
        return self._mw[leg] + (held_mw if leg.side == "buy" else -held_mw)

    def _resource_mw(self, leg: Energy) -> float:
        is_load = leg.side == "buy"
        return sum(x.mw for x in self._resources if (x.zone, x.is_load) == (leg.zone, is_load))
