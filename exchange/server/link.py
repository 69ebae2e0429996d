"""All that a gateway needs of the engine, and the engine of a connection."""

from typing import Protocol

from exchange.protocol.messages import Role
from exchange.protocol.requests import GetStatements, Request


class Session(Protocol):
    participant: str
    role: Role

    def deliver(self, text: bytes) -> None:
        """Queue a message for the trader, without waiting."""


class Link(Protocol):
    async def join(self, session: Session) -> None:
        """Deliver the greeting, and then everything that follows from that moment."""

    def leave(self, session: Session) -> None: ...

    async def submit(self, session: Session, request: Request | GetStatements) -> None:
        """Queue a request, waiting while the queue is full."""
