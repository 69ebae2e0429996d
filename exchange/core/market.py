"""The market: one deterministic state machine behind the server, the simulator and replay."""

import hashlib
from datetime import datetime
from typing import Any

import msgspec
import numpy as np
from msgspec import Struct

from exchange.core.accounts.invariants import check_closed_hour
from exchange.core.amendments import Amendments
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
from exchange.core.base.window import Window
from exchange.core.closing import curtail, final_schedule
from exchange.core.forward.matching import match_conditional, match_within_tolerance
from exchange.core.forward.rights import Rights
from exchange.core.forward.state import ForwardState
from exchange.core.intake import Intake
from exchange.core.operator_orders import OperatorOrders
from exchange.core.pricing.formation import PriceFormation
from exchange.core.pricing.price_rules import FindRule, StepSizes, no_rules
from exchange.core.real_time.dispatcher import Dispatcher
from exchange.core.real_time.handover import closed_hour, deliveries
from exchange.core.reserves.markets import ServiceMarkets
from exchange.core.risk.account_limit import AccountLimit
from exchange.core.risk.credit import Credit
from exchange.core.risk.halts import Halts
from exchange.core.settlement.forward import forward_lines
from exchange.core.settlement.statements import Settlement
from exchange.core.views.account import closed_positions_mw, holdings, positions_mw, remainder
from exchange.core.views.feed import Feed
from exchange.protocol.base.hours import hour_number, hour_start, interval_start
from exchange.protocol.base.units import MILLICENTS_PER_USD, IntArray
from exchange.protocol.messages import Account, Error, Refused, Role, Snapshot, Welcome
from exchange.protocol.requests import PROTOCOL_VERSION, GetStatements
from exchange.protocol.rules import Rules
from exchange.protocol.statements import Statements
from iso.interval import Dispatch
from iso.schedule import Reference


class _Saved(Struct):
    time: datetime
    rounds: int
    first_hour: int
    history: bytes
    is_still: bool


class Market(Part[_Saved]):
    """The whole market. One that is not `watched` saves what only readers need: its rounds carry no
    changes, and its statements name no fills. Its state is the same."""

    def __init__(
        self, setup: Setup, find_rule: FindRule = no_rules, *, watched: bool = True
    ) -> None:
        markets = setup.services
        self.setup = setup
        self.time = setup.time
        self.rounds = 0
        self.steps = StepSizes(find_rule)
        self.window = window = Window(
            setup.rules.first_open_hour(setup.time), setup.rules.horizon_hours
        )
        self._events: list[Event] = []
        events = self._events
        self.forward = forward = ForwardState(setup.rules, setup.grid, window, events)
        self.services = services = ServiceMarkets(markets, forward, self.steps, setup.seed, events)
        self.control = Dispatcher(forward.rules, markets, forward.registry, window, events)
        self.settlement = Settlement(
            forward.rules, markets, self.control.hours, forward.clearing.ledger, events
        )
        self.rights = Rights(forward, events)
        self.halts = Halts(events)
        self._pricing = pricing = PriceFormation(forward, services.prices, self.steps, setup.seed)
        self._feed = Feed(forward, services, setup.time)
        self._credit = Credit(forward, self.rights, self.settlement.unsettled, events)
        account_limit = AccountLimit(forward)
        self._intake = Intake(
            forward=forward,
            rights=self.rights,
            rest=pricing.convergence,
            services=services,
            control=self.control,
            settlement=self.settlement,
            halts=self.halts,
            credit=self._credit,
            account_limit=account_limit,
            events=events,
        )
        self.amendments = Amendments(
            forward, pricing.convergence, self._credit, account_limit, events
        )
        self._operator_orders = OperatorOrders(
            forward=forward,
            rights=self.rights,
            services=services,
            control=self.control,
            amendments=self.amendments,
            halts=self.halts,
            credit=self._credit,
            intake=self._intake,
            events=events,
        )
        self.orders = self._operator_orders.orders
        self._history = b""
        self._still = True
        self._watched = forward.clearing.trail.is_kept = watched
        # Each comes after those that it reads. Checkpoints have these names, which must stay.
        self._parts: dict[str, Part[Any]] = {
            "market": self,
            "rules": forward.rules,
            "grids": forward.grids,
            "references": forward.references,
            "resources": forward.registry,
            "must_run": forward.must_run,
            "transmission": forward.schedules,
            "prices": forward.prices,
            "opening": pricing.opening,
            "price_steps": pricing.stepper,
            "ledger": forward.clearing.ledger,
            "positions": forward.clearing,
            "transmission_holdings": forward.clearing.holdings,
            "fill_sources": forward.clearing.trail,
            "bids": forward,
            "stalls": pricing.stall_override,
            "convergence": pricing.convergence,
            "rights": self.rights,
            "service_markets": services,
            "service_awards": services.awards,
            "service_prices": services.prices,
            "service_price_steps": services.adjustment,
            "service_requirements": services.required,
            "real_time": self.control,
            "settlement": self.settlement,
            "halts": self.halts,
            "credit": self._credit,
            "account_limit": account_limit,
            "arrivals": self._intake,
            "amendments": self.amendments,
            "orders": self._operator_orders,
            "feed": self._feed,
        }

    def parts(self) -> dict[str, Part[Any]]:
        """All that a checkpoint holds, in the order in which it is restored."""
        return self._parts

    def save(self) -> _Saved:
        return _Saved(self.time, self.rounds, self.window.first, self._history, self._still)

    def restore(self, saved: _Saved) -> None:
        self.time, self.rounds, self.window.first = saved.time, saved.rounds, saved.first_hour
        self._history, self._still = saved.history, saved.is_still

    @property
    def rules(self) -> Rules:
        """Those of the first open hour."""
        return self.forward.rules.now

    @property
    def is_still(self) -> bool:
        """Whether rounds would change nothing until the next command or gate."""
        return self._still

    @property
    def surplus_kw(self) -> IntArray:
        """The last round's net bid surplus, by zone and open hour."""
        return self._feed.surplus_kw

    def apply(self, command: Command) -> list[Event]:
        """Carry out a command. A refused request gives one Error and changes nothing."""
        if isinstance(command, Submit):
            try:
                self._intake.submit(command.participant, command.request, self.time)
            except Refused as refusal:
                return [(command.participant, refusal.answer(command.request.id))]
            self._still = False
        elif isinstance(command, Meter):
            try:
                self._intake.meter(command.operator, command.request)
            except Refused as refusal:
                return [(command.operator, refusal.answer(command.request.id))]
        elif isinstance(command, EndRound):
            self.steps.begin_round(command.steps)
            self._end_round(command.time)
        elif isinstance(command, Enact):
            self._operator_orders.enact(command.operator, command.order)
            self._still = False
        elif isinstance(command, Disconnect):
            self._intake.withdraw_all(command.participant)
            self._still = False
        elif isinstance(command, RealTimeCommand):
            self._operate(command)
        elif isinstance(command, Hold):
            self.halts.hold(command.reason)
        elif isinstance(command, Release):
            self.halts.fault = ""
        elif isinstance(command, RateGrid):
            self.amendments.first_grid = command.grid
        else:
            self._post(command)
        events = self._events.copy()
        self._events.clear()
        self._credit.notice(events)
        return events

    def greet(self, participant: str, role: Role = "trader") -> tuple[Welcome, Snapshot, Account]:
        return self.welcome(participant, role), self.snapshot(), self.account(participant, role)

    def welcome(self, participant: str, role: Role) -> Welcome:
        later = self.forward.rules.upcoming()[1:]
        return Welcome(
            PROTOCOL_VERSION, participant, role, self.rules, self.setup.services, later_rules=later
        )

    def snapshot(self) -> Snapshot:
        """Of the public feed, in which a trader's request shows only once its round has ended."""
        if not self._watched:
            self._feed.publish(self.time)
        return self._feed.snapshot(self.control.last)

    def account(self, participant: str, role: Role = "trader") -> Account:
        """Only a trader has one of its own, whatever has been traded under its name."""
        forward, first, sees_all = self.forward, self.window.first, role == "operator"
        participant = participant if role == "trader" else ""
        limited = self._credit.participants() if sees_all else [participant] * (role == "trader")
        rights = [x for x in self.rights.held.values() if sees_all or x.holder == participant]
        resources = (
            forward.registry.resources.values()
            if sees_all
            else forward.registry.owned_by(participant)
        )
        unsettled = [self.control.hours[hour] for hour in sorted(self.settlement.unsettled)]
        return Account(
            hour_start(first),
            positions_mw(participant, forward),
            forward.clearing.ledger.balance(participant) / MILLICENTS_PER_USD,
            forward.clearing.fills[participant],
            [remainder(bid, first) for bid in forward.open_bids.of(participant)],
            list(map(self.rights.describe, rights)),
            [holdings(resource, forward, self.services, unsettled) for resource in resources],
            interval_start(self.control.metered.start),
            list(self.orders.values()) if sees_all else [],
            closed_positions_mw(participant, forward),
            [x for who, x in self.halts.standing.items() if sees_all or who in (None, participant)],
            [self._credit.describe(who) for who in limited if self._credit.is_listed(who)],
            self.amendments.made if sees_all else [],
        )

    def statements(
        self, participant: str, role: Role, request: GetStatements
    ) -> Statements | Error:
        """An operator gets everyone's."""
        try:
            first = read_hour(request.hour)
        except Refused as refusal:
            return refusal.answer(request.id)
        whose, hours = (
            None if role == "operator" else participant,
            range(first, first + request.hours),
        )
        kept_from = hour_start(self.settlement.kept_from() or self.window.first)
        return Statements(request.id, self.settlement.find(whose, hours), kept_from)

    def state_hash(self) -> str:
        """A digest of the closed hours and of all that decides what the market does next.

        The clock is left out, so that rounds in which nothing happens can be skipped.
        """
        forward, clearing, first = self.forward, self.forward.clearing, self.window.first
        tables = (
            *(clearing.positions, clearing.own_load, clearing.ledger.open),
            *(clearing.holdings.kw, clearing.holdings.paid, forward.schedules.net_kw),
            *(forward.registry.declared_kw, forward.registry.planned_kw),
        )
        limits = {who: self._credit.allowed(who) for who in self._credit.own_limits}
        state: tuple[object, ...] = (
            self._history,
            first,
            self._pricing.stepper.draws,
            [values.tolist() for values in (*self._pricing.state(), clearing.traded_kw)],
            [sorted((key, row.tolist()) for key, row in table.items()) for table in tables],
            [sorted(x.items()) for x in (clearing.ledger.closed, clearing.ledger.settled)],
            sorted(self._pricing.opening.forecast_kw.items()),
            [(bid.participant, remainder(bid, first)) for bid in forward.open_bids.in_order()],
            list(forward.waiting),
            [(self.rights.describe(x), x.cents) for x in self.rights.held.values()],
            sorted((hour, sorted(x.items())) for hour, x in forward.must_run.by_hour.items() if x),
            (self.orders, forward.grids.periods, sorted(forward.references.by_hour.items())),
            (
                forward.registry.resources,
                forward.registry.stored,
                self.services.state(),
                self.control.state(),
            ),
            (list(self.halts.standing.values()), limits),
        )
        # These count only where they are used, so that markets from before them keep their hashes.
        added = {"amendments": self.amendments.made, "fault": self.halts.fault}
        state += tuple(item for item in added.items() if item[1])
        return hashlib.sha256(msgspec.json.encode(state)).hexdigest()

    def _operate(self, command: RealTimeCommand) -> None:
        if isinstance(command, Dispatch):
            self.control.record(command)
        elif isinstance(command, Backstop):
            self.control.procure(command)
        elif isinstance(command, Miss):
            self.control.miss(command.time)
        else:
            for hour in command.hours:
                self.settlement.settle(hour_number(hour))
            self.settlement.forget(self.time)
            self._operator_orders.drop_expired()

    def _post(self, command: Posting) -> None:
        if isinstance(command, Forecast):
            self._pricing.opening.take(command)
        if isinstance(command, Obligations):
            self.forward.must_run.post(command)
        elif not isinstance(command, Forecast | Requirements):
            self._post_grid(command)
        elif self.services.markets:
            self.services.required.post(command)
            self._still = False

    def _post_grid(self, command: PostGrids | Reference) -> None:
        forward = self.forward
        before = forward.schedules.headroom.values
        if isinstance(command, Reference):
            forward.references.post(command)
            forward.schedules.set_limits()
        else:
            was_open, growth = forward.grids.is_open, forward.grids.post(command.periods)
            for part in self._parts.values():
                part.grow(growth)
            self._pricing.opening.price_new_zones(growth.zones(was_open.astype(np.int64)) > 0)
            before = growth.directed_paths(before)
        self._pricing.convergence.wake((forward.schedules.headroom.values != before).any(axis=0))
        self._still = False

    def _end_round(self, time: datetime) -> None:
        forward, is_held = self.forward, bool(self.halts.fault)
        self.time, self.rounds = self.time if is_held else max(self.time, time), self.rounds + 1
        closing = self.rules.first_open_hour(self.time) - self.window.first
        if is_held or (self._still and not closing):
            self._events.append((EVERYONE, self._feed.publish_nothing(self.time)))
            return
        pressed = self._stand_still() if self.halts.is_total else self._trade(closing)
        if self._pricing.stepper.conform() | self.services.adjustment.conform():
            forward.prices.price_transmission()
            pressed = True
        for _ in range(closing):
            self._close_hour()
        forward.prices.price_transmission()
        forward.reprice(match=not self.halts.is_total)
        is_stirring = self._pricing.convergence.is_stirring and not self.halts.is_total
        self._still = not (pressed or self._events or is_stirring)
        publish = self._feed.publish if self._watched else self._feed.publish_nothing
        self._events.append((EVERYONE, publish(self.time)))

    def _trade(self, closing: int) -> bool:
        """Match, and move the prices. Return whether any was pressed."""
        rules, forward = self.rules, self.forward
        if rules.matching == "continuous":
            match_conditional(forward, self._intake.attempt)
        else:
            match_within_tolerance(forward, self._intake.attempt)
        forward.waiting.clear()
        self.services.match()
        # An hour closes at the last price that anyone could trade at.
        staying = np.arange(self.window.hours) >= closing
        moved = self._pricing.move(staying)
        self._feed.surplus_kw[:] = moved.surplus_kw
        self._feed.rejected_kw[:] = forward.reject_posted_bids()
        return self.services.move_prices(moved.awake, staying) or moved.pressed

    def _stand_still(self) -> bool:
        for key in list(self.forward.waiting):
            self.forward.end_waiting(*key, "rejected")
        self.forward.reject_posted_bids()
        return False

    def _close_hour(self) -> None:
        forward, services, hour = self.forward, self.services, self.window.first
        curtailed_kw = curtail(forward)
        services.close_first_hour()
        self.rights.settle_first_hour()
        closed, found = self._feed.closing(), deliveries(forward, services.room)
        schedule, lines = final_schedule(forward, found), forward_lines(forward, services.awards)
        if self.rules.real_time:
            self.control.hours[hour] = closed_hour(forward, services, schedule, found, curtailed_kw)
        self._pricing.opening.prepare()
        forward.end_closing_bids()
        self.window.first += 1
        for part in self._parts.values():
            part.roll()
        forward.prices.price_transmission()
        check_closed_hour(schedule, forward.clearing.ledger)
        record = msgspec.json.encode((schedule, closed.series["energy_price"]))
        self._history = hashlib.sha256(self._history + record).digest()
        self._events += [(EVERYONE, closed), (ISO, schedule)]
        self.settlement.open(hour, lines)
        self._credit.follow_rules()
        self.settlement.forget(self.time)
