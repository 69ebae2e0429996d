"""A trader's connection to a live exchange."""

import asyncio
import secrets
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack
from datetime import datetime
from typing import Self
from zoneinfo import ZoneInfo

from clients.arguments import moment
from clients.bot import FOR_BOTS, Bot, BotSession
from clients.connection.socket import Greeting, addresses
from clients.portfolio import Ticket
from clients.session import ClientSession, Listener
from clients.trader import Trader
from clients.view import MarketView
from clients.watchdog import Watchdog
from exchange.protocol.base.hours import HOUR
from exchange.protocol.messages import Accepted, Admitted, Amended, Error, Message, Refused, Round
from exchange.protocol.operator_orders import Admit, Order, Ruling
from exchange.protocol.queries import GetGrid, RatedGrid
from exchange.protocol.real_time import Dispatched
from exchange.protocol.requests import MAX_STATEMENT_HOURS, GetStatements, Request
from exchange.protocol.resource_requests import Readings
from exchange.protocol.statements import Statement, Statements

RECONNECT_SECONDS = 60.0

_ANSWERS = Accepted | Admitted | Error | Statements | RatedGrid


class Client:
    """A participant's connection to an exchange. Use it as `async with Client(url, token) as
    client`, then bid through `client.trader` or hand it to `client.run(bot)`.

    After a lost connection it signs in again, takes up what it missed and sends again what was not
    answered. If that fails for `reconnect_seconds`, every wait raises ConnectionError. `url` may be
    several addresses of one exchange, which it tries in turn.
    """

    def __init__(
        self,
        url: str | Sequence[str],
        token: str,
        *,
        reconnect_seconds: float = RECONNECT_SECONDS,
        withdraw_on_disconnect: bool = False,
    ) -> None:
        listener = Listener(self._connected, self._reconnected, self._receive, self._fail)
        self._session = ClientSession(
            addresses(url), token, listener, reconnect_seconds, withdraw_on_disconnect
        )
        self._news = asyncio.Event()
        self._for_bot: deque[Message] = deque()
        self._answers: dict[str | None, _ANSWERS | None] = {}
        self._failure: Exception | None = None
        self._exits = AsyncExitStack()

    @property
    def is_connected(self) -> bool:
        """Whether it is signed in. If not, what it shows is stale, and its requests wait."""
        return self._session.is_up and self._failure is None

    @property
    def trader(self) -> Trader:
        return self._bot_session.trader

    @property
    def market(self) -> MarketView:
        return self._bot_session.trader.market

    @property
    def role(self) -> str:
        return self._welcome.role

    @property
    def timezone(self) -> ZoneInfo:
        """The market's own time zone. Messages have UTC."""
        return ZoneInfo(self._welcome.timezone)

    @property
    def has_news(self) -> bool:
        """Whether messages have come that the bot has yet to be told of."""
        return bool(self._for_bot)

    async def __aenter__(self) -> Self:
        await self._exits.enter_async_context(self._session.open())
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self._exits.aclose()

    async def confirm(self, ticket: Ticket) -> Ticket:
        """Wait until the exchange has the bid on disk. Raises Refused if it was invalid."""
        await self._until(lambda: ticket.status != "sent")
        if ticket.error is not None:
            raise Refused(ticket.error.code, ticket.error.field, ticket.error.message)
        return ticket

    async def outcome(self, ticket: Ticket) -> Ticket:
        """Wait until the bid has filled or ended. Raises Refused if it was invalid."""
        await self._until(lambda: not ticket.can_fill)
        return await self.confirm(ticket)

    async def connected(self) -> None:
        """Wait out any outage."""
        await self._until(lambda: self.is_connected)

    async def next_round(self) -> None:
        seq = self.market.seq
        await self._until(lambda: self.market.seq > seq)

    async def statements(self, hour: datetime, hours: int = 1) -> list[Statement]:
        """Every version of the statements for these hours that the server still keeps."""
        found = []
        for done in range(0, hours, MAX_STATEMENT_HOURS):
            start, count = moment(hour) + done * HOUR, min(hours - done, MAX_STATEMENT_HOURS)
            answer = await self._ask(GetStatements(secrets.token_hex(8), start, count))
            assert isinstance(answer, Statements)
            found += answer.statements
        return found

    async def run(self, bot: Bot, watchdog: Watchdog | None = None) -> None:
        """Run a bot until cancelled. One that falls behind skips to the latest round, and one that
        fails has all its bids withdrawn."""
        session, played = self._bot_session, -1
        session.bot, session.watchdog = bot, watchdog
        try:
            while True:
                while self._for_bot:
                    session.tell(self._for_bot.popleft())
                if self.market.seq > played:
                    played = self.market.seq
                    session.play_round()
                await self._next_news()
        finally:
            session.dismiss_bot()
            self._for_bot.clear()

    async def _ask(
        self, request: GetStatements | GetGrid | Readings | Order | Ruling | Admit
    ) -> Accepted | Admitted | Statements | RatedGrid:
        """Send a request and wait for its answer. Raises Refused."""
        self._answers[request.id] = None
        try:
            self._send(request)
            await self._until(lambda: self._answers[request.id] is not None)
        finally:
            answer = self._answers.pop(request.id)
        if isinstance(answer, Error):
            raise Refused(answer.code, answer.field, answer.message)
        assert answer is not None
        return answer

    def _connected(self, greeting: Greeting) -> None:
        self._welcome, snapshot, self._account = greeting
        # Ids must differ from those of the participant's other connections, past and present.
        prefix = f"{secrets.token_hex(6)}-"
        name, market = self._welcome.participant, MarketView(self._welcome, snapshot)
        self._bot_session = BotSession(name, market, self._account, self._send, prefix)

    def _reconnected(self, greeting: Greeting, missed: list[Message]) -> None:
        self._welcome, snapshot, self._account = greeting
        self.market.reset(self._welcome, snapshot)
        self._bot_session.portfolio.reset(self._account)
        for message in missed:
            self._bot_session.portfolio.follow(message)
            if isinstance(message, FOR_BOTS) and self._bot_session.bot is not None:
                self._for_bot.append(message)
        self._news.set()

    def _receive(self, message: Message) -> None:
        if isinstance(message, Round):
            self.market.apply(message)
        elif isinstance(message, Amended):
            self.market.amend(message)
        elif isinstance(message, Dispatched):
            self.market.dispatched = message
        elif isinstance(message, _ANSWERS) and message.id in self._answers:
            self._answers[message.id] = message
            self._news.set()
            return
        if isinstance(message, FOR_BOTS) and self._bot_session.bot is not None:
            self._for_bot.append(message)
        self._bot_session.receive(message)
        self._news.set()

    def _send(self, request: Request | GetStatements | GetGrid | Order | Ruling | Admit) -> None:
        self._session.outbox.put(request, request.id)

    def _fail(self, error: Exception) -> None:
        self._failure = self._failure or error
        self._news.set()

    async def _until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            await self._next_news()

    async def _next_news(self) -> None:
        if self._failure is not None:
            raise self._failure
        self._news.clear()
        await self._news.wait()
