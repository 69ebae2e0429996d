"""All that a gateway needs of the engine, and the engine of a connection."""

from collections.abc import AsyncGenerator, Iterable
from typing import Protocol

from msgspec import Raw

from exchange.protocol.messages import Role
from exchange.protocol.queries import Query
from exchange.protocol.requests import Request
from exchange.server.journal import Access


class Session(Protocol):
    """One that `is_tethered` takes the participant's bids with it, if it is the last such.
    The requests of one that `is_cut` are dropped, even if they are already queued."""

    participant: str
    role: Role
    is_hosted: bool
    is_tethered: bool
    is_cut: bool

    def deliver(self, text: bytes) -> None:
        """Queue a message for the trader, without waiting."""

    def charge(self, seconds: float) -> None:
        """The engine has spent this long on it."""


class Link(Protocol):
    @property
    def is_running(self) -> bool: ...

    def health(self) -> dict[str, object]:
        """Public facts, of which `ok` says whether rounds are being ended and written."""

    def join(self, session: Session) -> None:
        """Deliver the greeting, and then everything that follows from that moment."""

    def leave(self, session: Session) -> None: ...

    async def submit(self, session: Session, request: Request | Query) -> None:
        """Queue a request, waiting while the queue is full."""

    async def record(self, changes: Iterable[Access]) -> None:
        """Return once these, and all that was queued before, are on disk and answered."""

    def missed(self, session: Session, seq: int) -> AsyncGenerator[list[Raw]]:
        """The participant's own messages, from the end of that round until the session joined."""
