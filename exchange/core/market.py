"""The market: one deterministic state machine behind the server, the simulator and replay."""

import hashlib
from datetime import datetime

import msgspec
import numpy as np

from exchange.core.adjustment import Adjustment
from exchange.core.admission import Admission
from exchange.core.commands import EVERYONE, ISO, Command, EndRound, Event, Setup, Submit
from exchange.core.continuous import match_conditional
from exchange.core.feed import Feed
from exchange.core.floor import Floor
from exchange.core.greeting import account, remainder, welcome
from exchange.core.invariants import check_closed_hour
from exchange.core.opening import Opening
from exchange.core.price_rules import PriceRule, built_in_rule
from exchange.core.rest import Rest
from exchange.core.surplus import net_surplus_kw
from exchange.core.tolerance import match_within_tolerance
from exchange.core.window import Window
from exchange.protocol.hours import shift
from exchange.protocol.messages import Accepted, Account, Refused, Snapshot, Welcome
from exchange.protocol.requests import Bid, Request
from exchange.protocol.units import to_kw


class Market:
    def __init__(self, setup: Setup, price_rule: PriceRule | None = None) -> None:
        rules = setup.rules
        self.setup = setup
        self.time = setup.time
        self.window = Window(rules.first_open_hour(setup.time), rules.horizon_hours)
        self._events: list[Event] = []
        self.floor = Floor(rules, setup.grid, self.window, self._events)
        self._admission = Admission(rules, setup.grid, self.window)
        rule = price_rule or built_in_rule(rules)
        self._adjustment = Adjustment(rules, rule, self.floor.prices, setup.seed)
        self._rest = Rest(rules, self.floor)
        self._opening = Opening(rules, self.window)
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
        else:
            self._opening.take(command)
        events = self._events.copy()
        self._events.clear()
        return events

    def greet(self, participant: str) -> tuple[Welcome, Snapshot, Account]:
        hello = welcome(participant, self.setup.rules, self.setup.grid)
        return hello, self._feed.snapshot(), account(participant, self.floor)

    def state_hash(self) -> str:
        """A digest of the closed hours and of all that decides what the market does next.

        The clock is left out, so that rounds in which nothing happens can be skipped.
        """
        floor, clearing, first = self.floor, self.floor.clearing, self.window.first
        tables = (clearing.positions, clearing.ledger.open, floor.schedules.net_kw)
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
        )
        return hashlib.sha256(msgspec.json.encode(state)).hexdigest()

    def _submit(self, participant: str, request: Request) -> None:
        existing = self.floor.open_bids.get((participant, request.id))
        if isinstance(request, Bid):
            if existing is not None:
                raise Refused("duplicate_id", "id", "one of your open bids has this id")
            bid = self._admission.read(participant, request, self._arrivals)
            self._arrivals += 1
            self._events.append((participant, Accepted(request.id)))
            self._rest.notice(bid)
            self.floor.add(bid)
        elif existing is None:
            raise Refused("unknown_bid", "id", "none of your open bids has this id")
        else:
            self.floor.end(existing, "withdrawn")
        self._still = False

    def _end_round(self, time: datetime) -> None:
        rules, floor = self.setup.rules, self.floor
        self.time = max(self.time, time)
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
        closed = self._feed.closing()
        opening_cents = self._opening.prices(cents, floor.clearing.traded_kw)
        schedule = floor.close_hour()
        check_closed_hour(schedule, floor.grid, floor.clearing.ledger)

        shift(cents)
        cents[:, -1] = opening_cents
        floor.prices.price_transmission()
        shift(self._feed.surplus_kw)
        self._adjustment.close_hour()
        self._rest.close_hour()

        record = msgspec.json.encode((schedule, closed.series["energy_price"]))
        self._history = hashlib.sha256(self._history + record).digest()
        self._events += [(EVERYONE, closed), (ISO, schedule)]
