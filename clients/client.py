"""A trader's connection to a live exchange."""

import asyncio
import secrets
from collections import deque
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from datetime import datetime
from typing import Self

from websockets.asyncio.client import ClientConnection
from websockets.exceptions import ConnectionClosed

from clients.arguments import moment
from clients.bot import FOR_BOTS, Bot, Seat
from clients.connection import signed_in
from clients.portfolio import Ticket
from clients.trader import Trader
from clients.view import MarketView
from clients.watchdog import Watchdog
from exchange.protocol.codec import decode_message, encode
from exchange.protocol.hours import HOUR
from exchange.protocol.messages import (
    Accepted,
    Account,
    Admitted,
    Error,
    Message,
    Refused,
    Round,
    Snapshot,
    Welcome,
)
from exchange.protocol.orders import Admit, Order
from exchange.protocol.real_time import Dispatched
from exchange.protocol.requests import (
    MAX_STATEMENT_HOURS,
    GetStatements,
    Request,
)
from exchange.protocol.resource_requests import Readings
from exchange.protocol.statements import Statement, Statements

_FLUSH_SECONDS = 5
_ANSWERS = Accepted | Admitted | Error | Statements


class Client:
    """Use it as `async with Client(url, token) as client`, then bid through `client.trader` or
    hand it to `client.run(bot)`. When the connection ends, every wait raises ConnectionError."""

    def __init__(self, url: str, token: str) -> None:
        self._url = url
        self._token = token
        self._outbox: asyncio.Queue[bytes] = asyncio.Queue()
        self._news = asyncio.Event()
        self._for_bot: deque[Message] = deque()
        self._answers: dict[str | None, _ANSWERS | None] = {}
        self._failure: Exception | None = None
        self._exits = AsyncExitStack()

    @property
    def trader(self) -> Trader:
        return self._seat.trader

    @property
    def market(self) -> MarketView:
        return self._seat.trader.market

    @property
    def has_news(self) -> bool:
        """Whether messages have come that the bot has yet to be told of."""
        return bool(self._for_bot)

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as exits:
            socket, greeting = await exits.enter_async_context(signed_in(self._url, self._token))
            self._take_seat(*greeting)
            tasks = [asyncio.create_task(work(socket)) for work in (self._read, self._write)]
            exits.push_async_callback(self._finish, tasks)
            self._exits = exits.pop_all()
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

    async def next_round(self) -> None:
        seq = self.market.seq
        await self._until(lambda: self.market.seq > seq)

    async def statements(self, hour: datetime, hours: int = 1) -> list[Statement]:
        """Every version of those that the server still keeps."""
        found = []
        for done in range(0, hours, MAX_STATEMENT_HOURS):
            span = moment(hour) + done * HOUR, min(hours - done, MAX_STATEMENT_HOURS)
            answer = await self._ask(GetStatements(secrets.token_hex(8), *span))
            assert isinstance(answer, Statements)
            found += answer.statements
        return found

    async def run(self, bot: Bot, watchdog: Watchdog | None = None) -> None:
        """Run a bot until cancelled. One that falls behind skips to the latest round, and one that
        fails has all its bids withdrawn."""
        seat, played = self._seat, -1
        seat.bot, seat.watchdog = bot, watchdog
        try:
            while True:
                while self._for_bot:
                    seat.tell(self._for_bot.popleft())
                if self.market.seq > played:
                    played = self.market.seq
                    seat.play_round()
                await self._next_news()
        finally:
            seat.dismiss_bot()
            self._for_bot.clear()

    async def _ask(
        self, request: GetStatements | Readings | Order | Admit
    ) -> Accepted | Admitted | Statements:
        """Raises Refused."""
        self._answers[request.id] = None
        try:
            self._outbox.put_nowait(encode(request))
            await self._until(lambda: self._answers[request.id] is not None)
        finally:
            answer = self._answers.pop(request.id)
        if isinstance(answer, Error):
            raise Refused(answer.code, answer.field, answer.message)
        assert answer is not None
        return answer

    def _take_seat(self, welcome: Welcome, snapshot: Snapshot, account: Account) -> None:
        market, self._role, self._account = MarketView(welcome, snapshot), welcome.role, account
        # Ids must differ from those of the participant's other connections, past and present.
        prefix = f"{secrets.token_hex(6)}-"
        self._seat = Seat(welcome.participant, market, self._account, self._send, prefix)

    async def _read(self, socket: ClientConnection) -> None:
        try:
            while True:
                if message := decode_message(await socket.recv(decode=False)):
                    self._receive(message)
        except ConnectionClosed as error:
            self._failure = ConnectionError(f"the connection to {self._url} ended: {error}")
        except Exception as error:
            self._failure = error
        self._news.set()

    def _receive(self, message: Message) -> None:
        if isinstance(message, Round):
            self.market.apply(message)
        elif isinstance(message, Dispatched):
            self.market.dispatched = message
        elif isinstance(message, _ANSWERS) and message.id in self._answers:
            self._answers[message.id] = message
            self._news.set()
            return
        if isinstance(message, FOR_BOTS) and self._seat.bot is not None:
            self._for_bot.append(message)
        self._seat.receive(message)
        self._news.set()

    def _send(self, request: Request) -> None:
        # Encoded here, so that a value with no JSON form fails in the caller's hands.
        self._outbox.put_nowait(encode(request))

    async def _write(self, socket: ClientConnection) -> None:
        while True:
            text = await self._outbox.get()
            with suppress(ConnectionClosed):
                await socket.send(text, text=True)
            self._outbox.task_done()

    async def _finish(self, tasks: list[asyncio.Task[None]]) -> None:
        try:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._outbox.join(), _FLUSH_SECONDS)
        finally:
            self._failure = ConnectionError("the client is closed")
            self._news.set()
            for task in tasks:
                task.cancel()

    async def _until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            await self._next_news()

    async def _next_news(self) -> None:
        if self._failure is not None:
            raise self._failure
        self._news.clear()
        await self._news.wait()
