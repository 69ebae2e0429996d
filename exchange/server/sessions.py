"""Who may sign in, and what each role may send.

This runs beside the engine, so a participant has the same rules and quotas over any number of
gateways. The token, and never the request, decides whose data a request concerns.
"""

import asyncio
import logging
from collections import defaultdict
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Mapping
from contextlib import aclosing, asynccontextmanager
from functools import partial
from typing import get_args

from exchange.journal.records import Access
from exchange.journal.tokens import Identity, Tokens
from exchange.protocol.codec import Inbound, decode_request, encode
from exchange.protocol.messages import Admitted, Error, Missed, Pong, Refused, Role
from exchange.protocol.operator_orders import Admit, Order, Ruling
from exchange.protocol.queries import (
    GetAccount,
    GetAlerts,
    GetDispatches,
    GetGrid,
    GetHistory,
    Query,
)
from exchange.protocol.quotas import QUERY_REQUESTS, SIGN_IN_REQUESTS, weight
from exchange.protocol.requests import Bid, GetMissed, GetStatements, Hello, Ping, Request
from exchange.protocol.resource_requests import Readings
from exchange.server.engine import Engine
from exchange.server.link import FAILED, STOPPING, Handler, Outlet, SignIn
from exchange.server.rate_limits import Allowance, RateLimits
from exchange.server.session_table import Session

_PUBLIC = Ping | GetHistory | GetDispatches
_OWN = _PUBLIC | GetStatements | GetAccount

MAY_SEND: dict[Role, frozenset[type]] = {
    "trader": frozenset(get_args(Request | GetMissed | _OWN)),
    "operator": frozenset(get_args(Order | Ruling | Admit | Readings | GetAlerts | GetGrid | _OWN)),
    "observer": frozenset(get_args(_PUBLIC)),
}

log = logging.getLogger("wepex.server")

# A connection that goes on this far past its rate limit is ended.
MAX_EXCESS_REQUESTS = 1000
_QUERIES = frozenset(get_args(Query | GetMissed))
_POLL_SECONDS = 0.5

# Given the operator's name and an order, it returns once that is on disk, or raises Refused.
TakeOrder = Callable[[str, Order | Ruling], Awaitable[None]]


class Sessions:
    """The `Link` beside the engine, which signs connections in and checks their requests."""

    def __init__(self, engine: Engine, tokens: Tokens, take_order: TakeOrder) -> None:
        self.quotas = engine.quotas
        self.sessions: dict[Session, None] = {}
        self._by_participant: defaultdict[str, list[Session]] = defaultdict(list)
        self._engine = engine
        self._tokens = tokens
        self._take_order = take_order
        self._now = asyncio.get_running_loop().time
        self._rate_limits = RateLimits(self.quotas)

    def health(self) -> dict[str, object]:
        return self._engine.health()

    @asynccontextmanager
    async def signed_in(
        self, sign_in: SignIn, outlet: Outlet
    ) -> AsyncIterator[tuple[Identity, Handler]]:
        identity, allowance = await self._authorise(sign_in, outlet)
        session, who = Session(identity, sign_in, outlet, allowance), identity.participant
        self.sessions[session] = None
        self._by_participant[who].append(session)
        self._engine.join(session)
        try:
            yield identity, partial(self._handle, session)
        finally:
            self._engine.leave(session)
            del self.sessions[session]
            self._by_participant[who].remove(session)

    async def say_goodbye(self) -> None:
        if is_running := self._engine.is_running:
            await self._engine.record([])
        for session in self.sessions:
            session.outlet.end(*(STOPPING if is_running else FAILED))

    async def _authorise(self, sign_in: SignIn, outlet: Outlet) -> tuple[Identity, Allowance]:
        """Raises Refused."""
        if (identity := await self._tokens.owner(sign_in.digest)) is None:
            raise Refused("unauthorized", "token", "this token is not valid")
        if sign_in.withdraw_on_disconnect and identity.role != "trader":
            raise Refused("forbidden", "withdraw_on_disconnect", "only a trader has bids")
        allowance = self._rate_limits.of(identity.participant)
        if not identity.is_hosted:
            await self._take_turn_to_sign_in(allowance)
        if outlet.is_cut:
            raise Refused("unavailable", None, "the connection ended as it was signing in")
        # What the old connection still has on its way must not arrive after it is sent again.
        for other in self._of(identity.participant):
            if sign_in.client_id and other.client_id == sign_in.client_id:
                other.outlet.end(Error("replaced", "a new connection has this one's client_id"))
        if not identity.is_hosted:
            self._check_connection_quotas(identity, sign_in)
        return identity, allowance

    def _of(self, participant: str) -> list[Session]:
        return [x for x in self._by_participant.get(participant, ()) if not x.outlet.is_cut]

    async def _take_turn_to_sign_in(self, allowance: Allowance) -> None:
        if allowance.requests.take(0, self._now()) < SIGN_IN_REQUESTS:
            raise self._too_fast()
        allowance.requests.take(SIGN_IN_REQUESTS, self._now())
        await self._rate_limits.take_turn(allowance, 1, self._now())

    def _check_connection_quotas(self, identity: Identity, sign_in: SignIn) -> None:
        quotas = self.quotas
        if len(self._of(identity.participant)) >= quotas.connections:
            reason = f"you may have {quotas.connections:,} connections"
        elif identity.role == "operator":
            # A full exchange must still be able to be halted.
            return
        elif len(self.sessions) >= quotas.total_connections:
            reason = f"the exchange has its {quotas.total_connections:,} connections"
        elif sign_in.is_gateway_full:
            reason = "this gateway is full"
        else:
            return
        raise Refused("too_many_connections", None, reason)

    async def _handle(self, session: Session, text: str | bytes) -> None:
        began = self._now()
        request = decode_request(text)
        if not session.is_hosted:
            requests = QUERY_REQUESTS if type(request) in _QUERIES else weight(text)
            left = session.allowance.requests.take(requests, began)
            if left < -MAX_EXCESS_REQUESTS:
                session.outlet.end(self._too_fast().answer())
                return
            await self._rate_limits.take_turn(session.allowance, requests, began)
            if left < 0:
                request = self._too_fast().answer(getattr(request, "id", None))
        if isinstance(request, Error):
            self._refuse(session, request)
        elif session.outlet.is_cut:
            return
        elif isinstance(request, Bid) and Bid in MAY_SEND[session.role]:
            await self._engine.submit(session, request)
        else:
            try:
                await self._carry_out(session, request)
            except Refused as refusal:
                self._refuse(session, refusal.answer(getattr(request, "id", None)))

    def _refuse(self, session: Session, error: Error) -> None:
        self._engine.metrics.refused.labels(error.code).inc()
        session.outlet.deliver(encode(error))

    async def _carry_out(self, session: Session, request: Inbound) -> None:
        who, name = session.participant, request.__struct_config__.tag
        if isinstance(request, Hello):
            raise Refused("malformed", "type", "this connection has already signed in")
        if type(request) not in MAY_SEND[session.role]:
            remedy = "; that needs an operator's token" * (type(request) in MAY_SEND["operator"])
            raise Refused("forbidden", "type", f"no {session.role} may send {name}{remedy}")
        if isinstance(request, Ping):
            session.outlet.deliver(encode(Pong(request.id)))
        elif isinstance(request, GetMissed):
            await self._send_missed(session, request)
        elif isinstance(request, Admit):
            token = await self._tokens.admit(request.participant)
            await self._engine.record([Access("admitted", request.participant, operator=who)])
            session.outlet.deliver(encode(Admitted(request.id, token)))
        elif isinstance(request, Order | Ruling):
            log.info("%s orders %.300s", who, encode(request).decode())
            await self._take_order(who, request)
        else:
            await self._engine.submit(session, request)

    async def _send_missed(self, session: Session, request: GetMissed) -> None:
        outlet = session.outlet
        async with aclosing(self._engine.missed(session, request.seq)) as parts:
            async for messages in parts:
                outlet.deliver(encode(Missed(request.id, messages, done=False)))
                await outlet.flush()
                if outlet.is_ending:
                    return
        outlet.deliver(encode(Missed(request.id, [], done=True)))

    def _too_fast(self) -> Refused:
        reason = f"you may send {self.quotas.requests_per_second:,} requests a second"
        return Refused("rate_limited", None, reason)


class Revocation:
    """A watch on the stored tokens, which another process issues and revokes meanwhile."""

    def __init__(self, tokens: Tokens, engine: Engine, sessions: Sessions) -> None:
        self._tokens = tokens
        self._engine = engine
        self._sessions = sessions
        self._holders: Mapping[str, Identity] | None = None
        self._stored: set[bytes] = set()

    async def follow(self) -> None:
        while True:
            await asyncio.sleep(_POLL_SECONDS)
            await self.check()

    async def check(self) -> None:
        """End the connections whose tokens have gone, and journal every change."""
        # One that signs in during the read may have a token that is newer than it.
        signed_in = list(self._sessions.sessions)
        holders, changes = await self._tokens.holders(), []
        if holders is not self._holders:
            changes = list(_changes(self._engine.state.tokens, holders, self._stored))
            self._holders, self._stored = holders, {x.digest for x in holders.values()}
        stored, lent = self._stored, {x.digest for x in self._tokens.lent()}
        for session in [x for x in signed_in if x.digest not in stored and x.digest not in lent]:
            session.outlet.end(Error("unauthorized", "this token has been revoked or replaced"))
        if changes:
            await self._engine.record(changes)
        for change in changes:
            log.info("The token of %s (%s) was %s", change.participant, change.role, change.action)


def _changes(
    known: Mapping[str, Access], holders: Mapping[str, Identity], seen: set[bytes]
) -> Iterator[Access]:
    for name in sorted(known.keys() - holders.keys()):
        yield Access("revoked", name, known[name].role, known[name].fingerprint)
    for name, holder in holders.items():
        if holder.digest in seen:
            continue
        if (issue := Access("issued", name, holder.role, holder.fingerprint)) != known.get(name):
            yield issue
