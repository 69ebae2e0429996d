"""Follows the stored tokens, which another process issues and revokes while the server runs."""

import asyncio
import logging
from collections.abc import Iterator, Mapping

from exchange.protocol.messages import Error
from exchange.server.engine import Engine
from exchange.server.gateway import Gateway
from exchange.server.journal import Access
from exchange.server.tokens import Identity, Tokens

log = logging.getLogger("wepex.server")

_POLL_SECONDS = 0.5


async def follow_tokens(tokens: Tokens, engine: Engine, gateway: Gateway) -> None:
    while True:
        await asyncio.sleep(_POLL_SECONDS)
        await check_tokens(tokens, engine, gateway)


async def check_tokens(tokens: Tokens, engine: Engine, gateway: Gateway) -> None:
    """End the connections whose tokens have gone, and journal every change."""
    # One that signs in during the read may have a token that is newer than it.
    connections = list(gateway.connections)
    holders = await tokens.holders()
    valid = {x.digest for x in (*holders.values(), *tokens.lent())}
    for connection in connections:
        if connection.digest not in valid:
            connection.end(Error("unauthorized", "this token has been revoked or replaced"))
    if changes := list(_changes(engine.state.tokens, holders)):
        await engine.record(changes)
        for change in changes:
            log.info("The token of %s (%s) was %s", change.participant, change.role, change.action)


def _changes(known: Mapping[str, Access], holders: Mapping[str, Identity]) -> Iterator[Access]:
    for name in sorted(known.keys() - holders.keys()):
        yield Access("revoked", name, known[name].role, known[name].fingerprint)
    for name, holder in holders.items():
        if (issue := Access("issued", name, holder.role, holder.fingerprint)) != known.get(name):
            yield issue
