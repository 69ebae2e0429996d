"""Bots against the core in one process, as fast as it goes."""

import math
import random
from collections import deque
from collections.abc import Mapping
from datetime import datetime
from functools import partial
from itertools import islice

from clients.bot import FOR_BOTS, Bot, BotError, Seat
from clients.view import MarketView
from exchange.core.commands import EVERYONE, Command, Submit
from exchange.core.market import Market
from exchange.protocol.messages import Closed, Curtailed, Round
from exchange.protocol.requests import Bid, Request
from iso.schedule import FinalSchedule
from replay.clock import opening_time, round_times, with_notice
from replay.desk.desk import Desk
from replay.desk.planned import caution_on_idle_orders, check_planned_orders
from replay.desk.standing import standing
from replay.errors import InputError
from replay.progress import Progress, silent
from replay.scenario.model import Scenario
from replay.tally import Tally

# How many rounds an hour needs between its opening and its gate, whatever the horizon.
_ROUNDS_WHILE_OPEN = 336
# Bots that answer each other's fills with new bids would otherwise never let the round end.
_MAX_FOLLOW_UPS = 20_000


class Simulation:
    """Bots get the messages that they would get over a WebSocket, and nothing more."""

    def __init__(self, scenario: Scenario, bots: Mapping[str, Bot], seed: int) -> None:
        check_planned_orders(scenario)
        caution_on_idle_orders(scenario)
        self.hours = scenario.settings.hours
        self.bid_hours = 0
        self.closed: list[Closed] = []
        self.schedules: list[FinalSchedule] = []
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

    def run(self, progress: Progress = silent) -> None:
        """Trade until the scenario's last hour has closed."""
        rules, pace = self._settings.market, self._settings.simulation
        hourly = pace.rounds_per_hour or math.ceil(_ROUNDS_WHILE_OPEN / rules.horizon_hours)
        ends = round_times(rules, self.hours.start, pace.opening_rounds, hourly)
        total = pace.opening_rounds + hourly * len(self.hours)
        with progress("Trading", total) as advance:
            for end, notice in islice(with_notice(ends), total):
                self.play_round(end, notice)
                advance(1)

    def play_round(self, end: datetime, notice: datetime) -> None:
        # Bids fill in order of arrival, so no bot may always be first. Only random() is promised
        # to give the same numbers in every Python.
        for seat in sorted(self.seats.values(), key=lambda _: self._random.random()):
            seat.play_round()
            self._deliver_requests()
        for command in self._desk.end_round(standing(self.market), end, notice):
            self._apply(command)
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
            seat = self.seats.get(recipient)
            if isinstance(message, FinalSchedule):
                self.schedules.append(message)
                self.tally.count(event)
            elif recipient != EVERYONE:
                if isinstance(message, Curtailed):
                    self.tally.count(event)
                if seat is None:
                    self._desk.heed(event)
                else:
                    seat.receive(message)
                    if isinstance(message, FOR_BOTS):
                        news.append((seat, message))
            elif isinstance(message, Closed):
                self.closed.append(message)
                self.tally.count(event)
            elif isinstance(message, Round):
                self._view.apply(message)
                for seat in self.seats.values():
                    seat.receive(message)
        for seat, message in news:
            seat.tell(message)


def _stop(complaint: str) -> None:
    raise InputError(complaint)
