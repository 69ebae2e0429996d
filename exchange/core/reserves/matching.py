"""The end of a round in the service markets."""

from collections import defaultdict

import numpy as np

from exchange.core.accounts.ledger import RESERVES
from exchange.core.book.bids import ServiceBid
from exchange.core.forward.state import ForwardState
from exchange.core.reserves.awards import Awards, Product
from exchange.core.reserves.headroom import Headroom, Leeway, open_uses
from exchange.core.reserves.requirements import Required
from exchange.protocol.base.units import BoolArray, FloatArray, IntArray
from exchange.protocol.services import UPWARD


class Matching:
    """The match of service bids against the ISO's requirements. The ISO buys what it lacks,
    earliest bid first. A buy-back fills only where another seller takes its place or the ISO holds
    too much, so the swap costs the ISO nothing. The exception is a reserve that load needs as
    energy."""

    def __init__(
        self,
        forward: ForwardState,
        required: Required,
        awards: Awards,
        headroom: Headroom,
    ) -> None:
        self._required = required
        self._rules = forward.rules
        self._forward = forward
        self._awards = awards
        self._headroom = headroom
        self._leeways: dict[str, dict[str, Leeway]] = defaultdict(dict)

    def match(self, posted_cents: IntArray, cap_cents: IntArray) -> IntArray:
        """Return each market's net surplus."""
        required_kw = self._required.kw
        surplus_kw = self._awards.market_kw - required_kw
        by_market: defaultdict[int, list[ServiceBid]] = defaultdict(list)
        for bid in self._forward.service_bids.values():
            by_market[bid.market].append(bid)
        self._leeways.clear()
        for row, bids in sorted(by_market.items()):
            surplus_kw[row] = self._match(row, bids, required_kw[row], posted_cents[row])
        self._release(posted_cents, posted_cents >= cap_cents)
        return surplus_kw

    def _release(self, posted_cents: IntArray, is_capped: BoolArray) -> None:
        """Fill buy-backs that nobody replaces, slowest first, as far as load lacks energy.

        The service's price must be at its cap. The ISO has then looked for every other seller, and
        nobody can buy back cheaply so as to sell again at a price that its own going has raised."""
        forward = self._forward
        if not (is_capped := is_capped & self._rules.applies("reserve_release_share")).any():
            return
        is_dear = forward.prices.energy >= self._release_cents()
        supply_kw, demand_kw = forward.unmatched_kw()
        short_kw = ((demand_kw - supply_kw) * is_dear).sum(axis=0).clip(0)
        bids = (x for x in forward.service_bids.values() if x.leg.service in UPWARD)
        buy_backs = (x for x in bids if x.leg_set.sign > 0)
        for bid in sorted(buy_backs, key=lambda x: -UPWARD.index(x.leg.service)):
            cents, resource = posted_cents[bid.market], forward.registry.resources[bid.leg.resource]
            places = forward.registry.places(resource)
            is_useful = np.any([is_dear[zone] & hours for zone, hours in places], axis=0)
            kw = np.minimum(self._live_kw(bid, cents), self._awards.get(_product(bid)).kw)
            kw = np.minimum(kw, short_kw) * (is_useful & is_capped[bid.market])
            if np.count_nonzero(kw):
                self._fill(bid, kw, cents)
                short_kw -= kw

    def _release_cents(self) -> FloatArray:
        cents = self._rules.cents("price_cap").astype(np.float64)
        for span, rules in self._rules.spans:
            cents[span] *= rules.reserve_release_share or 0
        return cents

    def _match(
        self, row: int, bids: list[ServiceBid], required_kw: IntArray, cents: IntArray
    ) -> IntArray:
        held_kw, window = self._awards.market_kw[row], self._forward.window
        buy_backs: list[tuple[ServiceBid, IntArray]] = []
        leaving_kw: defaultdict[Product, IntArray] = defaultdict(window.zeros)
        for bid in bids:
            if bid.leg_set.sign > 0:
                product = _product(bid)
                own_kw = self._awards.get(product).kw - leaving_kw[product]
                kw = np.minimum(self._live_kw(bid, cents), own_kw)
                leaving_kw[product] += kw
                buy_backs.append((bid, kw))
        wanted_kw = required_kw + sum(leaving_kw.values())

        unsold_kw: defaultdict[str, IntArray] = defaultdict(window.zeros)
        for bid in sorted(
            (x for x in bids if x.leg_set.sign < 0), key=lambda x: not x.leg.self_provided
        ):
            live_kw = self._live_kw(bid, cents)
            if not np.count_nonzero(live_kw):
                continue
            # What a resource could not deliver must not push the price down.
            spare_kw = self._spare_kw(bid) - unsold_kw[bid.leg.resource]
            offered_kw = np.maximum(np.minimum(live_kw, spare_kw), 0)
            lacking_kw = self._own_need_kw(bid) if bid.leg.self_provided else wanted_kw - held_kw
            kw = np.maximum(np.minimum(offered_kw, lacking_kw), 0)
            if not (bid.all_or_none or bid.leg.self_provided):
                unsold_kw[bid.leg.resource] += offered_kw - kw
            if np.count_nonzero(kw) and bid.allows(kw):
                self._fill(bid, kw, cents)

        for bid, live_kw in buy_backs:
            if np.count_nonzero(kw := np.minimum(live_kw, held_kw - required_kw).clip(0)):
                self._fill(bid, kw, cents)
                wanted_kw = wanted_kw - kw
        surplus_kw: IntArray = held_kw + sum(unsold_kw.values()) - wanted_kw
        return surplus_kw

    def _live_kw(self, bid: ServiceBid, cents: IntArray) -> IntArray:
        live = (bid.leg_set.sign * cents <= bid.most_cents) | bid.leg.self_provided
        if not self._rules.now.pays_capacity(bid.leg.service):
            for step_kw, step_cents in bid.steps:
                live &= (step_cents <= cents) | (step_kw == 0)
        return bid.left_kw * live

    def _spare_kw(self, bid: ServiceBid) -> IntArray:
        resource = self._forward.registry.resources[bid.leg.resource]
        leeways = self._leeways[bid.participant]
        if resource.name not in leeways:
            uses = open_uses(self._forward, bid.participant)
            leeways[resource.name] = self._headroom.leeway(resource, uses)
        return self._headroom.spare_kw(resource, bid.leg.service, leeways[resource.name])

    def _own_need_kw(self, bid: ServiceBid) -> IntArray:
        """What the participant has yet to self-provide of its share of the requirement."""
        need_kw = self._required.share_kw(bid.market, bid.participant)
        for resource in self._forward.registry.owned_by(bid.participant):
            need_kw -= self._awards.get(_product(bid)._replace(resource=resource.name)).kw
        return need_kw

    def _fill(self, bid: ServiceBid, kw: IntArray, cents: IntArray) -> None:
        leg, booking = bid.leg, self._forward.booking
        paid = kw * cents * (self._rules.now.pays_capacity(leg.service) and not leg.self_provided)
        if bid.leg_set.sign < 0:
            self._awards.add(_product(bid), bid.take(kw), paid)
        else:
            self._awards.remove(_product(bid), kw)
            paid = -paid
        self._awards.pay(bid.participant, _product(bid), paid)
        booking.ledger.pay(RESERVES, bid.participant, "capacity", paid)
        self._leeways.pop(bid.participant, None)
        if booking.fill_service(bid, kw, cents, -int(paid.sum())):
            del self._forward.service_bids[bid.arrival]


def _product(bid: ServiceBid) -> Product:
    return Product(bid.leg.resource, bid.leg.service, bid.market, bid.leg.self_provided)
