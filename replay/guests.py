"""What someone who comes to a live exchange without a token is given."""

import itertools
from contextlib import suppress

from exchange.protocol.messages import Refused
from exchange.server.site import Guests
from exchange.server.tokens import Tokens

# They share one name, and so one participant's quotas.
WATCHERS = "@watchers"


def watchers(tokens: Tokens) -> Guests:
    token = tokens.lend(WATCHERS, "observer", is_hosted=False)

    async def give() -> str:
        return token

    return give


def visitors(tokens: Tokens, taken: set[str]) -> Guests:
    """Each is a new trader, under a name that is not `taken`."""
    names = (name for i in itertools.count(1) if (name := f"Visitor {i}") not in taken)

    async def give() -> str | None:
        with suppress(Refused):
            return await tokens.admit(next(names))
        return None

    return give
