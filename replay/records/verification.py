"""Audits a journal: its hash chain, every recorded outcome, and its checkpoint."""

import re
from contextlib import aclosing, nullcontext

from msgspec import Struct

from exchange.core.base.commands import Setup
from exchange.core.market import Market
from exchange.journal.checkpoints import OtherFormat, UnusableCheckpoint, load_checkpoint
from exchange.journal.records import BadRecord, Head, Journal, JournalError, read_chain
from exchange.journal.recovery import Recovered, opening, run_on
from exchange.journal.saved_parts import encode_parts
from exchange.journal.state import ServerState
from replay.io.errors import InputError, Progress, caution
from replay.records.stores import StoreAddress, open_store
from replay.scenario.difference import recorded_rules
from replay.scenario.model import Scenario


class Verdict(Struct):
    """The result of an audit. `records` were found good, the last with `journal_hash`. The first
    `skipped_records` were only checked against the hash chain. `edition` is that of the first open
    hour."""

    ok: bool = False
    records: int = 0
    journal_hash: str | None = None
    state_hash: str | None = None
    first_bad_record: int | None = None
    error: str | None = None
    edition: int | None = None
    skipped_records: int = 0


async def verify(
    address: StoreAddress,
    scenario: Scenario | None,
    expected_hash: str | None,
    progress: Progress,
    start: StoreAddress | None = None,
) -> Verdict:
    """Audit the journal, from the checkpoint at any `start`: its own, or an earlier copy's."""

    def build(setup: Setup) -> Market:
        return Market(setup, recorded_rules(str(address), setup, scenario))

    if expected_hash is not None and not re.fullmatch(r"[0-9a-fA-F]{64}", expected_hash):
        raise InputError(f"--expect {expected_hash}: a journal hash has 64 hexadecimal digits")
    verdict, recovered = Verdict(), None
    try:
        async with open_store(address, at_one_moment=True) as (journal, _):
            if (recovered := await opening(journal, build)) is None:
                raise JournalError(f"{address}: holds no market yet")
            if start == address:
                await _skip(journal, recovered, journal)
            elif start is not None:
                async with open_store(start, at_one_moment=True) as (source, _):
                    await _skip(journal, recovered, source)
            verdict.skipped_records = recovered.saved
            await _run(
                journal, recovered, ServerState(build(recovered.state.market.setup)), progress
            )
            if expected_hash is not None:
                await _find_hash(journal, bytes.fromhex(expected_hash))
        verdict.ok, verdict.state_hash = True, recovered.state.market.state_hash()
    except JournalError as error:
        verdict.error = str(error)
        verdict.first_bad_record = error.number if isinstance(error, BadRecord) else None
    if recovered is not None:
        verdict.records, verdict.journal_hash = recovered.head.length, recovered.head.digest.hex()
        verdict.edition = recovered.state.market.rules.edition
    return verdict


async def _skip(journal: Journal, recovered: Recovered, source: Journal) -> None:
    """Take the source's checkpoint on trust, and check only the hashes of the records before it."""
    state = ServerState(recovered.state.market)
    try:
        head = await load_checkpoint(journal, state, source)
    except OtherFormat as error:
        caution("%s, so every record is run", error)
        return
    if head is None:
        caution("%s has no checkpoint, so every record is run", source.name)
        return
    async with aclosing(read_chain(journal, recovered.head)) as chain:
        while recovered.head.length < head.length:
            recovered.head, _ = await anext(chain)
    recovered.state, recovered.saved = state, head.length


async def _run(
    journal: Journal, recovered: Recovered, saved: ServerState, progress: Progress
) -> None:
    """`saved` is a new state, for the journal's checkpoint. A fault in the records comes before one
    in the checkpoint, which it may have caused."""
    head, fault = None, None
    try:
        head = await load_checkpoint(journal, saved)
    except OtherFormat as error:
        caution("%s, and is not checked", error)
    except JournalError as error:
        fault = error
    # After the checkpoint, since a server on NATS may be adding to both.
    count = await journal.count()
    with progress("Verifying", count - recovered.head.length) as advance:
        if head is not None and head.length >= recovered.head.length:
            await run_on(journal, recovered, head.length, lambda _: nullcontext(advance))
            if part := _differing_part(saved, recovered.state):
                reason = f"differs from the first {recovered.head.length:,} records, in its {part}"
                fault = UnusableCheckpoint(f"{journal.name}: its checkpoint {reason}")
        await run_on(journal, recovered, count, lambda _: nullcontext(advance))
    if fault is not None:
        raise fault


def _differing_part(saved: ServerState, state: ServerState) -> str | None:
    """The first part that differs. Receipts are left out: their number is a server quota."""
    others = state.parts()
    for name, part in saved.parts().items():
        if part is saved.receipts:
            continue
        if encode_parts({"": part}) != encode_parts({"": others[name]}):
            return name.replace("_", " ")
    return None


async def _find_hash(journal: Journal, digest: bytes) -> None:
    async with aclosing(read_chain(journal, Head())) as records:
        async for head, _ in records:
            if head.digest == digest:
                return
    reason = "no record has the expected hash, so it was cut short or written anew"
    raise JournalError(f"{journal.name}: {reason}")
