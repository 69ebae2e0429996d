"""What the code around the core may read of a market. Nothing here changes it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from exchange.core.base.commands import GridEpoch
from exchange.core.book.bids import HourBid
from exchange.core.parts import MarketParts
from exchange.core.real_time.closed_hour import Shortage
from exchange.core.views.account import closed_positions_mw, holdings, positions_mw, remainder
from exchange.protocol.amendments import RulesFrom
from exchange.protocol.base.hours import hour_start, interval_number, interval_start
from exchange.protocol.base.names import RESERVED_MARK
from exchange.protocol.base.units import CENTS_PER_USD, MILLICENTS_PER_USD, IntArray
from exchange.protocol.grid_tables import GridTables
from exchange.protocol.messages import Account, Role
from exchange.protocol.operator_orders import Amend, LastingOrder
from exchange.protocol.real_time import Dispatched
from exchange.protocol.requests import Energy
from exchange.protocol.resources import Resource
from exchange.protocol.rules import Rules
from iso.interval import Imbalance

_MOST = 2**31 - 1


class Frame(NamedTuple):
    """A round's posted prices and surplus, small enough to keep many of. `values` has cents and
    then surplus kW, each by zone and by hour from `first`."""

    seq: int
    time: datetime
    first: int
    values: NDArray[np.int32]


@dataclass(frozen=True)
class MarketCopy:
    """What the ISO's desk knows of the market, copied so that its work can run on another thread.

    `time` is None before the first round. Positions and own loads are by participant and zone.
    `referenced` are the hours that have a reference case. `now` is the market's clock."""

    time: datetime | None
    open_hours: range
    orders: dict[str, LastingOrder]
    epochs: tuple[GridEpoch, ...]
    referenced: frozenset[int]
    positions_kw: dict[tuple[str, str], IntArray]
    own_load_kw: dict[tuple[str, str], IntArray]
    resources: dict[str, Resource]
    registrars: dict[str, str]
    now: datetime
    amendments: tuple[Amend, ...]
    rules: list[RulesFrom]


class MarketStatus:
    """The facts of a market that a server, the ISO's desk or a report needs."""

    def __init__(self, parts: MarketParts) -> None:
        self._parts = parts
        self._forward = parts.forward

    @property
    def zones(self) -> Mapping[str, int]:
        """Each zone's row in the arrays."""
        return self._forward.grids.zones

    @property
    def resources(self) -> Mapping[str, Resource]:
        return self._forward.registry.resources

    @property
    def orders(self) -> Mapping[str, LastingOrder]:
        """The operator's orders that are in force, by id."""
        return self._parts.operator_orders.orders

    @property
    def amendments(self) -> Sequence[Amend]:
        return self._parts.amendments.made

    @property
    def first_grid(self) -> GridTables | None:
        """The rated grid that the market began with. Only a server's market is given it."""
        return self._parts.amendments.first_grid

    @property
    def amended_rules(self) -> Rules:
        """The rules once every amendment has come into force."""
        return self._forward.rules.timeline[-1].rules

    @property
    def is_halted(self) -> bool:
        """Whether the whole market is."""
        return self._parts.halts.is_total

    @property
    def fault(self) -> str:
        """Why the market is on hold, if it is."""
        return self._parts.halts.fault

    @property
    def last_dispatch(self) -> Dispatched | None:
        return self._parts.dispatcher.last

    @property
    def open_traded_kw(self) -> int:
        """Summed over the zones and the open hours."""
        return int(self._forward.booking.traded_kw.sum())

    @property
    def cash_imbalance_usd(self) -> float:
        return self._forward.booking.ledger.imbalance() / MILLICENTS_PER_USD

    def cash_usd(self) -> dict[str, float]:
        """Of each participant that has traded or holds an open bid, sorted by name."""
        booking, ledger = self._forward.booking, self._forward.booking.ledger
        names = {name for name, _ in (*ledger.open.rows, *booking.positions.rows)}
        names.update(ledger.settled, (x.participant for x in booking.open_bids.in_order()))
        traders = sorted(name for name in names if not name.startswith(RESERVED_MARK))
        return {name: ledger.balance(name) / MILLICENTS_PER_USD for name in traders}

    def knows(self, participant: str) -> bool:
        """Whether it has traded, holds an open bid or is halted."""
        forward, halted = self._forward, self._parts.halts.in_force
        has_traded = participant in forward.booking.fills
        return has_traded or forward.open_bids.has_any(participant) or participant in halted

    def open_bids(self, participant: str | None = None) -> int:
        """How many one participant has, or all together."""
        bids = self._forward.open_bids
        return bids.count() if participant is None else len(bids.of(participant))

    def open_strips(self, participant: str) -> int:
        return self._forward.open_bids.strips[participant]

    def waiting(self, participant: str) -> int:
        """How many of its schedules and purchases of rights wait for the end of the round."""
        return len(self._forward.waiting_ids(participant))

    def rights_held(self, participant: str) -> int:
        return sum(holder == participant for holder, _ in self._parts.rights.held)

    def limit_prices(self, participant: str) -> Iterator[tuple[Energy, float]]:
        """The rows of the public depth in which it has a resting bid."""
        for bid in self._forward.open_bids.of(participant):
            leg, *others = bid.leg_set.legs
            if bid.kind == "gtc" and not others and isinstance(leg, Energy):
                if isinstance(bid, HourBid):
                    cents = {bid.most_cents}
                else:
                    cents = set(bid.most_cents[bid.left_kw > 0].tolist())
                yield from ((leg, bid.leg_set.sign * x / CENTS_PER_USD) for x in cents)

    def frame(self) -> Frame:
        clock, both = self._parts.clock, [self._forward.prices.energy, self._parts.feed.surplus_kw]
        values = np.array(both).clip(-_MOST, _MOST).astype(np.int32)
        return Frame(clock.rounds, clock.time, clock.window.first, values)

    def copy(self) -> MarketCopy:
        forward, clock, zones = self._forward, self._parts.clock, list(self.zones)
        referenced = frozenset(forward.references.by_hour)
        # Only a reference case needs the schedules, and the first ones are made before any trade.
        positions_kw, own_load_kw = (
            {(who, zones[z]): kw for (who, z), kw in x.items()}
            for x in (forward.backing.schedules_kw() if referenced else ({}, {}))
        )
        return MarketCopy(
            time=clock.time if clock.rounds else None,
            open_hours=range(clock.window.first, clock.window.first + clock.window.hours),
            orders=dict(self.orders),
            epochs=forward.grids.epochs,
            referenced=referenced,
            positions_kw=positions_kw,
            own_load_kw=own_load_kw,
            resources=dict(self.resources),
            registrars=dict(forward.registry.registrars),
            now=clock.time,
            amendments=tuple(self.amendments),
            rules=forward.rules.timeline,
        )

    def shortages(self) -> dict[int, Shortage]:
        """By closed hour, the reserves that the backstop has yet to buy."""
        return {hour.number: hour.shortage for hour in self._parts.dispatcher.unprocured()}

    def imbalance(self, time: datetime) -> Imbalance | None:
        """The next interval to dispatch, if it has begun by then."""
        dispatcher = self._parts.dispatcher
        is_due = dispatcher.coming and dispatcher.next_interval <= interval_number(time)
        return dispatcher.imbalance() if is_due else None

    def hours_to_settle(self, time: datetime) -> list[int]:
        return self._parts.settlement.due(time)

    def account(self, participant: str, role: Role) -> Account:
        """Only a trader has one of its own, whatever has been traded under its name."""
        parts, forward, sees_all = self._parts, self._forward, role == "operator"
        first = forward.window.first
        participant = participant if role == "trader" else ""
        limited = parts.credit.participants() if sees_all else [participant] * (role == "trader")
        rights = [x for x in parts.rights.held.values() if sees_all or x.holder == participant]
        resources = (
            forward.registry.resources.values()
            if sees_all
            else forward.registry.owned_by(participant)
        )
        readers = forward.registry.readers
        unsettled = [parts.dispatcher.hours[hour] for hour in sorted(parts.settlement.unsettled)]
        return Account(
            hour_start(first),
            positions_mw(participant, forward),
            forward.booking.ledger.balance(participant) / MILLICENTS_PER_USD,
            forward.booking.fills[participant],
            [remainder(bid, first) for bid in forward.open_bids.of(participant)],
            list(map(parts.rights.describe, rights)),
            [holdings(resource, forward, parts.services, unsettled) for resource in resources],
            interval_start(parts.dispatcher.metered.start),
            list(parts.operator_orders.orders.values()) if sees_all else [],
            closed_positions_mw(participant, forward),
            [
                x
                for who, x in parts.halts.in_force.items()
                if sees_all or who in (None, participant)
            ],
            [parts.credit.describe(who) for who in limited if parts.credit.is_listed(who)],
            parts.amendments.made if sees_all else [],
            readers={x.name: readers[x.name] for x in resources if x.name in readers},
            meters=[self.resources[x] for x, who in readers.items() if who == participant != ""],
        )
