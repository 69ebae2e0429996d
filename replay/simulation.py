"""Bots against the core in one process, as fast as it goes."""

import math
import random
from collections import deque
from collections.abc import Mapping
from datetime import datetime
from functools import partial
from itertools import islice
from typing import Any

from clients.bot import FOR_BOTS, Bot, Seat
from clients.failure import BotError, Failure
from clients.view import MarketView
from clients.watchdog import Watchdog
from exchange.core.commands import EVERYONE, Command, Event, Submit
from exchange.protocol.messages import Accepted, Closed, Ended, Fill, Refused, Round
from exchange.protocol.orders import Register
from exchange.protocol.real_time import Dispatched, Instruction, Procured
from exchange.protocol.requests import Bid, Leg, Request
from exchange.protocol.statements import Statement
from iso.schedule import FinalSchedule
from replay.clock import opening_time, round_times, with_notice
from replay.desk.desk import SCENARIO, Desk
from replay.desk.planned import caution_on_idle_orders, check_planned_orders
from replay.desk.real_time import THE_END, due_work
from replay.desk.standing import standing
from replay.errors import InputError
from replay.hosting import new_resources, report_dismissal
from replay.monitoring import monitored_market
from replay.progress import Progress, silent
from replay.scenario.model import Scenario
from replay.tally import Tally

# How many rounds an hour needs between its opening and its gate, whatever the horizon.
_ROUNDS_WHILE_OPEN = 336
# Nearly all messages are these, and nothing counts them.
_TRADING = Accepted | Fill | Ended


class Simulation:
    """Bots get the messages that they would get over a WebSocket, and nothing more. One that fails,
    or takes more than any `bot_seconds` over a call, joins `failed_bots`, and the rest trade on."""

    def __init__(
        self,
        scenario: Scenario,
        bots: Mapping[str, Bot],
        seed: int,
        keep_fills: bool = False,
        bot_seconds: float = 0.0,
    ) -> None:
        check_planned_orders(scenario)
        caution_on_idle_orders(scenario)
        self.hours = scenario.settings.hours
        self.bid_hours = 0
        self.closed: list[Closed] = []
        self.schedules: list[FinalSchedule] = []
        self.procured: list[Procured] = []
        self.dispatched: list[Dispatched] = []
        self.instructions: list[Instruction] = []
        self.statements: list[Statement] = []
        self.fills: dict[tuple[str, int], Fill] | None = {} if keep_fills else None
        self._kept: dict[type, list[Any]] = {
            Closed: self.closed,
            FinalSchedule: self.schedules,
            Procured: self.procured,
            Dispatched: self.dispatched,
            Instruction: self.instructions,
            Statement: self.statements,
        }
        self.tally = Tally()
        self.failed_bots: list[Failure] = []
        self._watchdog = Watchdog(bot_seconds)
        self._settings = scenario.settings
        start = opening_time(scenario.settings.market, self.hours.start)
        self.market = monitored_market(scenario.setup(start, seed), scenario)
        self.monitor = self.market.monitor
        self._desk = Desk(scenario, standing(self.market), _stop)
        self._random = random.Random(seed)
        self._requests: deque[Submit] = deque()

        # The public view is the same for all, and its arrays are read-only, so they share one.
        self._view = MarketView(*self.market.greet("")[:2])
        self.seats: dict[str, Seat] = {}
        for name, bot in bots.items():
            opening = self.market.account(name)
            self.seats[name] = Seat(name, self._view, opening, partial(self._send, name))
            self.seats[name].bot, self.seats[name].watchdog = bot, self._watchdog
        with self._watchdog:
            for seat in self.seats.values():
                self._register(seat, scenario)

    def _register(self, seat: Seat, scenario: Scenario) -> None:
        name, registered = seat.trader.name, self.market.floor.registry.resources
        try:
            for resource in new_resources(seat.wanted_resources(), scenario, registered):
                order = Register(name, resource)
                for command in self._desk.take(SCENARIO, order, standing(self.market)):
                    self._apply(command)
        except BotError as error:
            self._dismissed(error.failure)
        except Refused as refusal:
            raise InputError(f"bot {name}: {refusal}") from None

    def run(self, progress: Progress = silent) -> None:
        """Trade until the scenario's last hour has closed, then deliver and settle what is left."""
        rules, pace = self._settings.market, self._settings.simulation
        hourly = pace.rounds_per_hour or math.ceil(_ROUNDS_WHILE_OPEN / rules.horizon_hours)
        ends = round_times(rules, self.hours.start, pace.opening_rounds, hourly)
        total = pace.opening_rounds + hourly * len(self.hours)
        with self._watchdog, progress("Trading", total) as advance:
            for end, notice in islice(with_notice(ends), total):
                self.play_round(end, notice)
                advance(1)
            self._operate(THE_END)

    def play_round(self, end: datetime, notice: datetime) -> None:
        # Bids fill in order of arrival, so no bot may always be first. Only random() is promised
        # to give the same numbers in every Python.
        for seat in sorted(self.seats.values(), key=lambda _: self._random.random()):
            try:
                seat.play_round()
            except BotError as error:
                self._dismissed(error.failure)
            self._deliver_requests()
        for command in self._desk.end_round(standing(self.market), end, notice):
            self._apply(command)
        self._deliver_requests()
        self._operate(end)

    def _operate(self, time: datetime) -> None:
        for step in due_work(self.market, time):
            self._apply(step())
            self._deliver_requests()

    def _send(self, participant: str, request: Request) -> None:
        if isinstance(request, Bid):
            # No gateway has checked the legs' types, and the core looks them up by their hash.
            if not all(isinstance(leg, Leg) for leg in request.legs):
                raise TypeError("a leg is an Energy, a Transmission or a Service")
            hash(request.legs)
            mw = request.mw
            self.bid_hours += len(mw) - mw.count(0.0) if isinstance(mw, list) else 1
        self._requests.append(Submit(participant, request))

    def _deliver_requests(self) -> None:
        while self._requests:
            self._apply(self._requests.popleft())

    def _dismissed(self, failure: Failure) -> None:
        self.failed_bots.append(failure)
        report_dismissal(failure)

    def _apply(self, command: Command) -> None:
        news = []
        for event in self.market.apply(command):
            recipient, message = event
            if self.fills is not None and isinstance(message, Fill):
                self.fills[recipient, message.number] = message
            elif not isinstance(message, _TRADING):
                self._observe(event)
            if isinstance(message, FinalSchedule):
                continue
            seat = self.seats.get(recipient)
            seats = [seat] if seat else self.seats.values() if recipient == EVERYONE else ()
            is_news = isinstance(message, FOR_BOTS)
            for seat in seats:
                seat.receive(message)
                if is_news:
                    news.append((seat, message))
        for seat, message in news:
            try:
                seat.tell(message)
            except BotError as error:
                self._dismissed(error.failure)

    def _observe(self, event: Event) -> None:
        message = event[1]
        self.tally.count(event)
        self._desk.heed(event)
        if type(message) in self._kept:
            self._kept[type(message)].append(message)
        if isinstance(message, Round):
            self._view.apply(message)
        elif isinstance(message, Dispatched):
            self._view.dispatched = message


def _stop(complaint: str) -> None:
    raise InputError(complaint)
