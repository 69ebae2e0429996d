"""The commands that look after a stored market. All but `move` work while its server runs."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from replay.io.errors import InputError
from wepex.cli.common.options import Json, StoredMarketArgument


def verify(
    market: StoredMarketArgument,
    scenario: Annotated[
        str | None,
        typer.Option(help="The scenario, if the first release ran it with your own price rule."),
    ] = None,
    expect: Annotated[
        str | None, typer.Option(metavar="HASH", help="A journal hash that was noted earlier.")
    ] = None,
    from_checkpoint: Annotated[
        bool, typer.Option("--from-checkpoint", help="Run only what follows its last checkpoint.")
    ] = False,
    since: Annotated[
        str | None,
        typer.Option(
            metavar="COPY.db", help="Run only what follows this verified backup's checkpoint."
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Check the journal's hash chain, run it again, and name the first bad record."""
    import asyncio

    from msgspec import to_builtins

    from exchange.journal.records import JournalError
    from replay.records.stores import read_store_address
    from replay.records.verification import verify
    from replay.scenario.load import load_scenario
    from wepex.cli.common.terminal import keeping_json_clean, print_figures, progress_bar

    if from_checkpoint and since is not None:
        raise InputError("give either --from-checkpoint or --since")
    location = read_store_address(market)
    start = location if from_checkpoint else None if since is None else read_store_address(since)
    with keeping_json_clean(as_json):
        loaded = None if scenario is None else load_scenario(scenario)
        verdict = asyncio.run(verify(location, loaded, expect, progress_bar, start))
    found = to_builtins(verdict)
    if as_json:
        print(json.dumps(found))
    elif verdict.ok:
        shown = "records", "edition", "journal_hash", "state_hash"
        print_figures({key: found[key] for key in shown}, False)
        which = (
            f"each after the first {verdict.skipped_records:,} " if verdict.skipped_records else ""
        )
        print(f"Every record is in its place, and {which}gives the outcomes that it has")
    if not verdict.ok:
        raise JournalError(verdict.error)


def backup(
    market: StoredMarketArgument,
    copy: Annotated[str, typer.Argument(metavar="COPY.db", help="The new file to write.")],
    as_json: Json = False,
) -> None:
    """Copy a market into a new database, as it is at one moment."""
    import asyncio

    from exchange.cluster.address import is_url
    from replay.records.stores import copy_to_database, read_store_address
    from wepex.cli.common.terminal import print_figures

    if is_url(copy):
        raise InputError("a backup is a file; `wepex move` takes a database to NATS")
    head = asyncio.run(copy_to_database(read_store_address(market), Path(copy)))
    print_figures({"records": head.length, "journal_hash": head.digest.hex()}, as_json)


def move(
    database: Annotated[
        Path, typer.Argument(metavar="FILE.db", help="The database, with its server stopped.")
    ],
    nats: Annotated[str, typer.Option(metavar="URL", help="A NATS address with no market yet.")],
    as_json: Json = False,
) -> None:
    """Take a database's journal and tokens to NATS. The file stays as it is."""
    import asyncio

    from exchange.cluster.address import read_address
    from replay.records.stores import move_to_nats
    from wepex.cli.common.terminal import print_figures, progress_bar

    head = asyncio.run(move_to_nats(database, read_address(nats), progress_bar))
    print_figures({"records": head.length, "journal_hash": head.digest.hex()}, as_json)


def audit(market: StoredMarketArgument, as_json: Json = False) -> None:
    """Print all that operators have done, and each change of tokens, as CSV."""
    import asyncio

    import msgspec

    from replay.io.tables.output import write_rows
    from replay.records.audit import Action, actions
    from replay.records.stores import read_store_address
    from replay.streams.formats.stream_table import time_name

    found = asyncio.run(actions(read_store_address(market)))
    if as_json:
        print(json.dumps({"actions": msgspec.to_builtins(found)}))
        return
    rows = (
        (time_name(x.time), x.record, x.operator, x.action, json.dumps(x.terms), x.refusal)
        for x in found
    )
    write_rows(sys.stdout, Action.__struct_fields__, rows)
