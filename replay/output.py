"""Writes tables, and folders that appear whole or not at all."""

import csv
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from replay.errors import InputError
from replay.tables.escaping import escaped

Cell = str | float | None


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        write_rows(file, header, rows)


def write_rows(file: TextIO, header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(escaped, header))
    writer.writerows([_text(cell) for cell in row] for row in rows)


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


def _text(cell: Cell) -> str:
    if cell is None or isinstance(cell, str):
        return escaped(cell or "")
    return f"{cell + 0.0:.12g}"
