"""Writes a database's stream, trades and prices. Only the posted prices need its market run."""

from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, closing
from datetime import datetime
from pathlib import Path

from exchange.core.base.commands import Command, Submit
from exchange.journal.records import messages_of
from exchange.protocol.base.hours import hour_name, hour_start
from exchange.protocol.codec import encode
from exchange.protocol.messages import Closed, Fill
from replay.io.errors import Progress
from replay.io.tables.output import new_file, new_table, plain_suffix
from replay.streams.formats.columns import COLUMNS
from replay.streams.formats.recording import (
    STREAM_FORMAT,
    Header,
    JournalRecording,
    RecordingLine,
)
from replay.streams.formats.stream_table import request_rows, time_name
from replay.streams.outcome import closing_prices
from replay.streams.posted_prices import POSTED_HEADER, postings
from replay.streams.results import PRICE_HEADER, TRADE_HEADER, price_rows, trade_rows

TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xls", ".ods")


def export(database: JournalRecording, files: dict[str, Path], progress: Progress) -> Counter[str]:
    """`files` are by stream, trades, prices or posted. Count the requests, fills and hours."""
    counts = Counter(dict.fromkeys(("requests", "fills", "hours"), 0))
    with ExitStack() as exits:
        write = _stream_writer(database, files["stream"], exits) if "stream" in files else None
        write_trades, write_prices = (
            exits.enter_context(new_table(files[name], header)) if name in files else None
            for name, header in (("trades", TRADE_HEADER), ("prices", PRICE_HEADER))
        )
        advance = exits.enter_context(progress("Exporting", database.size))
        for batch in exits.enter_context(closing(database.batches(advance))):
            for time, command in batch.commands:
                counts["requests"] += isinstance(command, Submit)
                if write is not None:
                    write(time, command)
            assert batch.events is not None
            for who, message in messages_of(batch.events, ("fill", "closed")):
                counts["fills" if isinstance(message, Fill) else "hours"] += 1
                if write_trades and isinstance(message, Fill):
                    last_time, _ = batch.commands[-1]
                    write_trades(trade_rows(last_time, who, message))
                elif write_prices and isinstance(message, Closed):
                    write_prices(price_rows(closing_prices(message)))
        if "posted" in files:
            advance = exits.enter_context(progress("Finding the posted prices", database.size))
            exits.enter_context(new_table(files["posted"], POSTED_HEADER))(
                (time_name(x.time), hour_name(hour_start(x.hour)), x.zone, x.price)
                for x in postings(database, advance)
            )
    return counts


def _stream_writer(
    database: JournalRecording, path: Path, exits: ExitStack
) -> Callable[[datetime, Command], object]:
    if plain_suffix(path) in TABLE_SUFFIXES:
        write = exits.enter_context(new_table(path, COLUMNS))
        return lambda time, x: (
            isinstance(x, Submit) and write(request_rows(time, x.participant, x.request))
        )
    # It has the seed, which tells a trader which prices will sit out.
    file = exits.enter_context(new_file(path, mode=0o600))
    file.write(encode(Header(STREAM_FORMAT, database.setup)) + b"\n")

    def write_line(time: datetime, x: Command) -> None:
        if isinstance(x, Submit):
            line = RecordingLine(time, x.participant, x.request)
        else:
            line = RecordingLine(time, iso=x)
        file.write(encode(line) + b"\n")

    return write_line
