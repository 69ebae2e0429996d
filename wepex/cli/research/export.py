import json
from pathlib import Path
from typing import Annotated

import typer

from replay.io.errors import InputError
from wepex.cli.common.options import Json, StoredMarketArgument, make_folder

_NAMES = {"stream": "stream.jsonl", "trades": "trades.csv", "prices": "prices.csv"}


def export(
    market: StoredMarketArgument,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write stream.jsonl, trades.csv and prices.csv here."),
    ] = None,
    stream: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the market as .jsonl, or its requests as .csv."),
    ] = None,
    trades: Annotated[Path | None, typer.Option(metavar="FILE", help="Write every fill.")] = None,
    prices: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the closing prices.")
    ] = None,
    posted: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write each posted price as it opened and as it moved."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Write a recorded market's stream, trades and prices. A name that ends in .gz is gzipped."""
    from replay.io.tables.output import plain_suffix
    from replay.records.stores import read_store_address
    from replay.streams.export import TABLE_SUFFIXES, export
    from replay.streams.formats.recording import JournalRecording
    from wepex.cli.common.terminal import progress_bar

    if out is not None and not out.is_dir() and plain_suffix(out) in (".jsonl", *TABLE_SUFFIXES):
        raise InputError(f"--out needs a folder; for one file, give --stream {out}")
    given = {"stream": stream, "trades": trades, "prices": prices, "posted": posted}
    files = {kind: out / name for kind, name in _NAMES.items()} if out else {}
    files |= {kind: file for kind, file in given.items() if file is not None}
    if not files:
        raise InputError(
            "say what to write: --out DIR, or --stream, --trades, --prices or --posted FILE"
        )
    location = read_store_address(market)
    taken = {location.resolve(): "the database"} if isinstance(location, Path) else {}
    for kind, file in files.items():
        if (other := taken.setdefault(file.resolve(), f"--{kind}")) != f"--{kind}":
            raise InputError(f"--{kind} {file}: is also {other}")
    recorded = JournalRecording(location)
    if out is not None:
        make_folder(out)
    counts = export(recorded, files, progress_bar)
    if as_json:
        print(json.dumps({kind: str(file) for kind, file in files.items()} | counts))
        return
    print("{requests:,} requests, {fills:,} fills and {hours:,} closed hours".format(**counts))
    print("Wrote", ", ".join(map(str, files.values())))
    if "stream" in files and plain_suffix(files["stream"]) in TABLE_SUFFIXES:
        print("A table has the traders' requests alone; only .jsonl replays to the same state")
