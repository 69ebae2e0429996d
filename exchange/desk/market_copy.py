"""What the desk knows of the market: a copy, so that its work can run on another thread."""

from dataclasses import dataclass
from datetime import datetime

from exchange.core.base.commands import GridEpoch
from exchange.core.market import Market
from exchange.protocol.amendments import RulesFrom
from exchange.protocol.base.units import IntArray
from exchange.protocol.operator_orders import Amend, StandingOrder
from exchange.protocol.resources import Resource


@dataclass(frozen=True)
class MarketCopy:
    """`time` is None before the first round. Positions and own loads are by participant and zone.
    `referenced` are the hours that have a reference case. `now` is the market's clock."""

    time: datetime | None
    open_hours: range
    orders: dict[str, StandingOrder]
    periods: tuple[GridEpoch, ...]
    referenced: frozenset[int]
    positions_kw: dict[tuple[str, str], IntArray]
    own_load_kw: dict[tuple[str, str], IntArray]
    resources: dict[str, Resource]
    registrars: dict[str, str]
    now: datetime
    amendments: tuple[Amend, ...]
    rules: list[RulesFrom]


def standing(market: Market) -> MarketCopy:
    forward, first, zones = market.forward, market.window.first, list(market.forward.grids.zones)
    referenced = frozenset(forward.references.by_hour)
    # Only a reference case needs the schedules, and the first ones are made before any trade.
    positions_kw, own_load_kw = (
        {(who, zones[z]): kw for (who, z), kw in zip(table.rows, table.values.copy(), strict=True)}
        if referenced
        else {}
        for table in (forward.clearing.positions, forward.clearing.own_load)
    )
    return MarketCopy(
        market.time if market.rounds else None,
        range(first, first + market.window.hours),
        dict(market.orders),
        forward.grids.periods,
        referenced,
        positions_kw,
        own_load_kw,
        dict(forward.registry.resources),
        dict(forward.registry.registrars),
        market.time,
        tuple(market.amendments.made),
        forward.rules.timeline,
    )
