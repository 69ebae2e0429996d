import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from replay.io.errors import InputError, caution
from wepex.cli.common.options import (
    DEFAULT_URL,
    Json,
    Nats,
    Url,
    naming_flags,
    read_time,
    token_from_environment,
)
from wepex.cli.common.table_options import reads_dated_tables

if TYPE_CHECKING:
    from replay.io.tables import Conventions
    from replay.records.statements import Archive


def statement(
    participant: Annotated[
        str | None, typer.Argument(help="Whose statements to print; by default all you may see.")
    ] = None,
    db: Annotated[
        str | None, typer.Option(metavar="FILE", help="Read this database, not an exchange.")
    ] = None,
    nats: Nats = None,
    url: Url = DEFAULT_URL,
    hour: Annotated[str | None, typer.Option(help="The first hour; by default all hours.")] = None,
    hours: Annotated[
        int | None, typer.Option(min=1, help="How many hours from --hour; by default one.")
    ] = None,
    totals: Annotated[
        bool, typer.Option("--totals", help="Print an invoice, with the sum of each line.")
    ] = False,
    fills: Annotated[
        bool, typer.Option("--fills", help="Print the fills instead; needs --db or --nats.")
    ] = False,
    out: Annotated[Path | None, typer.Option(help="Write the table to this file.")] = None,
    as_json: Json = False,
) -> None:
    """Print statements as CSV, from a database or with the token in WEPEX_TOKEN."""
    import asyncio

    import msgspec

    from exchange.core.base.fields import read_hour
    from exchange.protocol.base.hours import LAST_HOUR, hour_number
    from exchange.protocol.base.names import hint
    from exchange.protocol.base.units import MILLICENTS_PER_USD
    from replay.io.tables.output import write_rows, write_table
    from replay.records.statements import (
        FILL_HEADER,
        LINE_HEADER,
        invoice_rows,
        invoices,
        line_rows,
        read_archive,
    )
    from replay.records.stores import choose_store_address

    if hours is not None and hour is None:
        raise InputError("--hours needs --hour")
    stored = None if db is None and nats is None else choose_store_address(db, nats)
    if fills and (stored is None or totals or as_json):
        raise InputError("--fills needs --db or --nats, and goes with neither --totals nor --json")
    if out is not None and isinstance(stored, Path) and out.exists() and out.samefile(stored):
        raise InputError(f"--out {out}: is the database")
    with naming_flags(hour="--hour"):
        first = 0 if hour is None else read_hour(read_time("--hour", hour))
    wanted = range(first, min(first + (LAST_HOUR if hour is None else hours or 1), LAST_HOUR))

    if stored is None:
        archive = asyncio.run(_fetch(url, participant, wanted))
    else:
        archive = asyncio.run(
            read_archive(stored, participant, lambda x: hour_number(x) in wanted, fills)
        )
    if participant is not None and archive.participants and participant not in archive.participants:
        known = hint(participant, sorted(archive.participants))
        raise InputError(f"there is no statement for {participant!r}; {known}")
    if not archive.statements:
        caution("No statement has been issued for these hours")

    found = archive.statements
    header, rows = (
        (FILL_HEADER, archive.fill_rows()) if fills
        else (["participant", "line", "usd"], invoice_rows(found)) if totals
        else (LINE_HEADER, line_rows(found))
    )  # fmt: skip
    if out is not None:
        write_table(out, header, rows)
    if as_json:
        usd = {
            who: {x: n / MILLICENTS_PER_USD for x, n in lines.items()}
            for who, lines in invoices(found).items()
        }
        statements = {} if totals else {"statements": msgspec.to_builtins(found)}
        print(json.dumps({"totals_usd": usd} | statements))
    elif out is None:
        write_rows(sys.stdout, header, rows)


async def _fetch(url: str, participant: str | None, wanted: range) -> "Archive":
    from clients.operator import OperatorClient
    from exchange.protocol.base.hours import hour_name, hour_number, hour_start
    from replay.records.statements import Archive

    async with OperatorClient(url, token_from_environment()) as operator_client:
        if operator_client.role != "operator" and participant not in (
            None,
            operator_client.trader.name,
        ):
            raise InputError(
                f"this token shows only the statements of {operator_client.trader.name}"
            )
        kept_from = await operator_client.statements_kept_from()
        if 0 < wanted.start < hour_number(kept_from):
            caution("The exchange has none before %s; --db reads them all", hour_name(kept_from))
        first = max(wanted.start, hour_number(kept_from))
        count = min(wanted.stop, hour_number(operator_client.market.first_hour)) - first
        found = await operator_client.statements(hour_start(first), count)
    own = [x for x in found if participant in (None, x.participant)]
    return Archive(own, participants={x.participant for x in found})


@reads_dated_tables
def meter(
    file: Annotated[
        Path, typer.Argument(help="A table of time, and either resource and mw or a column each.")
    ],
    url: Url = DEFAULT_URL,
    *,
    conventions: "Conventions",
) -> None:
    """Send meter readings, with their reader's or an operator's token in WEPEX_TOKEN."""
    import asyncio

    from wepex.cli.operating.meter_sheet import send_meters

    count = asyncio.run(send_meters(conventions.of(file), url, token_from_environment()))
    print(f"Accepted {count:,} ten-minute readings")
