"""Checks a bid's terms and converts them to integers. `intake.py` runs this and the other
checks."""

import numpy as np
from msgspec import UNSET

from exchange.core.base.fields import (
    PRICE,
    Measure,
    check_zones_exist,
    megawatts,
    open_hour,
    strip_span,
)
from exchange.core.base.rule_book import RuleBook
from exchange.core.base.window import Window
from exchange.core.book.bids import NO_LIMIT, AnyBid, HourBid, LegSet, StripBid
from exchange.core.grid.topology import Grids, Route
from exchange.protocol.base.names import name_fault
from exchange.protocol.base.units import BoolArray, IntArray
from exchange.protocol.messages import Refused
from exchange.protocol.requests import Bid, Energy, Leg, Service, Transmission, price_sign


def read_legs(legs: tuple[Leg, ...], grids: Grids) -> LegSet:
    if not 1 <= len(legs) <= 3:
        raise Refused("invalid_legs", "legs", "a bid has one, two or three legs")
    route = None
    for i, leg in enumerate(legs):
        if isinstance(leg, Service):
            raise Refused("invalid_legs", "legs", "a bid for a service has one leg")
        if isinstance(leg, Transmission):
            if route is not None:
                raise Refused("invalid_legs", f"legs[{i}]", "a bid has one transmission leg")
            route = read_route(leg.source, leg.sink, f"legs[{i}].", grids)
    if route is None and len(legs) > 1:
        raise Refused("invalid_legs", "legs", "a joint bid needs a transmission leg")

    zones: dict[str, int] = {}
    for i, leg in enumerate(legs):
        if not isinstance(leg, Energy):
            continue
        if leg.side not in ("buy", "sell"):
            raise Refused("invalid_legs", f"legs[{i}].side", "must be buy or sell")
        if leg.side in zones:
            raise Refused("invalid_legs", f"legs[{i}]", f"only one leg can {leg.side} energy")
        zone = zones[leg.side] = read_zone(leg.zone, f"legs[{i}].zone", grids)
        if route is not None and zone != route[leg.side == "sell"]:
            reason = "a joint bid buys where its transmission starts and sells where it ends"
            raise Refused("invalid_legs", f"legs[{i}].zone", reason)
    return LegSet(legs, price_sign(legs), zones.get("buy"), zones.get("sell"), route)


def read_route(source: str, sink: str, prefix: str, grids: Grids) -> Route:
    route = read_zone(source, f"{prefix}from", grids), read_zone(sink, f"{prefix}to", grids)
    if source == sink:
        raise Refused("invalid_legs", f"{prefix}to", "transmission must end in another zone")
    if not any(grids.at(epoch.hour).connects(*route) for epoch in grids.epochs):
        raise Refused("invalid_legs", f"{prefix}to", f"no line joins {source} to {sink}")
    return route


def read_zone(name: str, field: str, grids: Grids) -> int:
    zones = dict.fromkeys(zone for epoch in grids.epochs for zone in epoch.grid.zones)
    if name not in zones:
        reason = f"there is no zone {name!r:.70}; the zones are {', '.join(zones):.200}"
        raise Refused("unknown_zone", field, reason)
    return grids.zones[name]


class Admission:
    """The check of a bid's terms: its legs, hours, quantities and prices."""

    def __init__(self, rules: RuleBook, grids: Grids, window: Window) -> None:
        self._grids = grids
        self._window = window
        self._epochs = grids.epochs
        self._leg_sets: dict[tuple[Leg, ...], LegSet] = {}
        self._rules = rules
        self._mw = megawatts("mw", 0, rules.now.max_bid_mw)

    def read(self, participant: str, bid: Bid, arrival: int) -> AnyBid:
        leg_set, hour = self._leg_set(bid.legs), open_hour(bid.hour, self._window)
        mw, price = bid.mw, bid.price
        check_kind(bid)
        if self._mw.high != self._rules.now.max_bid_mw:
            self._mw = megawatts("mw", 0, self._rules.now.max_bid_mw)
        if bid.curve is not UNSET:
            raise Refused("invalid_curve", "curve", "only a sale of reserves has a dispatch curve")
        counterparty = None if bid.counterparty is UNSET else bid.counterparty
        if counterparty is not None:
            _check_trade(participant, counterparty, bid, leg_set, self._rules.now.edition)
        all_or_none = bid.all_or_none or counterparty is not None
        zones_vary = len(self._epochs) > 1

        if isinstance(mw, list) or isinstance(price, list) or leg_set.route or all_or_none:
            left_kw, most_cents = read_strip(bid, hour, leg_set.sign, self._mw, self._window)
            if zones_vary:
                self._check_zones(leg_set, left_kw > 0)
            live_kw = self._window.zeros()
            flat = None if isinstance(price, list) else most_cents.item(hour - self._window.first)
            return StripBid(
                participant, bid.id, arrival, leg_set, bid.kind,
                left_kw, most_cents, live_kw, all_or_none, counterparty, flat,
            )  # fmt: skip
        kw = self._mw.one(mw)
        if not kw:
            raise Refused("invalid_quantity", "mw", "must be more than zero")
        if zones_vary:
            self._check_zones(leg_set, np.arange(self._window.hours) == hour - self._window.first)
        most = NO_LIMIT if price is UNSET else leg_set.sign * PRICE.one(price)
        return HourBid(participant, bid.id, arrival, leg_set, bid.kind, hour, kw, most)

    def _leg_set(self, legs: tuple[Leg, ...]) -> LegSet:
        if self._epochs is not self._grids.epochs:
            self._epochs = self._grids.epochs
            self._leg_sets.clear()
        leg_set = self._leg_sets.get(legs)
        if leg_set is None:
            leg_set = self._leg_sets[legs] = read_legs(legs, self._grids)
        return leg_set

    def _check_zones(self, leg_set: LegSet, hours: BoolArray) -> None:
        exists = self._grids.connects(*(leg_set.route or (leg_set.zone, leg_set.zone)))
        check_zones_exist(hours & ~exists, "legs", self._window)


def check_kind(bid: Bid) -> None:
    if bid.price is UNSET and bid.kind == "gtc":
        raise Refused("invalid_price", "price", "a good-until-cancelled bid needs a price")
    if bid.price is not UNSET and bid.kind == "market":
        raise Refused("invalid_price", "price", "a bid at the market takes no price")


def read_strip(
    bid: Bid, hour: int, sign: int, mw: Measure, window: Window
) -> tuple[IntArray, IntArray]:
    """Its kW, and the most that it pays."""
    length = len(bid.mw) if isinstance(bid.mw, list) else 1
    span = strip_span(hour, length, "mw", window)
    left_kw = window.spread(mw.hourly(bid.mw, length), span)
    if not np.count_nonzero(left_kw):
        raise Refused("invalid_quantity", "mw", "must be more than zero in some hour")
    if bid.price is UNSET:
        return left_kw, window.spread(NO_LIMIT, span)
    cents = PRICE.hourly(bid.price, length)
    return left_kw, window.spread(cents if sign > 0 else -cents, span)


def _check_trade(
    participant: str, counterparty: str, bid: Bid, leg_set: LegSet, edition: int
) -> None:
    fault = "is yourself" if counterparty == participant else name_fault(counterparty, edition)
    if fault:
        raise Refused("invalid_counterparty", "counterparty", fault)
    if leg_set.route is not None:
        raise Refused("invalid_legs", "legs", "a trade with a counterparty has one energy leg")
    if bid.kind != "market":
        reason = "a trade with a counterparty has no price, so its kind is market"
        raise Refused("invalid_price", "kind", reason)
