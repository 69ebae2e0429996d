"""Writes tables: for a terminal, or as files and folders that appear whole or not at all."""

import csv
import gzip
import io
import os
import secrets
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import BinaryIO, NamedTuple, TextIO, cast

from replay.io.errors import InputError
from replay.io.tables.escaping import escaped

Cell = str | float | None
OutputRows = Iterable[Sequence[Cell]]


class OutputTable(NamedTuple):
    """A table whose rows are made when they are wanted."""

    header: Sequence[str]
    rows: Callable[[], OutputRows]


OutputTables = dict[str, OutputTable]


def write_tables(folder: Path, tables: OutputTables) -> None:
    for name, (header, rows) in tables.items():
        write_table(folder / f"{name}.csv", header, rows())


def write_table(path: Path, header: Sequence[str], rows: OutputRows) -> None:
    with new_table(path, header) as write:
        write(rows)


def remove_table(path: Path, header: Sequence[str]) -> None:
    """Remove a table that an earlier run wrote. A file with another header is the user's own."""
    if path.is_file():
        first_line = ",".join(map(escaped, header)).encode() + b"\n"
        with path.open("rb") as file:
            is_ours = file.read(len(first_line)) == first_line
        if is_ours:
            path.unlink()


def aligned(rows: Sequence[Sequence[str]], is_number: Sequence[bool]) -> Iterator[str]:
    """Lines for a terminal, with the columns of numbers set to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = zip(row, widths, is_number, strict=True)
        yield "  ".join(x.rjust(n) if right else x.ljust(n) for x, n, right in cells).rstrip()


def write_rows(file: TextIO, header: Sequence[str], rows: OutputRows) -> None:
    _row_writer(file, header, ",")(rows)


@contextmanager
def new_table(path: Path, header: Sequence[str]) -> Iterator[Callable[[OutputRows], None]]:
    """Yield a function that writes rows as CSV, or as TSV if the path is named so."""
    if (suffix := plain_suffix(path)) in (".xlsx", ".xls", ".ods"):
        raise InputError(f"{path}: tables are written as text; name it .csv or .tsv")
    with new_file(path) as data, io.TextIOWrapper(data, "utf-8", newline="") as file:
        yield _row_writer(file, header, "\t" if suffix == ".tsv" else ",")


@contextmanager
def new_file(path: Path, mode: int = 0o666) -> Iterator[BinaryIO]:
    """Yield a file that replaces `path` if the block succeeds, gzipped if it is named so."""
    # A pipe or a device cannot be replaced, and a link must stay one.
    is_special = path.exists() and not path.is_file()
    target = path if is_special else path.resolve()
    scratch = path if is_special else target.with_name(f".{secrets.token_hex(6)}.part")
    try:
        with open(scratch, "wb", opener=partial(os.open, mode=mode)) as file:
            if path.suffix.casefold() != ".gz":
                yield file
            else:
                with gzip.GzipFile("", "wb", 4, file, mtime=0) as zipped:
                    yield cast(BinaryIO, zipped)
        if not is_special:
            scratch.replace(target)
    except OSError as error:
        if error.filename == str(scratch):
            error.filename = str(path)
        raise
    finally:
        if not is_special:
            scratch.unlink(missing_ok=True)


def plain_suffix(path: Path) -> str:
    """The path's suffix in lower case, ignoring any .gz."""
    return Path(path.name.casefold().removesuffix(".gz")).suffix


@contextmanager
def new_folder(path: Path) -> Iterator[Path]:
    """Yield a scratch folder that becomes `path` if the block succeeds."""
    if path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise InputError(f"{path} already exists; choose a new or empty folder")
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        yield Path(scratch)
        path.mkdir(exist_ok=True)
        for file in Path(scratch).iterdir():
            shutil.copyfile(file, path / file.name)


def _row_writer(
    file: TextIO, header: Sequence[str], delimiter: str
) -> Callable[[OutputRows], None]:
    writer = csv.writer(file, delimiter=delimiter, lineterminator="\n")
    writer.writerow(map(escaped, header))
    return lambda rows: writer.writerows([_text(cell) for cell in row] for row in rows)


def _text(cell: Cell) -> str:
    if cell is None or isinstance(cell, str):
        return escaped(cell or "")
    # Twelve digits hide floating-point noise, but would round an amount of money from $10 million.
    return f"{cell + 0.0:.{12 if abs(cell) < 1e7 else 15}g}"
