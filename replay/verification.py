"""Audits a journal: its hash chain, every recorded outcome, and its snapshot."""

import re
from contextlib import aclosing, nullcontext

import msgspec
from msgspec import Struct

from exchange.core.commands import Setup
from exchange.core.market import Market
from exchange.protocol.hours import hour_start
from exchange.protocol.requests import MAX_STATEMENT_HOURS, GetStatements
from exchange.server.journal import BadRecord, Journal, JournalError, read_records
from exchange.server.recovery import Recovered, opening, run_on
from exchange.server.snapshots import OtherFormat, UnusableSnapshot, load_snapshot
from exchange.server.state import State
from replay.errors import InputError, caution
from replay.progress import Progress
from replay.scenario.difference import recorded_rule
from replay.scenario.model import Scenario
from replay.stores import Location, open_store


class Verdict(Struct):
    """`records` were found good, and `journal_hash` is that of the last of them."""

    ok: bool = False
    records: int = 0
    journal_hash: str | None = None
    state_hash: str | None = None
    first_bad_record: int | None = None
    error: str | None = None


async def verify(
    location: Location, scenario: Scenario | None, expected_hash: str | None, progress: Progress
) -> Verdict:
    def build(setup: Setup) -> Market:
        return Market(setup, recorded_rule(str(location), setup, scenario))

    if expected_hash is not None and not re.fullmatch(r"[0-9a-fA-F]{64}", expected_hash):
        raise InputError(f"--expect {expected_hash}: a journal hash has 64 hexadecimal digits")
    verdict, market = Verdict(), None
    try:
        async with open_store(location, at_one_moment=True) as (journal, _):
            if (market := await opening(journal, build)) is None:
                raise JournalError(f"{location}: holds no market yet")
            await _run(journal, market, progress)
            if expected_hash is not None:
                await _find_hash(journal, bytes.fromhex(expected_hash))
        verdict.ok, verdict.state_hash = True, market.state.market.state_hash()
    except JournalError as error:
        verdict.error = str(error)
        verdict.first_bad_record = error.number if isinstance(error, BadRecord) else None
    if market is not None:
        verdict.records, verdict.journal_hash = market.head.length, market.head.digest.hex()
    return verdict


async def _run(journal: Journal, market: Recovered, progress: Progress) -> None:
    """A fault in the records comes before one in the snapshot, which it may have caused."""
    count, snapshot, fault = await journal.count(), None, None
    try:
        snapshot = await load_snapshot(journal)
    except OtherFormat as error:
        caution("%s, and is not checked", error)
    except JournalError as error:
        fault = error
    with progress("Verifying", count - 1) as advance:
        if snapshot is not None:
            await run_on(journal, market, snapshot[1].length, lambda _: nullcontext(advance))
            if _seen(snapshot[0]) != _seen(market.state):
                reason = f"differs from the first {market.head.length:,} records"
                fault = UnusableSnapshot(f"{journal.name}: its snapshot {reason}")
        await run_on(journal, market, count, lambda _: nullcontext(advance))
    if fault is not None:
        raise fault


def _seen(state: State) -> bytes:
    """The market's state, and what its participants can ask of it."""
    market, first = state.market, state.market.window.first
    statements = [
        market.statements("", "operator", GetStatements("", hour_start(hour), MAX_STATEMENT_HOURS))
        for hour in range(market.settlement.kept_from() or first, first, MAX_STATEMENT_HOURS)
    ]
    fills = sorted(market.floor.clearing.fills.items())
    public = market.state_hash(), market.greet(""), fills, statements
    return msgspec.json.encode((*public, state.tokens, sorted(state.tethered)))


async def _find_hash(journal: Journal, digest: bytes) -> None:
    async with aclosing(read_records(journal)) as records:
        async for head, _ in records:
            if head.digest == digest:
                return
    reason = "no record has the expected hash, so it was cut short or written anew"
    raise JournalError(f"{journal.name}: {reason}")
