"""One token for each participant. Only its hash is stored."""

import hashlib
import secrets
from collections.abc import Mapping
from typing import NamedTuple, Protocol

from exchange.protocol.base.names import name_fault
from exchange.protocol.messages import Refused, Role

MAX_GUESTS = 10_000


class Identity(NamedTuple):
    """A token's holder. One that `is_hosted` runs in the server's process, and has no quotas."""

    participant: str
    role: Role
    digest: bytes
    is_hosted: bool = False

    @property
    def fingerprint(self) -> str:
        return hashlib.sha256(self.digest).hexdigest()[:12]


# Those with no token share one name, and so one participant's quotas. No token has this hash.
WATCHERS = Identity("@watchers", "observer", b"watchers")


class TokenStore(Protocol):
    """The store of tokens' hashes, which other processes change too."""

    async def put(self, identity: Identity) -> None:
        """Store a token in place of the participant's last."""

    async def delete(self, participant: str) -> None: ...

    async def holder(self, participant: str) -> Identity | None: ...

    async def owner(self, digest: bytes) -> Identity | None: ...

    async def holders(self) -> Mapping[str, Identity]:
        """In order of name. It is the same object for as long as nothing has changed."""


class Tokens:
    """The stored tokens, and those that are lent for as long as this process runs."""

    def __init__(self, store: TokenStore) -> None:
        self._store = store
        self._lent = {WATCHERS.digest: WATCHERS}
        self._guests: dict[str, bytes] = {}

    async def issue(self, participant: str, role: Role = "trader") -> str:
        """A new token, which replaces the participant's earlier one."""
        token = _new_token()
        await self._store.put(Identity(participant, role, token_hash(token)))
        return token

    async def revoke(self, participant: str) -> None:
        await self._store.delete(participant)

    def lend(self, participant: str, role: Role = "trader", *, is_hosted: bool = True) -> str:
        """A token that lasts only as long as this process, for the bots that run in it."""
        digest = token_hash(token := _new_token())
        self._lent[digest] = Identity(participant, role, digest, is_hosted)
        return token

    async def admit(self, participant: str) -> str:
        """Lend a guest a token, in place of its last. Raises Refused, so that nobody can trade in
        the name of a participant who has a token of its own."""
        fault = name_fault(participant)
        if not fault and participant not in self._guests and len(self._guests) >= MAX_GUESTS:
            fault = f"this server has admitted its {MAX_GUESTS:,} guests"
        is_stored = not fault and await self._store.holder(participant)
        if is_stored or any(x.is_hosted and x.participant == participant for x in self.lent()):
            fault = f"{participant} has a token of its own"
        if fault:
            raise Refused("invalid_order", "participant", fault)
        self._lent.pop(self._guests.get(participant, b""), None)
        token = self.lend(participant, is_hosted=False)
        self._guests[participant] = token_hash(token)
        return token

    def lent(self) -> list[Identity]:
        return list(self._lent.values())

    async def holder(self, participant: str) -> Identity | None:
        """The identity behind the participant's stored token, if it has one."""
        return await self._store.holder(participant)

    async def holders(self) -> Mapping[str, Identity]:
        """The stored tokens' holders. A guest who has been given one loses its lent token."""
        holders = await self._store.holders()
        for name in [x for x in self._guests if x in holders]:
            del self._lent[self._guests.pop(name)]
        return holders

    async def traders(self) -> set[str]:
        everyone = *(await self.holders()).values(), *self.lent()
        return {x.participant for x in everyone if x.role == "trader"}

    async def owner(self, digest: bytes) -> Identity | None:
        return self._lent.get(digest) or await self._store.owner(digest)


def token_hash(token: str) -> bytes:
    return hashlib.sha256(token.encode()).digest()


def _new_token() -> str:
    return f"wepex_{secrets.token_hex(24)}"
