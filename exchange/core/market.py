"""The market: one deterministic state machine behind the server, the simulator and replay."""

import hashlib
from datetime import datetime
from functools import partial

import msgspec
import numpy as np

from exchange.core.adjustment import Adjustment
from exchange.core.admission import Admission
from exchange.core.balanced import read_schedule
from exchange.core.closing import curtail, final_schedule
from exchange.core.commands import (
    EVERYONE,
    ISO,
    Command,
    Enact,
    EndRound,
    Event,
    Forecast,
    Obligations,
    PostGrids,
    Setup,
    Submit,
)
from exchange.core.continuous import match_conditional
from exchange.core.coordinators import try_schedule
from exchange.core.feed import Feed
from exchange.core.fields import check_id
from exchange.core.floor import Floor, Waiting
from exchange.core.greeting import account, remainder
from exchange.core.invariants import check_closed_hour
from exchange.core.obligations import MustRunSchedules
from exchange.core.opening import Opening
from exchange.core.price_rules import PriceRule, built_in_rule
from exchange.core.rest import Rest
from exchange.core.rights import Rights
from exchange.core.surplus import net_surplus_kw
from exchange.core.tolerance import match_within_tolerance
from exchange.core.window import Window
from exchange.protocol.hours import shift
from exchange.protocol.messages import Accepted, Account, Ended, Refused, Role, Snapshot, Welcome
from exchange.protocol.orders import Cancel, Grant, Order, StandingOrder
from exchange.protocol.requests import PROTOCOL_VERSION, Bid, BuyRight, Request, Schedule, Withdraw
from exchange.protocol.units import to_kw
from iso.reference import Reference


class Market:
    def __init__(self, setup: Setup, price_rule: PriceRule | None = None) -> None:
        rules = setup.rules
        self.setup = setup
        self.time = setup.time
        self.rounds = 0
        self.window = Window(rules.first_open_hour(setup.time), rules.horizon_hours)
        self._events: list[Event] = []
        self.floor = Floor(rules, setup.grid, self.window, self._events)
        self.orders: dict[str, StandingOrder] = {}
        self._rights = Rights(rules, self.floor, self._events)
        self._must_run = MustRunSchedules(self.window, self._events)
        self._admission = Admission(rules, self.floor.grids, self.window)
        rule = price_rule or built_in_rule(rules)
        self._adjustment = Adjustment(rules, rule, self.floor.prices, setup.seed)
        self._rest = Rest(rules, self.floor)
        self._opening = Opening(rules, self.floor.grids, self.window)
        self._feed = Feed(self.floor, setup.time)
        self._arrivals = 0
        self._history = b""
        self._still = True

    def apply(self, command: Command) -> list[Event]:
        """Carry out a command. A refused request gives one Error and changes nothing."""
        if isinstance(command, Submit):
            try:
                self._submit(command.participant, command.request)
            except Refused as refusal:
                return [(command.participant, refusal.answer(command.request.id))]
        elif isinstance(command, EndRound):
            self._end_round(command.time)
        elif isinstance(command, Enact):
            self._enact(command.operator, command.order)
        elif isinstance(command, Forecast):
            self._opening.take(command)
        elif isinstance(command, Obligations):
            self._must_run.post(command)
        else:
            self._post(command)
        events = self._events.copy()
        self._events.clear()
        return events

    def greet(self, participant: str, role: Role = "trader") -> tuple[Welcome, Snapshot, Account]:
        welcome = Welcome(PROTOCOL_VERSION, participant, role, self.setup.rules)
        return welcome, self._feed.snapshot(), self.account(participant, role)

    def account(self, participant: str, role: Role = "trader") -> Account:
        sees_all = role == "operator"
        held = [x for x in self._rights.held.values() if sees_all or x.holder == participant]
        rights, orders = list(map(self._rights.describe, held)), list(self.orders.values())
        must_run_mw = self._must_run.open_mw(participant)
        return account(participant, self.floor, rights, must_run_mw, orders if sees_all else [])

    def state_hash(self) -> str:
        """A digest of the closed hours and of all that decides what the market does next.

        The clock is left out, so that rounds in which nothing happens can be skipped.
        """
        floor, clearing, first = self.floor, self.floor.clearing, self.window.first
        tables = (
            *(clearing.positions, clearing.own_load, clearing.ledger.open),
            *(clearing.holdings.kw, clearing.holdings.paid, floor.schedules.net_kw),
        )
        arrays = [floor.prices.cents, self._adjustment.last_step, *self._rest.state()]
        state = (
            self._history,
            first,
            self._adjustment.draws,
            [values.tolist() for values in (*arrays, clearing.traded_kw)],
            [sorted((key, row.tolist()) for key, row in table.items()) for table in tables],
            sorted(clearing.ledger.closed.items()),
            sorted(self._opening.forecast_kw.items()),
            [(bid.participant, remainder(bid, first)) for bid in floor.open_bids.values()],
            list(floor.waiting),
            [(self._rights.describe(x), x.cents) for x in self._rights.held.values()],
            sorted((hour, sorted(kw.items())) for hour, kw in self._must_run.kw.items() if kw),
            (self.orders, floor.grids.periods, sorted(floor.references.by_hour.items())),
        )
        return hashlib.sha256(msgspec.json.encode(state)).hexdigest()

    def _submit(self, participant: str, request: Request) -> None:
        floor, key = self.floor, (participant, request.id)
        if isinstance(request, Withdraw):
            if key in floor.open_bids:
                floor.end(floor.open_bids[key], "withdrawn")
            elif floor.waiting.pop(key, None):
                self._events.append((participant, Ended(request.id, "withdrawn")))
            else:
                raise Refused("unknown_bid", "id", "none of your open bids has this id")
        elif key in floor.open_bids or key in floor.waiting or key in self._rights.held:
            raise Refused("duplicate_id", "id", "one of your open bids or rights has this id")
        else:
            check_id(request.id)
            self._admit(participant, request)
            self._arrivals += 1
        self._still = False

    def _admit(self, participant: str, request: Bid | Schedule | BuyRight) -> None:
        floor, accepted = self.floor, (participant, Accepted(request.id))
        if isinstance(request, Bid):
            bid = self._admission.read(participant, request, self._arrivals)
            self._events.append(accepted)
            self._rest.notice(bid)
            floor.add(bid)
            return
        if isinstance(request, Schedule):
            schedule = read_schedule(floor, self.setup.rules, participant, request)
            attempt = partial(try_schedule, floor, schedule, self._events)
        else:
            right = self._rights.read_purchase(participant, request)
            attempt = partial(self._rights.try_purchase, right, request)
        self._events.append(accepted)
        floor.waiting[participant, request.id] = Waiting(self._arrivals, attempt)

    def _enact(self, operator: str, order: Order) -> None:
        if isinstance(order, Grant):
            # Only the core knows what rights and schedules leave room for.
            try:
                self._rights.issue(self._rights.read_grant(order))
            except Refused as refusal:
                self._events.append((operator, refusal.answer(order.id)))
                return
        elif isinstance(order, Cancel):
            del self.orders[order.id]
        else:
            self.orders[order.id] = order
        self._events.append((operator, Accepted(order.id)))
        self._still = False

    def _post(self, command: PostGrids | Reference) -> None:
        floor = self.floor
        before = floor.schedules.headroom.values
        if isinstance(command, Reference):
            floor.references.post(command)
        else:
            growth = floor.grids.post(command.periods)
            for part in (floor, self._adjustment, self._rest, self._feed):
                part.grow(growth)
            before = growth.directed_paths(before)
        floor.set_limits()
        self._rest.wake((floor.schedules.headroom.values != before).any(axis=0))
        self._still = False

    def _end_round(self, time: datetime) -> None:
        rules, floor = self.setup.rules, self.floor
        self.time, self.rounds = max(self.time, time), self.rounds + 1
        closing = rules.first_open_hour(self.time) - self.window.first
        if self._still and not closing:
            self._events.append((EVERYONE, self._feed.publish_nothing(self.time)))
            return

        if rules.matching == "continuous":
            match_conditional(floor)
        else:
            match_within_tolerance(floor, to_kw(rules.tolerance_mw))
        surplus_kw = net_surplus_kw(floor, rules)
        self._feed.surplus_kw[:] = surplus_kw[: len(floor.books)]
        pressure = self._adjustment.pressure(surplus_kw)
        awake = self._rest.awake(surplus_kw, pressure)
        floor.reject_posted_bids()

        # An hour closes at the last price that anyone could trade at.
        staying = np.arange(self.window.hours) >= closing
        pressed = self._adjustment.move(surplus_kw, (pressure != 0) & awake & staying)
        for _ in range(closing):
            self._close_hour()
        floor.reprice()

        self._still = not (pressed or self._events or self._rest.is_stirring)
        self._events.append((EVERYONE, self._feed.publish(self.time)))

    def _close_hour(self) -> None:
        floor, cents = self.floor, self.floor.prices.cents
        curtail(floor)
        self._rights.settle_first_hour()
        closed = self._feed.closing()
        schedule = final_schedule(floor, self.setup.sites, self._must_run.close_hour())
        opening_cents = self._opening.prices(cents, floor.clearing.traded_kw)
        floor.close_hour()
        check_closed_hour(schedule, floor.clearing.ledger)

        shift(cents)
        cents[:, -1] = opening_cents
        floor.prices.price_transmission()
        shift(self._feed.surplus_kw)
        self._adjustment.close_hour()
        self._rest.close_hour()
        self._rights.deliver_last_hour()
        first = self.window.first
        self.orders = {key: x for key, x in self.orders.items() if x.span.stop > first}

        record = msgspec.json.encode((schedule, closed.series["energy_price"]))
        self._history = hashlib.sha256(self._history + record).digest()
        self._events += [(EVERYONE, closed), (ISO, schedule)]
