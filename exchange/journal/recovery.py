"""Brings a market back from its journal."""

import logging
from collections.abc import Callable
from contextlib import AbstractContextManager, aclosing
from dataclasses import dataclass

from exchange.core.base.commands import Setup
from exchange.core.market import Market
from exchange.core.pricing.price_rules import PriceRuleError
from exchange.journal.checkpoints import OtherFormat, UnusableCheckpoint, load_checkpoint
from exchange.journal.records import (
    JOURNAL_FORMAT,
    BadRecord,
    Head,
    Journal,
    SetupRecord,
    check_outcomes,
    pack,
    read_records,
)
from exchange.journal.state import ServerState

log = logging.getLogger("wepex.server")

# Given how many records there are to run, it yields what to tell as they are.
Watch = Callable[[int], AbstractContextManager[Callable[[int], None]]]


@dataclass
class Recovered:
    """A market as far as its journal has been run. `saved` records are in the checkpoint, and
    `unsaved_commands` came after them. A market whose checkpoint was passed over
    `lacks_checkpoint`, and saves one at once."""

    state: ServerState
    head: Head
    saved: int = 0
    unsaved_commands: int = 0
    lacks_checkpoint: bool = False


async def begin(journal: Journal, market: Market) -> Recovered:
    await journal.append(0, record := pack(Head(), SetupRecord(JOURNAL_FORMAT, market.setup)))
    return Recovered(ServerState(market), Head().after(record))


async def opening(journal: Journal, build: Callable[[Setup], Market]) -> Recovered | None:
    """The market as it began, or None if the journal is empty."""
    async with aclosing(read_records(journal)) as records:
        async for head, setup in records:
            assert isinstance(setup, Setup)
            return Recovered(ServerState(build(setup)), head)
    return None


async def skip_to_checkpoint(
    journal: Journal, recovered: Recovered, build: Callable[[Setup], Market]
) -> None:
    state = ServerState(build(recovered.state.market.setup))
    try:
        if head := await load_checkpoint(journal, state):
            recovered.state, recovered.head, recovered.saved = state, head, head.length
    except UnusableCheckpoint as error:
        level = logging.INFO if isinstance(error, OtherFormat) else logging.WARNING
        log.log(level, "%s; running the whole journal once, and then saving a new one", error)
        recovered.lacks_checkpoint = True


async def run_on(journal: Journal, recovered: Recovered, stop: int, watch: Watch) -> None:
    """Run the records before `stop` again, and hold each to its recorded outcomes."""
    if recovered.head.length >= stop:
        return
    with watch(stop - recovered.head.length) as advance:
        async with aclosing(read_records(journal, recovered.head)) as records:
            async for head, record in records:
                assert not isinstance(record, Setup)
                try:
                    events = recovered.state.repeat(record)
                except (PriceRuleError, OSError):
                    raise
                except Exception as error:
                    reason = f"does not follow from those before it: {error!r:.200}"
                    raise BadRecord(journal.name, head.length - 1, reason) from error
                check_outcomes(events, record.events, journal.name, head.length - 1)
                recovered.head = head
                recovered.unsaved_commands += len(record.commands)
                advance(1)
                if head.length == stop:
                    return
