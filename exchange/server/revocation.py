"""Follows the stored tokens, which another process issues and revokes while the server runs."""

import asyncio
import logging
from collections.abc import Iterator, Mapping

from exchange.journal.records import Access
from exchange.journal.tokens import Identity, Tokens
from exchange.protocol.messages import Error
from exchange.server.engine import Engine
from exchange.server.sessions import Sessions

log = logging.getLogger("wepex.server")

_POLL_SECONDS = 0.5


class Revocation:
    def __init__(self, tokens: Tokens, engine: Engine, reception: Sessions) -> None:
        self._tokens = tokens
        self._engine = engine
        self._reception = reception
        self._holders: Mapping[str, Identity] | None = None
        self._stored: set[bytes] = set()

    async def follow(self) -> None:
        while True:
            await asyncio.sleep(_POLL_SECONDS)
            await self.check()

    async def check(self) -> None:
        """End the connections whose tokens have gone, and journal every change."""
        # One that signs in during the read may have a token that is newer than it.
        sessions = list(self._reception.sessions)
        holders, changes = await self._tokens.holders(), []
        if holders is not self._holders:
            changes = list(_changes(self._engine.state.tokens, holders, self._stored))
            self._holders, self._stored = holders, {x.digest for x in holders.values()}
        stored, lent = self._stored, {x.digest for x in self._tokens.lent()}
        for session in [x for x in sessions if x.digest not in stored and x.digest not in lent]:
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
