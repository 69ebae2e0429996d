"""Bots against the core in one process, as fast as it goes."""

import math
import random
from collections import deque
from collections.abc import Mapping
from datetime import datetime
from functools import partial
from itertools import islice
from typing import Any

from clients.bot import FOR_BOTS, Bot, BotError, Seat
from clients.view import MarketView
from exchange.core.commands import EVERYONE, Command, Event, Submit
from exchange.core.market import Market
from exchange.protocol.messages import Accepted, Closed, Ended, Fill, Refused, Round
from exchange.protocol.orders import Register
from exchange.protocol.real_time import Dispatched, Instruction, Procured
from exchange.protocol.requests import Bid, Request
from exchange.protocol.resources import Resource
from exchange.protocol.statements import Statement
from iso.schedule import FinalSchedule
from replay.clock import opening_time, round_times, with_notice
from replay.desk.desk import SCENARIO, Desk
from replay.desk.planned import caution_on_idle_orders, check_planned_orders
from replay.desk.real_time import THE_END, due_work
from replay.desk.standing import standing
from replay.errors import InputError
from replay.progress import Progress, silent
from replay.scenario.model import Scenario
from replay.tally import Tally

# How many rounds an hour needs between its opening and its gate, whatever the horizon.
_ROUNDS_WHILE_OPEN = 336
# Bots that answer each other's fills with new bids would otherwise never let the round end.
_MAX_FOLLOW_UPS = 20_000
# Nearly all messages are these, and nothing counts them.
_TRADING = Accepted | Fill | Ended


class Simulation:
    """Bots get the messages that they would get over a WebSocket, and nothing more."""

    def __init__(
        self, scenario: Scenario, bots: Mapping[str, Bot], seed: int, keep_fills: bool = False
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
        self._settings = scenario.settings
        start = opening_time(scenario.settings.market, self.hours.start)
        self.market = Market(scenario.setup(start, seed), scenario.price_rule)
        self._desk = Desk(scenario, standing(self.market), _stop)
        self._random = random.Random(seed)
        self._requests: deque[Submit] = deque()

        # The public view is the same for all, and its arrays are read-only, so they share one.
        self._view = MarketView(*self.market.greet("")[:2])
        self.seats: dict[str, Seat] = {}
        for name, bot in bots.items():
            opening = self.market.account(name)
            self.seats[name] = Seat(name, self._view, opening, partial(self._send, name))
            self.seats[name].bot = bot
        for name, seat in self.seats.items():
            for resource in seat.wanted_resources():
                self._register(name, resource, scenario)

    def _register(self, bot: str, resource: Resource, scenario: Scenario) -> None:
        try:
            if resource.name in {*scenario.by_name, *self.market.floor.registry.resources}:
                raise Refused("invalid_order", "resource.name", f"{resource.name} is taken")
            commands = self._desk.take(SCENARIO, Register(bot, resource), standing(self.market))
        except Refused as refusal:
            raise BotError(f"bot {bot}: {refusal}") from None
        for command in commands:
            self._apply(command)

    def run(self, progress: Progress = silent) -> None:
        """Trade until the scenario's last hour has closed, then deliver and settle what is left."""
        rules, pace = self._settings.market, self._settings.simulation
        hourly = pace.rounds_per_hour or math.ceil(_ROUNDS_WHILE_OPEN / rules.horizon_hours)
        ends = round_times(rules, self.hours.start, pace.opening_rounds, hourly)
        total = pace.opening_rounds + hourly * len(self.hours)
        with progress("Trading", total) as advance:
            for end, notice in islice(with_notice(ends), total):
                self.play_round(end, notice)
                advance(1)
        self._operate(THE_END)

    def play_round(self, end: datetime, notice: datetime) -> None:
        # Bids fill in order of arrival, so no bot may always be first. Only random() is promised
        # to give the same numbers in every Python.
        for seat in sorted(self.seats.values(), key=lambda _: self._random.random()):
            seat.play_round()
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
            mw = request.mw
            self.bid_hours += len(mw) - mw.count(0.0) if isinstance(mw, list) else 1
        self._requests.append(Submit(participant, request))

    def _deliver_requests(self) -> None:
        for _ in range(len(self._requests) + _MAX_FOLLOW_UPS):
            if not self._requests:
                break
            self._apply(self._requests.popleft())
        if self._requests:
            raise BotError(f"bot {self._requests[0].participant} bids without end within one round")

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
            seat.tell(message)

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
