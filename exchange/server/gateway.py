"""Signs participants in, and carries their messages to and from the engine."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Awaitable, Callable
from contextlib import aclosing, suppress
from typing import get_args

from websockets.asyncio.server import ServerConnection
from websockets.exceptions import ConnectionClosed
from websockets.frames import CloseCode

from exchange.protocol.codec import Inbound, decode_request, encode, unsupported_protocol
from exchange.protocol.messages import Admitted, Error, Missed, Pong, Refused
from exchange.protocol.orders import Admit, Order, Ruling
from exchange.protocol.queries import Query
from exchange.protocol.quotas import QUERY_REQUESTS, SIGN_IN_REQUESTS, Bucket, Quotas, weight
from exchange.protocol.requests import PROTOCOL_VERSION, Bid, GetMissed, Hello, Ping
from exchange.server.connection import CLOSE_SECONDS, Connection
from exchange.server.journal import Access
from exchange.server.link import Link
from exchange.server.metrics import Metrics
from exchange.server.roles import MAY_SEND
from exchange.server.shares import Share, Shares
from exchange.server.tokens import Identity, Tokens

log = logging.getLogger("wepex.server")

HELLO_SECONDS = 10
# A connection that goes on this far past its rate limit is ended.
MAX_EXCESS_REQUESTS = 1000
_SEARCHES = frozenset(get_args(Query | GetMissed))

# Given the operator's name and an order, it returns once that is on disk, or raises Refused.
TakeOrder = Callable[[str, Order | Ruling], Awaitable[None]]


class Gateway:
    def __init__(
        self, link: Link, tokens: Tokens, take_order: TakeOrder, quotas: Quotas, metrics: Metrics
    ) -> None:
        self.link = link
        self.quotas = quotas
        self.metrics = metrics
        self.connections: dict[Connection, None] = {}
        self._by_participant: defaultdict[str, list[Connection]] = defaultdict(list)
        self._tokens = tokens
        self._take_order = take_order
        self._now = asyncio.get_running_loop().time
        self._shares = Shares(quotas)
        # Strangers must not be able to fill the disk with a log.
        self._complaints = Bucket(1, 20, self._now())

    async def attend(
        self, socket: ServerConnection, on_sign_in: Callable[[], None] = lambda: None
    ) -> None:
        """Until the connection ends."""
        with suppress(ConnectionClosed):
            try:
                connection = await self._sign_in(socket)
            except Refused as refusal:
                await self._turn_away(socket, refusal.answer())
            else:
                on_sign_in()
                await self._serve(socket, connection)

    async def say_goodbye(self) -> None:
        """Answer what can be answered, and begin to close every connection."""
        if self.link.is_running:
            await self.link.record([])
            reason, code = Error("shutting_down", "the exchange is stopping"), CloseCode.GOING_AWAY
        else:
            reason = Error("unavailable", "the exchange has failed; send unanswered requests again")
            code = CloseCode.INTERNAL_ERROR
        for connection in self.connections:
            connection.end(reason, code)

    async def _sign_in(self, socket: ServerConnection) -> Connection:
        """Raises Refused."""
        hello = await _read_hello(socket)
        if (identity := await self._tokens.owner(hello.token)) is None:
            raise Refused("unauthorized", "token", "this token is not valid")
        if hello.withdraw_on_disconnect and identity.role != "trader":
            raise Refused("forbidden", "withdraw_on_disconnect", "only a trader has bids")
        share = self._shares.of(identity.participant)
        if not identity.is_hosted:
            await self._take_turn_to_sign_in(share)
        # What the old connection still has on its way must not arrive after it is sent again.
        for other in self._of(identity.participant):
            if hello.client_id and other.client_id == hello.client_id:
                other.end(Error("replaced", "a new connection has this one's client_id"))
        if not identity.is_hosted:
            self._check_room(identity)
        return Connection(socket, identity, hello, share, self.metrics)

    def _of(self, participant: str) -> list[Connection]:
        return [x for x in self._by_participant.get(participant, ()) if not x.is_cut]

    async def _take_turn_to_sign_in(self, share: Share) -> None:
        if share.requests.take(0, self._now()) < SIGN_IN_REQUESTS:
            raise self._too_fast()
        share.requests.take(SIGN_IN_REQUESTS, self._now())
        await self._shares.take_turn(share, 1, self._now())

    def _check_room(self, identity: Identity) -> None:
        quotas = self.quotas
        if len(self._of(identity.participant)) >= quotas.connections:
            reason = f"you may have {quotas.connections:,} connections"
            raise Refused("too_many_connections", None, reason)
        # A full exchange must still be able to be halted.
        if len(self.connections) >= quotas.total_connections and identity.role != "operator":
            reason = f"the exchange has its {quotas.total_connections:,} connections"
            raise Refused("too_many_connections", None, reason)

    async def _turn_away(self, socket: ServerConnection, error: Error) -> None:
        self.metrics.refused.labels(error.code).inc()
        if self._complaints.take(0, self._now()) >= 1:
            self._complaints.take(1, self._now())
            log.warning("Refused a sign-in from %s: %s", _address(socket), error.code)
        await socket.send(encode(error), text=True)
        await socket.close(CloseCode.POLICY_VIOLATION, error.code)

    async def _serve(self, socket: ServerConnection, connection: Connection) -> None:
        who, level = connection.participant, logging.DEBUG if connection.is_hosted else logging.INFO
        gauge = self.metrics.connections.labels(connection.role)
        tasks = [asyncio.create_task(connection.write())]
        if not connection.is_hosted:
            tasks.append(asyncio.create_task(connection.keep_alive(self.quotas.silence_seconds)))
        log.log(level, "%s signed in as %s from %s", who, connection.role, _address(socket))
        self.connections[connection] = None
        self._by_participant[who].append(connection)
        gauge.inc()
        self.link.join(connection)
        try:
            while True:
                text = await socket.recv()
                if connection.is_cut:
                    break
                await self._hear(connection, text)
        finally:
            self.link.leave(connection)
            del self.connections[connection]
            self._by_participant[who].remove(connection)
            gauge.dec()
            log.log(level, "%s signed out", who)
            try:
                if connection.is_ending:
                    await asyncio.wait(tasks[:1], timeout=CLOSE_SECONDS)
            finally:
                for task in tasks:
                    task.cancel()

    async def _hear(self, connection: Connection, text: str | bytes) -> None:
        connection.heard_at = began = self._now()
        request = decode_request(text)
        if not connection.is_hosted:
            requests = QUERY_REQUESTS if type(request) in _SEARCHES else weight(text)
            left = connection.share.requests.take(requests, began)
            if left < -MAX_EXCESS_REQUESTS:
                connection.end(self._too_fast().answer())
                return
            await self._shares.take_turn(connection.share, requests, began)
            if left < 0:
                request = self._too_fast().answer(getattr(request, "id", None))
        if isinstance(request, Error):
            connection.refuse(request)
        elif connection.is_cut:
            return
        elif isinstance(request, Bid) and Bid in MAY_SEND[connection.role]:
            await self.link.submit(connection, request)
        else:
            try:
                await self._carry_out(connection, request)
            except Refused as refusal:
                connection.refuse(refusal.answer(getattr(request, "id", None)))

    async def _carry_out(self, connection: Connection, request: Inbound) -> None:
        who, name = connection.participant, request.__struct_config__.tag
        if isinstance(request, Hello):
            raise Refused("malformed", "type", "this connection has already signed in")
        if type(request) not in MAY_SEND[connection.role]:
            raise Refused("forbidden", "type", f"no {connection.role} may send {name}")
        if isinstance(request, Ping):
            connection.deliver(encode(Pong(request.id)))
        elif isinstance(request, GetMissed):
            await self._send_missed(connection, request)
        elif isinstance(request, Admit):
            token = await self._tokens.admit(request.participant)
            await self.link.record([Access("admitted", request.participant, operator=who)])
            connection.deliver(encode(Admitted(request.id, token)))
        elif isinstance(request, Order | Ruling):
            log.info("%s orders %.300s", who, encode(request).decode())
            await self._take_order(who, request)
        else:
            await self.link.submit(connection, request)

    async def _send_missed(self, connection: Connection, request: GetMissed) -> None:
        async with aclosing(self.link.missed(connection, request.seq)) as parts:
            async for messages in parts:
                connection.deliver(encode(Missed(request.id, messages, done=False)))
                await connection.flush()
                connection.heard_at = self._now()
                if connection.is_ending:
                    return
        connection.deliver(encode(Missed(request.id, [], done=True)))

    def _too_fast(self) -> Refused:
        reason = f"you may send {self.quotas.requests_per_second:,} requests a second"
        return Refused("rate_limited", None, reason)


async def _read_hello(socket: ServerConnection) -> Hello:
    try:
        async with asyncio.timeout(HELLO_SECONDS):
            hello = decode_request(await socket.recv())
    except TimeoutError:
        hello = Error("unauthorized", f"no hello came within {HELLO_SECONDS} seconds")
    if isinstance(hello, Hello) and hello.protocol != PROTOCOL_VERSION:
        hello = unsupported_protocol()
    if isinstance(hello, Error):
        raise Refused(hello.code, hello.field, hello.message)
    if not isinstance(hello, Hello):
        raise Refused("unauthorized", "type", "the first message must be a hello")
    return hello


def _address(socket: ServerConnection) -> str:
    return str((socket.remote_address or ["an unknown address"])[0])
