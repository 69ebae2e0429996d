"""What someone who comes to a demo without a token is given."""

import itertools
from contextlib import suppress

from exchange.journal.tokens import Tokens
from exchange.protocol.messages import Refused
from exchange.server.http import Guests


def visitors(tokens: Tokens, taken: set[str]) -> Guests:
    """Each is a new trader, under a name that is not `taken`."""
    names = (name for i in itertools.count(1) if (name := f"Visitor {i}") not in taken)

    async def give() -> str | None:
        with suppress(Refused):
            return await tokens.admit(next(names))
        return None

    return give
