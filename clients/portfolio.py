"""A participant's positions, cash, bids and resources, kept up to date from its messages."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

import numpy as np

from exchange.protocol.base.history import PositionHistory
from exchange.protocol.base.hours import HOUR, hour_number, shift
from exchange.protocol.base.units import IntArray, to_kw_array, to_millicents
from exchange.protocol.messages import (
    Accepted,
    Account,
    Curtailed,
    Ended,
    Error,
    Fill,
    Halted,
    Limits,
    Message,
    Obligation,
    Payout,
    Private,
    ResourceNotice,
    Resumed,
    Right,
    Scheduled,
)
from exchange.protocol.real_time import (
    Holdings,
    Instruction,
    Recalled,
    Registered,
    ResourceSchedule,
    Tripped,
)
from exchange.protocol.requests import Bid, BuyRight, Energy, Schedule, Service
from exchange.protocol.resource_requests import ResourceRequest
from exchange.protocol.statements import Statement

Status = Literal["sent", "open", "filled", "rejected", "withdrawn", "closed", "refused", "done"]
# Built once, since every message of every bot is tested against them.
_MOVES_CASH = Fill | Scheduled | Curtailed | Payout | Recalled | Statement
_BIDS = Bid | Schedule | BuyRight
_ANSWERS = Accepted | Ended | Error
_HAS_TICKET = Fill | Scheduled | Right


class ResourceState:
    """A resource's registration, sales and schedules. `sold_kw` is by (service, self-provided)."""

    def __init__(self, holdings: Holdings, hours: int) -> None:
        self.resource = holdings.resource
        self.reset(holdings, hours)

    def reset(self, holdings: Holdings, hours: int) -> None:
        # Bots take a new object for a new registration.
        if holdings.resource != self.resource:
            self.resource = holdings.resource
        self.must_run_kw = to_kw_array(holdings.must_run_mw or np.zeros(hours))
        self.sold_kw: defaultdict[tuple[str, bool], IntArray] = defaultdict(
            lambda: np.zeros(hours, dtype=np.int64)
        )
        for own, by_service in ((False, holdings.sold_mw), (True, holdings.self_provided_mw)):
            self.sold_kw.update({(x, own): to_kw_array(mw) for x, mw in by_service.items()})
        self.stored = holdings.stored
        self.trips = {trip.id: trip for trip in holdings.trips}
        self.schedules = {schedule.hour: schedule for schedule in holdings.schedules}
        self.instructions = {instruction.time: instruction for instruction in holdings.instructions}

    def take(self, notice: Tripped | ResourceSchedule | Instruction) -> None:
        if isinstance(notice, Tripped):
            self.trips[notice.id] = notice
        elif isinstance(notice, ResourceSchedule):
            self.schedules[notice.hour] = notice
        else:
            self.instructions[notice.time] = notice

    def roll(self, hours: int) -> None:
        for kw in (self.must_run_kw, *self.sold_kw.values()):
            shift(kw, hours)

    def forget(self, delivering: datetime) -> None:
        """Keep the hour before the one now being delivered, whose meters are still to be read."""
        since = delivering - HOUR
        self.schedules = {hour: x for hour, x in self.schedules.items() if hour >= since}
        self.instructions = {time: x for time, x in self.instructions.items() if time >= since}
        self.trips = {k: x for k, x in self.trips.items() if x.until is None or x.until > since}


@dataclass(slots=True, eq=False)
class Ticket:
    """A bid and what has become of it. A bid that ended unfilled may still have some `fills`.

    For a balanced schedule or a right, `receipt` says what the ISO accepted. A request that is no
    bid is `done` once it is accepted.
    """

    bid: Bid | Schedule | BuyRight | ResourceRequest
    status: Status = "sent"
    fills: list[Fill] = field(default_factory=list)
    error: Error | None = None
    receipt: Scheduled | Right | None = None
    # For the library's own use: told of each answer, once the portfolio has taken it in.
    watcher: Callable[[object], None] | None = field(default=None, repr=False)
    # Also for the library: its withdrawal has been sent, and not refused.
    is_leaving: bool = field(default=False, repr=False)

    @property
    def can_fill(self) -> bool:
        return self.status in ("sent", "open")

    @property
    def filled_mwh(self) -> float:
        """For a balanced schedule, the load that was accepted."""
        strips = [fill.mw for fill in self.fills]
        if isinstance(self.receipt, Scheduled):
            strips += self.receipt.load_mw.values()
        return round(sum(map(sum, strips)), 3)


class Portfolio:
    """A participant's positions, cash, tickets and resources."""

    def __init__(self, name: str, account: Account, hours: int) -> None:
        self._name = name
        self._hours = hours
        self.tickets = {bid.id: Ticket(bid, "open") for bid in account.open_bids}
        self.resources: dict[str, ResourceState] = {}
        self.reset(account)

    def reset(self, account: Account) -> None:
        """Take all but the tickets, which only their own messages can bring up to date."""
        hours = self._hours
        self.positions_kw: defaultdict[str, IntArray] = defaultdict(
            lambda: np.zeros(hours, dtype=np.int64)
        )
        for zone, mw in account.positions_mw.items():
            self.positions_kw[zone] = to_kw_array(mw)
        self.closed_positions = defaultdict(
            PositionHistory,
            {zone: PositionHistory(x) for zone, x in account.closed_positions_mw.items()},
        )
        self.cash_millicents = to_millicents(account.cash_usd)
        self.rights = list(account.rights)
        self.halts = {x.participant: x for x in account.halts}
        self.limits = next((x for x in account.limits if x.participant == self._name), None)
        earlier, self.resources = self.resources, {}
        for holdings in account.resources:
            if state := earlier.get(holdings.resource.name):
                state.reset(holdings, hours)
            self.resources[holdings.resource.name] = state or ResourceState(holdings, hours)
        self._first_hour = account.first_hour
        # An hour's rights and obligations are sent just before the round that opens it.
        self._early: list[Fill | Obligation | Recalled] = []

    def roll(self, first_hour: datetime) -> None:
        """Drop the hours before `first_hour`."""
        if first_hour > self._first_hour:
            closed = (first_hour - self._first_hour) // HOUR
            for zone, kw in self.positions_kw.items():
                for hour, last_kw in enumerate(kw[:closed].tolist(), hour_number(self._first_hour)):
                    self.closed_positions[zone].record(hour, last_kw)
                shift(kw, closed)
            for state in self.resources.values():
                state.roll(closed)
            opened = self._hours - closed
            self._first_hour = first_hour
            self.rights = [x for x in self.rights if x.hours > (first_hour - x.hour) // HOUR]
            early, self._early = self._early, []
            for message in early:
                self._hold(message, max(opened, 0))

    def apply(self, message: Private) -> None:
        if isinstance(message, _ANSWERS):
            self._follow(message)
            return
        if isinstance(message, _MOVES_CASH):
            self.cash_millicents += to_millicents(message.cash_usd)
        if isinstance(message, Fill):
            self._hold(message, 0)
        elif isinstance(message, ResourceNotice):
            self._note(message)
        elif isinstance(message, Scheduled):
            for zone, mw in message.load_mw.items():
                bought_kw = to_kw_array(mw) - to_kw_array(message.supply_mw[zone])
                start = (message.hour - self._first_hour) // HOUR
                self.positions_kw[zone][start : start + len(mw)] += bought_kw
        elif isinstance(message, Right):
            self.rights.append(message)
        elif isinstance(message, Halted):
            self.halts[message.participant] = message
        elif isinstance(message, Resumed):
            self.halts.pop(message.participant, None)
        elif isinstance(message, Limits):
            self.limits = message
        if isinstance(message, _HAS_TICKET):
            self._follow(message)

    def follow(self, message: Message) -> None:
        """Bring a ticket up to date, with a message that the account already includes."""
        if isinstance(message, _ANSWERS | _HAS_TICKET):
            self._follow(message)

    def _note(self, notice: ResourceNotice) -> None:
        if isinstance(notice, Obligation | Recalled):
            self._hold(notice, 0)
        elif not isinstance(notice, Registered):
            # It may have passed to another owner since its hour closed.
            if state := self.resources.get(notice.resource):
                state.take(notice)
        elif (resource := notice.resource).participant != self._name:
            self.resources.pop(resource.name, None)
        elif resource.name in self.resources:
            self.resources[resource.name].resource = resource
        else:
            empty = Holdings(resource, [], [], [], {}, {}, [], [], [], [])
            self.resources[resource.name] = ResourceState(empty, self._hours)

    def _follow(self, message: Accepted | Ended | Error | Fill | Scheduled | Right) -> None:
        # The participant's other connections have bids that this one knows nothing of.
        ticket = self.tickets.get(message.id or "")
        if ticket is None:
            return
        if isinstance(message, Accepted):
            ticket.status = "open" if isinstance(ticket.bid, _BIDS) else "done"
        elif isinstance(message, Ended):
            ticket.status = message.reason
        elif isinstance(message, Fill):
            ticket.fills.append(message)
            if message.done:
                ticket.status = "filled"
        elif isinstance(message, Scheduled | Right):
            ticket.receipt = message
            if isinstance(message, Right) or message.done:
                ticket.status = "filled"
        elif ticket.status == "sent":
            ticket.status, ticket.error = "refused", message
        else:
            ticket.is_leaving = False
        if not ticket.can_fill:
            del self.tickets[ticket.bid.id]
        if watcher := ticket.watcher:
            # A ticket that has ended must not keep itself alive through its watcher.
            ticket.watcher = watcher if ticket.can_fill else None
            watcher(message)

    def _hold(self, message: Fill | Obligation | Recalled, from_column: int) -> None:
        """Take in the message's open hours from `from_column` on, and keep it for any later."""
        start, kw = (message.hour - self._first_hour) // HOUR, to_kw_array(message.mw)
        span = slice(start, start + len(kw))
        if span.stop > self._hours:
            self._early.append(message)
        if start < from_column or span.stop > self._hours:
            span = slice(max(start, from_column), min(span.stop, self._hours))
            if span.start >= span.stop:
                return
            kw = kw[span.start - start : span.stop - start]
        if isinstance(message, Obligation):
            if state := self.resources.get(message.resource):
                state.must_run_kw[span] = kw
            return
        if isinstance(message, Recalled):
            state = self.resources[message.resource]
            state.sold_kw[message.service, message.self_provided][span] -= kw
            return
        held: defaultdict[str, int] = defaultdict(int)
        for leg in message.legs:
            if isinstance(leg, Service):
                sold_kw = self.resources[leg.resource].sold_kw[leg.service, leg.self_provided]
                sold_kw[span] += kw if leg.side == "sell" else -kw
            elif isinstance(leg, Energy):
                held[leg.zone] += 1 if leg.side == "buy" else -1
            else:
                held[leg.source] -= 1
                held[leg.sink] += 1
        for zone, sign in held.items():
            if sign:
                position_kw = self.positions_kw[zone][span]
                position_kw += kw if sign == 1 else sign * kw
