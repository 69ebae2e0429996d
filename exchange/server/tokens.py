"""One token for each participant. Only its hash is stored."""

import hashlib
import secrets
import sqlite3
from collections.abc import Iterable
from typing import NamedTuple

import aiosqlite

from exchange.protocol.messages import Refused, Role
from exchange.protocol.names import name_fault
from exchange.server.database import naming_errors

MAX_GUESTS = 10_000


class Identity(NamedTuple):
    """A participant that `is_hosted` runs in the server's own process, and has no quotas."""

    participant: str
    role: Role
    digest: bytes
    is_hosted: bool = False

    @property
    def fingerprint(self) -> str:
        return hashlib.sha256(self.digest).hexdigest()[:12]


class Tokens:
    def __init__(self, connection: aiosqlite.Connection, name: str) -> None:
        self._connection = connection
        self._name = name
        self._lent: dict[bytes, Identity] = {}
        self._guests: dict[str, bytes] = {}

    async def issue(self, participant: str, role: Role = "trader") -> str:
        """A new token, which replaces the participant's earlier one."""
        token = _new_token()
        await self._run(
            "INSERT OR REPLACE INTO tokens VALUES (?, ?, ?)", participant, role, _hash(token)
        )
        return token

    async def revoke(self, participant: str) -> None:
        await self._run("DELETE FROM tokens WHERE participant = ?", participant)

    def lend(self, participant: str, role: Role = "trader", *, is_hosted: bool = True) -> str:
        """A token that lasts only as long as this process, for the bots that run in it."""
        digest = _hash(token := _new_token())
        self._lent[digest] = Identity(participant, role, digest, is_hosted)
        return token

    async def admit(self, participant: str) -> str:
        """Lend a guest a token, in place of its last. Raises Refused, so that nobody can trade in
        the name of a participant who has a token of its own."""
        fault = name_fault(participant)
        if not fault and participant not in self._guests and len(self._guests) >= MAX_GUESTS:
            fault = f"this server has admitted its {MAX_GUESTS:,} guests"
        is_stored = not fault and await self._stored("WHERE participant = ?", participant)
        if is_stored or any(x.is_hosted and x.participant == participant for x in self.lent()):
            fault = f"{participant} has a token of its own"
        if fault:
            raise Refused("invalid_order", "participant", fault)
        self._lent.pop(self._guests.get(participant, b""), None)
        token = self.lend(participant, is_hosted=False)
        self._guests[participant] = _hash(token)
        return token

    def lent(self) -> list[Identity]:
        return list(self._lent.values())

    async def holders(self) -> dict[str, Identity]:
        """Of the stored tokens. A guest who has been given one of those loses its own."""
        holders = {x.participant: x for x in await self._stored("ORDER BY participant")}
        for name in holders.keys() & self._guests.keys():
            del self._lent[self._guests.pop(name)]
        return holders

    async def traders(self) -> set[str]:
        everyone = *(await self.holders()).values(), *self.lent()
        return {x.participant for x in everyone if x.role == "trader"}

    async def owner(self, token: str) -> Identity | None:
        digest = _hash(token)
        if digest in self._lent:
            return self._lent[digest]
        return next(iter(await self._stored("WHERE sha256 = ?", digest)), None)

    async def _stored(self, which: str, *values: object) -> list[Identity]:
        rows = await self._run(f"SELECT participant, role, sha256 FROM tokens {which}", *values)
        return [Identity(*row) for row in rows]

    async def _run(self, statement: str, *values: object) -> Iterable[sqlite3.Row]:
        with naming_errors(self._name):
            return await self._connection.execute_fetchall(statement, values)


def _new_token() -> str:
    return f"wepex_{secrets.token_hex(24)}"


def _hash(token: str) -> bytes:
    return hashlib.sha256(token.encode()).digest()
