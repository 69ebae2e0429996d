"""Finds plants that keep back MW which they offer in other hours for much less.

The exchange knows no costs. But a plant that takes prices offers no less as the price rises, so
its own bids in other hours show what it would have offered in this one.
"""

from collections import deque
from collections.abc import Iterator

import numpy as np
from msgspec import Struct

from exchange.core.base.part import Part
from exchange.core.market import Market
from exchange.core.views.surveillance import OfferedSupply
from exchange.monitor.alerts import Withholding
from exchange.monitor.sizes import Sizes
from exchange.protocol.base.hours import hour_start
from exchange.protocol.base.units import CENTS_PER_USD, KW_PER_MW
from exchange.protocol.resources import Resource

_MEMORY_HOURS = 168
# One hour, on either side of the comparison, may be a bid that came late.
_LEAST_HOURS = 3
_LEAST_RISE_CENTS, _LEAST_RISE_SHARE = CENTS_PER_USD, 0.03
_LEAST_PLANT_SHARE = 0.1


def follows_each_hours_price(resource: Resource) -> bool:
    """Only such plants are judged. Wind and sun come and go unseen, water and storage are saved
    for better hours, and a unit with a minimum load weighs a start against a whole run."""
    plans_ahead = resource.hydro or resource.energy_limited or resource.min_mw > 0
    return resource.kind == "generator" and not plans_ahead


class _OfferHistory:
    """One participant's recent offers in one zone, and the latest findings against them."""

    def __init__(self) -> None:
        # Of closed hours: what a MWh earned in cents, and the kW that were freely offered.
        self.offers: deque[tuple[int, int]] = deque(maxlen=_MEMORY_HOURS)
        self.findings: deque[tuple[int, Withholding]] = deque(maxlen=_LEAST_HOURS)


class _SavedHistory(Struct):
    """An offer history in a checkpoint."""

    participant: str
    zone: int
    offers: list[tuple[int, int]]
    findings: list[tuple[int, Withholding]]


class WithholdingWatch(Part[list[_SavedHistory]]):
    """The watch that compares each closing hour's offers with the plant's others."""

    def __init__(self, market: Market) -> None:
        self._market = market
        self._histories: dict[tuple[str, int], _OfferHistory] = {}

    def save(self) -> list[_SavedHistory]:
        histories = self._histories.items()
        return [
            _SavedHistory(who, zone, [*x.offers], [*x.findings]) for (who, zone), x in histories
        ]

    def restore(self, saved: list[_SavedHistory]) -> None:
        for x in saved:
            history = self._histories[x.participant, x.zone] = _OfferHistory()
            history.offers += x.offers
            history.findings += x.findings

    def alerts(self, participant: str, sizes: Sizes) -> Iterator[Withholding]:
        """Call as the first open hour is about to close."""
        market, hour = self._market.surveillance, self._market.window.first
        by_zone = market.resources_by_zone(participant)
        # A position is the owner's, and cannot be told apart by resource.
        if not all(follows_each_hours_price(x) for peers in by_zone.values() for x in peers):
            return
        for zone, peers in by_zone.items():
            history = self._histories.setdefault((participant, zone), _OfferHistory())
            supply = market.supply(peers, zone)
            if finding := self._judge(participant, zone, supply, history, sizes):
                history.findings.append((hour, finding))
                recent = [x for when, x in history.findings if when > hour - _MEMORY_HOURS]
                if len(recent) == _LEAST_HOURS:
                    yield from recent
            history.offers.append((int(supply.cents[0]), int(supply.freely_kw[0])))

    def _judge(
        self, who: str, zone: int, supply: OfferedSupply, history: _OfferHistory, sizes: Sizes
    ) -> Withholding | None:
        cents, offered_kw = int(supply.cents[0]), supply.offered_kw
        least_kw = min(_LEAST_PLANT_SHARE * sizes.plant_kw[who], sizes.material_kw)
        if supply.available_kw - offered_kw <= least_kw:
            return None
        cheap_cents = cents - max(_LEAST_RISE_CENTS, _LEAST_RISE_SHARE * abs(cents))
        enough_kw = offered_kw + least_kw
        is_evidence = (supply.cents <= cheap_cents) & (supply.freely_kw > enough_kw)
        others = [(x, kw) for x, kw in history.offers if kw > enough_kw and x <= cheap_cents]
        others += np.array([supply.cents, supply.freely_kw]).T[is_evidence].tolist()
        if len(others) < _LEAST_HOURS:
            return None
        largest = sorted(others, key=lambda offer: (-offer[1], offer[0]))[:_LEAST_HOURS]
        withheld_kw = min(largest[-1][1], supply.available_kw) - offered_kw
        hour = hour_start(self._market.window.first)
        return Withholding(
            participant=who,
            hours=(hour,),
            worst_hour=hour,
            mw=withheld_kw / KW_PER_MW,
            zone=list(self._market.status.zones)[zone],
            offered_mw=offered_kw / KW_PER_MW,
            price=cents / CENTS_PER_USD,
            other_price=max(x for x, _ in largest) / CENTS_PER_USD,
        )
