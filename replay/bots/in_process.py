"""A market in this process, with bots that get what they would get over a WebSocket."""

import logging
import random
from collections import deque
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from datetime import datetime
from functools import partial
from typing import get_args

import numpy as np

from clients.bot import FOR_BOTS, Bot, BotError, BotSession, Failure
from clients.stated_plant import Plant
from clients.view import MarketView
from clients.watchdog import Watchdog
from exchange.core.base.commands import EVERYONE, Command, Event, Submit
from exchange.core.market import Market
from exchange.desk.real_time import due_work
from exchange.protocol.base.units import float_array
from exchange.protocol.messages import Amended, Closed, Refused, Round
from exchange.protocol.operator_orders import Register
from exchange.protocol.real_time import Dispatched
from exchange.protocol.requests import Bid, Leg, Request
from exchange.protocol.resources import Resource
from iso.schedule import FinalSchedule
from replay.io.errors import InputError
from replay.scenario.model import Scenario

log = logging.getLogger("wepex.bot")
_FOR_BOTS = frozenset(get_args(FOR_BOTS))


def new_resources(
    wanted: Sequence[Resource], scenario: Scenario | None, registered: Mapping[str, Resource]
) -> Iterator[Resource]:
    """Those of a bot's resources that have yet to be registered. Raises Refused."""
    for resource in wanted:
        own = scenario and scenario.by_name.get(resource.name)
        holder = own.registration if own else registered.get(resource.name)
        if holder is not None and holder.participant != resource.participant:
            raise Refused("invalid_order", "resource.name", f"{resource.name} is taken")
        # A bot that takes over a scenario's resource gets it as the scenario describes it.
        if own is None and holder != resource:
            yield resource


def report_dismissal(failure: Failure) -> None:
    log.warning("Dismissed %s", failure)


class InProcessHost:
    """The host of some bots, to be called within `watchdog`. A bot that fails, or takes more than
    any `bot_seconds` over a call, joins `failed_bots`. `observe` is given every event."""

    def __init__(
        self,
        market: Market,
        bots: Mapping[str, Bot],
        seed: int,
        bot_seconds: float,
        observe: Callable[[Event], None],
    ) -> None:
        self.market = market
        self.bid_hours = 0
        self.stated_plants: dict[str, list[Plant]] = {}
        self.failed_bots: list[Failure] = []
        self.watchdog = Watchdog(bot_seconds)
        self._observe = observe
        self._rng = random.Random(seed)
        self._requests: deque[Submit] = deque()

        # The public view is the same for all, and its arrays are read-only, so they share one.
        self._view = MarketView(*market.greet("")[:2])
        self.bot_sessions: dict[str, BotSession] = {}
        for name, bot in bots.items():
            session = BotSession(name, self._view, market.account(name), partial(self._send, name))
            session.bot, session.watchdog = bot, self.watchdog
            self.bot_sessions[name] = session

    def register(
        self, scenario: Scenario | None, enact: Callable[[Register], list[Command]]
    ) -> None:
        """Register the resources that the bots ask for, and note the costs that they state.
        `enact` may raise Refused."""
        registered = self.market.status.resources
        for name, session in self.bot_sessions.items():
            try:
                for resource in new_resources(session.wanted_resources(), scenario, registered):
                    for command in enact(Register(name, resource)):
                        self.apply(command)
                self.stated_plants[name] = session.stated_plants()
            except BotError as error:
                self._dismiss(error.failure)
            except Refused as refusal:
                raise InputError(f"bot {name}: {refusal}") from None

    def play_bots(self) -> None:
        # Bids fill in order of arrival, so no bot may always be first. Only random() is promised
        # to give the same numbers in every Python.
        for session in sorted(self.bot_sessions.values(), key=lambda _: self._rng.random()):
            try:
                session.play_round()
            except BotError as error:
                self._dismiss(error.failure)
            self.deliver_requests()

    def run_due_work(self, time: datetime) -> None:
        """Procure, dispatch and settle all that is due by `time`."""
        for step in due_work(self.market, time):
            self.apply(step())
            self.deliver_requests()

    def deliver_requests(self) -> None:
        while self._requests:
            self.apply(self._requests.popleft())

    def apply(self, command: Command) -> list[Event]:
        """Apply the command and tell the bots. Their answers wait for `deliver_requests`."""
        events = self.market.apply(command)
        for event in events:
            self._observe(event)
        if self.bot_sessions:
            self._tell(events)
        return events

    def _tell(self, events: list[Event]) -> None:
        news = []
        for recipient, message in events:
            if isinstance(message, FinalSchedule):
                continue
            recipients: Collection[BotSession] = ()
            if session := self.bot_sessions.get(recipient):
                recipients = (session,)
            elif isinstance(message, Round):
                first_hour = self._view.first_hour
                self._view.apply(message)
                recipients = self.bot_sessions.values() if message.first_hour != first_hour else ()
            elif recipient == EVERYONE and not isinstance(message, Closed):
                recipients = self.bot_sessions.values()
            if isinstance(message, Dispatched):
                self._view.dispatched = message
            elif isinstance(message, Amended):
                self._view.amend(message)
            is_news = type(message) in _FOR_BOTS
            for session in recipients:
                session.receive(message)
                if is_news:
                    news.append((session, message))
        for session, message in news:
            try:
                session.tell(message)
            except BotError as error:
                self._dismiss(error.failure)

    def _send(self, participant: str, request: Request) -> None:
        if isinstance(request, Bid):
            # No gateway has checked the legs' types, and the core looks them up by their hash.
            for leg in request.legs:
                if not isinstance(leg, Leg):
                    raise TypeError("a leg is an Energy, a Transmission or a Service")
            hash(request.legs)
            mw = request.mw
            self.bid_hours += int(np.count_nonzero(float_array(mw))) if isinstance(mw, list) else 1
        self._requests.append(Submit(participant, request))

    def _dismiss(self, failure: Failure) -> None:
        self.failed_bots.append(failure)
        report_dismissal(failure)
