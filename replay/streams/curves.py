"""Trades the steps of auction curves at posted prices.

A limit bid that has traded stays traded, so limit bids alone close wherever the price happened
to go first. A step is bought back whenever the posted price stops paying for it, and is then
offered again. What is left unmatched at any price is thus the gap between the auction's curves.
"""

import itertools
from dataclasses import dataclass, field

from msgspec import UNSET
from msgspec.structs import replace

from exchange.core.base.commands import Submit
from exchange.protocol.base.hours import hour_number, hour_start
from exchange.protocol.base.units import CENTS_PER_USD, KW_PER_MW, to_cents, to_kw
from exchange.protocol.messages import Ended, Error, Fill
from exchange.protocol.requests import Bid, Energy, Request, Side, Withdraw, price_sign
from exchange.protocol.rules import Rules

_OTHER_SIDE: dict[Side, Side] = {"buy": "sell", "sell": "buy"}


@dataclass(slots=True, eq=False)
class _Step:
    """A step of a curve. `to_reverse_kw` has traded and is yet to be bid the other way, by hour and
    whether that undoes the step."""

    participant: str
    bid: Bid
    open_ids: list[str] = field(default_factory=list)
    to_reverse_kw: dict[tuple[int, bool], int] = field(default_factory=dict)


class Curves:
    """The curve steps of a stream, and the bids that trade and reverse them."""

    def __init__(self, rules: Rules) -> None:
        self._fee_cents = to_cents(rules.fee)
        self._numbers = itertools.count(1)
        # By participant, and by the steps' own id or that of an open bid.
        self._steps: dict[tuple[str, str], list[_Step]] = {}
        self._bids: dict[tuple[str, str], _Step] = {}
        self._to_reverse: dict[_Step, None] = {}

    @property
    def has_reversals(self) -> bool:
        return bool(self._to_reverse)

    def requests(self, participant: str, request: Request, is_curve: bool) -> list[Request]:
        """What to send in place of a stream's request."""
        key = participant, request.id
        if is_curve and isinstance(request, Bid):
            self._steps.setdefault(key, []).append(step := _Step(participant, request))
            if not isinstance(request.price, list):
                limit = self._limit(step, 0, is_undoing=False)
                return [replace(request, id=self._next_id(step), price=limit)]
            limits = [self._limit(step, i, is_undoing=False) for i in range(len(request.price))]
            return [replace(request, id=self._next_id(step), price=limits)]
        if not isinstance(request, Withdraw) or key not in self._steps:
            return [request]
        withdrawals: list[Request] = []
        for step in self._steps.pop(key):
            self._to_reverse.pop(step, None)
            for bid_id in step.open_ids:
                del self._bids[participant, bid_id]
                withdrawals.append(Withdraw(bid_id))
        return withdrawals

    def observe(self, participant: str, message: Fill | Ended | Error) -> None:
        key = participant, message.id or ""
        if (step := self._bids.get(key)) is None:
            return
        if isinstance(message, Fill):
            is_undoing, to_reverse_kw = message.legs == step.bid.legs, step.to_reverse_kw
            for hour, mw in enumerate(message.mw, hour_number(message.hour)):
                if mw:
                    to_reverse_kw[hour, is_undoing] = to_reverse_kw.get(
                        (hour, is_undoing), 0
                    ) + to_kw(mw)
            self._to_reverse[step] = None
            if not message.done:
                return
        step.open_ids.remove(key[1])
        del self._bids[key]
        self._forget_if_over(step)

    def reversals(self, first_open_hour: int) -> list[Submit]:
        """Bid the other way all that has traded since the last call."""
        submits = []
        for step in self._to_reverse:
            own, first = step.bid.legs[0], hour_number(step.bid.hour)
            assert isinstance(own, Energy)
            for (hour, is_undoing), kw in step.to_reverse_kw.items():
                if hour >= first_open_hour:
                    leg = Energy(_OTHER_SIDE[own.side], own.zone) if is_undoing else own
                    limit = self._limit(step, hour - first, is_undoing)
                    start, mw = hour_start(hour), kw / KW_PER_MW
                    bid = Bid(self._next_id(step), (leg,), start, mw, limit, "gtc")
                    submits.append(Submit(step.participant, bid))
            step.to_reverse_kw.clear()
            self._forget_if_over(step)
        self._to_reverse.clear()
        return submits

    def _limit(self, step: _Step, column: int, is_undoing: bool) -> float:
        """Within a fee of its price, a step is worth neither trading nor undoing. With no fee the
        two must still not meet, or it would trade with itself for ever."""
        price = step.bid.price[column] if isinstance(step.bid.price, list) else step.bid.price
        assert price is not UNSET
        margin = -max(self._fee_cents, 1) if is_undoing else self._fee_cents
        return (to_cents(price) - price_sign(step.bid.legs) * margin) / CENTS_PER_USD

    def _next_id(self, step: _Step) -> str:
        step.open_ids.append(bid_id := f"{step.bid.id}/{next(self._numbers)}")
        self._bids[step.participant, bid_id] = step
        return bid_id

    def _forget_if_over(self, step: _Step) -> None:
        if not (step.open_ids or step.to_reverse_kw):
            self._steps[key := (step.participant, step.bid.id)].remove(step)
            if not self._steps[key]:
                del self._steps[key]
