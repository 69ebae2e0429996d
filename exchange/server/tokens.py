"""One token for each participant. Only its hash is stored."""

import hashlib
import secrets

import aiosqlite

from exchange.protocol.messages import Refused, Role
from exchange.protocol.names import name_fault
from exchange.server.database import naming_errors

Identity = tuple[str, Role]

MAX_GUESTS = 10_000


class Tokens:
    def __init__(self, connection: aiosqlite.Connection, name: str) -> None:
        self._connection = connection
        self._name = name
        self._lent: dict[bytes, Identity] = {}
        self._guests: dict[str, bytes] = {}

    async def issue(self, participant: str, role: Role = "trader") -> str:
        """A new token, which replaces the participant's earlier one."""
        token = _new_token()
        with naming_errors(self._name):
            replace = "INSERT OR REPLACE INTO tokens VALUES (?, ?, ?)"
            await self._connection.execute_fetchall(replace, (participant, role, _hash(token)))
        return token

    def lend(self, participant: str, role: Role = "trader") -> str:
        """A token that lasts only as long as this process, for the bots that run in it."""
        token = _new_token()
        self._lent[_hash(token)] = participant, role
        return token

    async def admit(self, participant: str) -> str:
        """Lend a guest a token, in place of its last. Raises Refused, so that nobody can trade in
        the name of a participant who has a token of its own."""
        fault = name_fault(participant)
        if not fault and participant not in self._guests and len(self._guests) >= MAX_GUESTS:
            fault = f"this server has admitted its {MAX_GUESTS:,} guests"
        with naming_errors(self._name):
            query = "SELECT 1 FROM tokens WHERE participant = ?"
            is_stored = not fault and await self._connection.execute_fetchall(query, (participant,))
        is_lent = any(name == participant for name, _ in self._lent.values())
        if is_stored or (is_lent and participant not in self._guests):
            fault = f"{participant} has a token of its own"
        if fault:
            raise Refused("invalid_order", "participant", fault)
        self._lent.pop(self._guests.get(participant, b""), None)
        token = self.lend(participant)
        self._guests[participant] = _hash(token)
        return token

    async def traders(self) -> set[str]:
        with naming_errors(self._name):
            rows = await self._connection.execute_fetchall("SELECT participant, role FROM tokens")
        return {name for name, role in (*rows, *self._lent.values()) if role == "trader"}

    async def owner(self, token: str) -> Identity | None:
        digest = _hash(token)
        if digest in self._lent:
            return self._lent[digest]
        with naming_errors(self._name):
            query = "SELECT participant, role FROM tokens WHERE sha256 = ?"
            rows = await self._connection.execute_fetchall(query, (digest,))
        return next(((participant, role) for participant, role in rows), None)


def _new_token() -> str:
    return f"wepex_{secrets.token_hex(24)}"


def _hash(token: str) -> bytes:
    return hashlib.sha256(token.encode()).digest()
