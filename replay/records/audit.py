"""What operators have done, and which engines have taken over, from a journal."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any

from msgspec import Struct, to_builtins

from exchange.core.base.commands import Enact, Meter
from exchange.desk.desk import SCENARIO
from exchange.journal.records import BatchRecord, messages_of, read_records
from exchange.protocol.messages import Error
from replay.records.stores import StoreAddress, open_store

# The operator behind `wepex token`, which needs no token but the database itself.
_DATABASE = "@database"
_TOKEN_ACTIONS = {"issued": "issue_token", "revoked": "revoke_token", "admitted": "admit"}


class Action(Struct, frozen=True):
    """An operator's action, or an engine's takeover, with the number of its journal record."""

    time: datetime
    record: int
    operator: str
    action: str
    terms: dict[str, Any]
    refusal: str | None = None


async def actions(address: StoreAddress) -> list[Action]:
    found: list[Action] = []
    async with open_store(address) as (journal, _):
        async for head, record in read_records(journal):
            if isinstance(record, BatchRecord):
                found += _actions(record, head.length - 1)
    return found


def _actions(record: BatchRecord, number: int) -> Iterator[Action]:
    for x in record.access:
        if action := _TOKEN_ACTIONS.get(x.action):
            terms = {"participant": x.participant, "role": x.role, "fingerprint": x.fingerprint}
            yield Action(record.written, number, x.operator or _DATABASE, action, terms)
        elif x.action == "leads":
            yield Action(record.written, number, _DATABASE, "take_over", {"engine": x.participant})
    for command in record.commands:
        if isinstance(command, Enact | Meter) and command.operator != SCENARIO:
            terms = to_builtins(command.order if isinstance(command, Enact) else command.request)
            refusals = (
                error.message
                for who, error in messages_of(record.events, ["error"])
                if isinstance(error, Error) and (who, error.id) == (command.operator, terms["id"])
            )
            action, refusal = terms.pop("type"), next(refusals, None)
            yield Action(record.written, number, command.operator, action, terms, refusal)
