"""The market: one deterministic state machine behind the server, the simulator and replay."""

from datetime import UTC, datetime
from typing import Any

import msgspec
import numpy as np

from exchange.core.accounts.invariants import check_closed_hour
from exchange.core.base.commands import (
    EVERYONE,
    ISO,
    Backstop,
    Command,
    Disconnect,
    Enact,
    EndRound,
    Event,
    Forecast,
    Hold,
    Meter,
    Miss,
    Obligations,
    OwnSteps,
    PostGrids,
    Posting,
    RateGrid,
    RealTimeCommand,
    Release,
    Requirements,
    Setup,
    Submit,
)
from exchange.core.base.fields import read_hour
from exchange.core.base.part import Part
from exchange.core.closing import curtail, final_schedule
from exchange.core.forward.matching import match_round
from exchange.core.parts import MarketParts
from exchange.core.pricing.price_rules import FindRule, no_rules
from exchange.core.real_time.handover import closed_hour, deliveries
from exchange.core.settlement.forward import forward_lines
from exchange.core.status import MarketStatus
from exchange.core.views.surveillance import Surveillance
from exchange.protocol.base.hours import hour_number, hour_start
from exchange.protocol.base.units import CENTS_PER_USD
from exchange.protocol.messages import Account, Error, Refused, Role, Snapshot, Welcome
from exchange.protocol.requests import PROTOCOL_VERSION, GetStatements
from exchange.protocol.rules import Rules
from exchange.protocol.statements import Statements
from iso.interval import Dispatch
from iso.schedule import Reference


class Market:
    """The whole market. Commands go to `apply`, and `status` and `surveillance` read it.

    One that is not `watched` saves what only readers need: its rounds carry no changes, and its
    statements name no fills. Its state is the same."""

    def __init__(
        self, setup: Setup, find_rule: FindRule = no_rules, *, watched: bool = True
    ) -> None:
        self._events: list[Event] = []
        self._parts = parts = MarketParts(setup, find_rule, self._events)
        self._clock = parts.clock
        self._watched = parts.forward.booking.trace.is_kept = watched
        self.setup = setup
        self.window = parts.clock.window
        self.status = MarketStatus(parts)
        self.surveillance = Surveillance(
            parts.forward, parts.services, parts.dispatcher, parts.halts
        )

    def parts(self) -> dict[str, Part[Any]]:
        """All that a checkpoint holds, in the order in which it is restored."""
        return self._parts.by_name

    @property
    def time(self) -> datetime:
        return self._clock.time

    @property
    def rounds(self) -> int:
        return self._clock.rounds

    @property
    def rules(self) -> Rules:
        """Those of the first open hour."""
        return self._parts.forward.rules.now

    @property
    def is_still(self) -> bool:
        """Whether rounds would change nothing until the next command, or `next_due`."""
        return self._clock.is_still

    @property
    def next_due(self) -> datetime:
        """When time alone next changes the market: at a gate, or as a price may climb further."""
        if self._parts.halts.fault:
            return datetime.max.replace(tzinfo=UTC)
        gate, due = self.rules.gate_closure(self.window.first), self._parts.pricing.guards.due
        return gate if due is None or self._parts.halts.is_total else min(gate, due)

    @property
    def steps_taken(self) -> OwnSteps | None:
        """What a user's price rule gave in the last round, for the journal to keep."""
        return self._parts.steps.taken

    def apply(self, command: Command) -> list[Event]:
        """Carry out a command. A refused request gives one Error and changes nothing."""
        parts, clock = self._parts, self._clock
        if isinstance(command, Submit):
            try:
                parts.intake.submit(command.participant, command.request, clock.time)
            except Refused as refusal:
                return [(command.participant, refusal.answer(command.request.id))]
            clock.is_still = False
        elif isinstance(command, Meter):
            try:
                parts.intake.meter(command.operator, command.request)
            except Refused as refusal:
                return [(command.operator, refusal.answer(command.request.id))]
        elif isinstance(command, EndRound):
            parts.steps.begin_round(command.steps)
            self._end_round(command.time)
        elif isinstance(command, Enact):
            parts.operator_orders.enact(command.operator, command.order)
            clock.is_still = False
        elif isinstance(command, Disconnect):
            parts.intake.withdraw_all(command.participant)
            clock.is_still = False
        elif isinstance(command, RealTimeCommand):
            self._operate(command)
        elif isinstance(command, Hold):
            parts.halts.hold(command.reason)
        elif isinstance(command, Release):
            parts.halts.fault = ""
        elif isinstance(command, RateGrid):
            parts.amendments.first_grid = command.grid
        else:
            self._post(command)
        events = self._events.copy()
        self._events.clear()
        parts.credit.notice(events)
        return events

    def greet(self, participant: str, role: Role = "trader") -> tuple[Welcome, Snapshot, Account]:
        return self.welcome(participant, role), self.snapshot(), self.account(participant, role)

    def welcome(self, participant: str, role: Role) -> Welcome:
        later = self._parts.forward.rules.upcoming()[1:]
        return Welcome(
            PROTOCOL_VERSION, participant, role, self.rules, self.setup.services, later_rules=later
        )

    def snapshot(self) -> Snapshot:
        """Of the public feed, in which a trader's request shows only once its round has ended."""
        if not self._watched:
            self._parts.feed.publish(self.time)
        return self._parts.feed.snapshot(self._parts.dispatcher.last)

    def account(self, participant: str, role: Role = "trader") -> Account:
        return self.status.account(participant, role)

    def statements(
        self, participant: str, role: Role, request: GetStatements
    ) -> Statements | Error:
        """An operator gets everyone's."""
        try:
            first = read_hour(request.hour)
        except Refused as refusal:
            return refusal.answer(request.id)
        settlement, whose = self._parts.settlement, None if role == "operator" else participant
        found = settlement.find(whose, range(first, first + request.hours))
        kept_from = hour_start(settlement.kept_from() or self.window.first)
        return Statements(request.id, found, kept_from)

    def state_hash(self) -> str:
        """A digest of the closed hours and of all that decides what the market does next."""
        return self._parts.state_hash()

    def _operate(self, command: RealTimeCommand) -> None:
        parts = self._parts
        if isinstance(command, Dispatch):
            parts.dispatcher.record(command)
        elif isinstance(command, Backstop):
            parts.dispatcher.procure(command)
        elif isinstance(command, Miss):
            parts.dispatcher.miss(command.time)
        else:
            for hour in command.hours:
                parts.settlement.settle(hour_number(hour))
            parts.settlement.forget(self.time)
            parts.operator_orders.drop_expired()

    def _post(self, command: Posting) -> None:
        parts = self._parts
        if isinstance(command, Forecast):
            parts.pricing.opening.take(command)
        if isinstance(command, Obligations):
            parts.forward.must_run.post(command)
        elif not isinstance(command, Forecast | Requirements):
            self._post_grid(command)
        elif parts.services.markets:
            parts.services.required.post(command)
            self._clock.is_still = False

    def _post_grid(self, command: PostGrids | Reference) -> None:
        forward, pricing = self._parts.forward, self._parts.pricing
        before = forward.schedules.headroom.values
        if isinstance(command, Reference):
            forward.references.post(command)
            forward.schedules.set_limits()
        else:
            was_open, growth = forward.grids.is_open, forward.grids.post(command.periods)
            for part in self._parts.by_name.values():
                part.grow(growth)
            pricing.opening.price_new_zones(growth.zones(was_open.astype(np.int64)) > 0)
            before = growth.directed_paths(before)
        pricing.convergence.wake((forward.schedules.headroom.values != before).any(axis=0))
        self._clock.is_still = False

    def _end_round(self, time: datetime) -> None:
        parts, clock, forward = self._parts, self._clock, self._parts.forward
        is_held, is_halted = bool(parts.halts.fault), parts.halts.is_total
        clock.time = clock.time if is_held else max(clock.time, time)
        clock.rounds += 1
        closing = self.rules.first_open_hour(clock.time) - self.window.first
        if is_held or (clock.is_still and clock.time < self.next_due):
            self._events.append((EVERYONE, parts.feed.publish_nothing(clock.time)))
            return
        pressed = self._reject_all() if is_halted else self._trade(closing)
        if parts.pricing.stepper.conform() | parts.services.stepper.conform():
            forward.prices.price_transmission()
            pressed = True
        for _ in range(closing):
            self._close_hour()
        self._post_prices()
        forward.reprice(match=not is_halted)
        may_wake = parts.pricing.convergence.may_wake and not is_halted
        clock.is_still = not (pressed or self._events or may_wake)
        publish = parts.feed.publish if self._watched else parts.feed.publish_nothing
        self._events.append((EVERYONE, publish(clock.time)))

    def _post_prices(self) -> None:
        self._parts.forward.prices.price_transmission()

    def _trade(self, closing: int) -> bool:
        """Match, and move the prices. Return whether any was pressed."""
        parts, forward = self._parts, self._parts.forward
        # An hour closes at the last price that anyone could trade at.
        staying = np.arange(self.window.hours) >= closing
        if forward.pre_open.advance(self.time, forward.books, staying):
            forward.reprice(match=True)
        match_round(forward, parts.rights, self._events)
        parts.services.match()
        moved = parts.pricing.move(self.time, staying)
        # Most services need a plant that has sold energy, so their prices wait for the opening.
        held = forward.pre_open.held
        parts.feed.surplus_kw[:] = moved.surplus_kw
        parts.feed.rejected_kw[:] = forward.reject_posted_bids()
        return (
            parts.services.move_prices(moved.awake, staying if held is None else staying & ~held)
            or moved.pressed
            or held is not None
        )

    def _reject_all(self) -> bool:
        """End a halted market's round, in which no price is pressed."""
        forward = self._parts.forward
        for key in list(forward.waiting):
            forward.end_waiting(*key, "rejected")
        forward.reject_posted_bids()
        return False

    def _close_hour(self) -> None:
        parts, hour = self._parts, self.window.first
        forward, services = parts.forward, parts.services
        curtailed_kw = curtail(forward)
        services.close_first_hour()
        parts.rights.settle_first_hour(parts.pricing.index.contract_cents)
        closed, found = parts.feed.closing(), deliveries(forward, services.headroom)
        schedule, lines = final_schedule(forward, found), forward_lines(forward, services.awards)
        index, rows = parts.pricing.index, {x: forward.grids.zones[x] for x in schedule.grid.zones}
        if self.rules.index_prices:
            usd = index.cents()[:, 0] / CENTS_PER_USD
            closed.series["index_price"] = {zone: usd.item(row) for zone, row in rows.items()}
        if self.rules.real_time:
            cents = index.real_time_cents()
            by_zone = {zone: cents.item(row) for zone, row in rows.items()}
            delivered = closed_hour(forward, services, schedule, found, curtailed_kw, by_zone)
            parts.dispatcher.hours[hour] = delivered
        parts.pricing.opening.prepare()
        forward.end_closing_bids()
        self.window.first += 1
        for part in parts.by_name.values():
            part.roll()
        forward.prices.price_transmission()
        check_closed_hour(schedule, forward.booking.ledger)
        self._clock.record(msgspec.json.encode((schedule, closed.series["energy_price"])))
        self._events += [(EVERYONE, closed), (ISO, schedule)]
        parts.settlement.open(hour, lines)
        parts.credit.follow_rules()
        parts.settlement.forget(self.time)
