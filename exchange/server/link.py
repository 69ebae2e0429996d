"""All that a gateway needs of the engine, and the engine of a connection."""

from collections.abc import Awaitable, Callable
from contextlib import AbstractAsyncContextManager
from typing import NamedTuple, Protocol

from websockets.frames import CloseCode

from exchange.journal.tokens import Identity
from exchange.protocol.messages import Error
from exchange.protocol.quotas import Quotas

STOPPING = Error("shutting_down", "the exchange is stopping"), CloseCode.GOING_AWAY
FAILED = (
    Error("unavailable", "the exchange has failed; send unanswered requests again"),
    CloseCode.INTERNAL_ERROR,
)

# It returns when the connection's next request may be read.
Handler = Callable[[str | bytes], Awaitable[None]]


class SignIn(NamedTuple):
    """A hello, with the hash of its token. The participant's bids are withdrawn when the last of
    its connections that asked for `withdraw_on_disconnect` ends."""

    digest: bytes
    withdraw_on_disconnect: bool
    client_id: str
    address: str
    is_gateway_full: bool = False


class Receiver(Protocol):
    """A destination for messages: one connection, or all those of a remote gateway."""

    def deliver(self, text: bytes) -> None:
        """Queue a message, without waiting."""


class Outlet(Receiver, Protocol):
    """A connection's outgoing half. Once it `is_ending` it is sent nothing new. The requests of one
    that `is_cut` are dropped, even if they are already queued."""

    is_ending: bool
    is_cut: bool

    @property
    def feed(self) -> Receiver:
        """Where public messages go. Outlets that have the same one share a copy."""

    async def flush(self) -> None:
        """Wait until all that was delivered has been sent, or never will be."""

    def end(self, error: Error, code: CloseCode = CloseCode.POLICY_VIOLATION) -> None:
        """Send what is queued and then the reason, and take no more requests."""


class Link(Protocol):
    """A gateway's way to the engine, in the same process or over NATS."""

    @property
    def quotas(self) -> Quotas: ...

    def health(self) -> dict[str, object]:
        """Public facts, of which `ok` says whether rounds are being ended and written."""

    def signed_in(
        self, sign_in: SignIn, outlet: Outlet
    ) -> AbstractAsyncContextManager[tuple[Identity, Handler]]:
        """The outlet gets the greeting, and all that follows from that moment. Raises Refused."""

    async def say_goodbye(self) -> None:
        """Answer what can be answered, and end every connection."""
