"""Copies a market from one kind of store to another, byte for byte."""

from collections.abc import Callable
from typing import NamedTuple

from exchange.journal.records import Head, Journal, read_records
from exchange.journal.tokens import TokenStore


class MarketStore(NamedTuple):
    """All that is stored of one market."""

    journal: Journal
    tokens: TokenStore


async def check_chain(journal: Journal) -> Head:
    head = Head()
    async for head, _ in read_records(journal):  # noqa: B007
        pass
    return head


async def copy_market(
    source: MarketStore, target: MarketStore, advance: Callable[[int], None]
) -> None:
    """The target may already have the first of the records."""
    # It is read first, so that it follows no record that comes too late to be copied.
    checkpoint = await source.journal.checkpoint()
    advance(count := await target.journal.count())
    async for record in source.journal.records(count):
        await target.journal.append(count, record)
        count += 1
        advance(1)
    if checkpoint is not None:
        await target.journal.save_checkpoint(count, checkpoint)
    wanted, held = await source.tokens.holders(), await target.tokens.holders()
    for name in held.keys() - wanted.keys():
        await target.tokens.delete(name)
    for name, identity in wanted.items():
        if held.get(name) != identity:
            await target.tokens.put(identity)
