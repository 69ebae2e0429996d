"""The finished runs in a sweep's folder: a line of JSON for each, synced as it is added."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import msgspec
from msgspec import Struct

from exchange.journal.sqlite import sync_folder
from replay.io.errors import InputError, caution
from replay.sweep.build import Build
from replay.sweep.jobs import Digests

STORE = "sweep.jsonl"
SWEEP_FORMAT = 1


class _Head(Struct):
    """The first line of a sweep's file."""

    kind: str
    format: int


_HEAD = _Head("wepex sweep", SWEEP_FORMAT)


class RunRecord(Struct, kw_only=True):
    """A stored run. `terms` is a digest of what decides the result, other than the seed, the build
    and the files. `settings` are those that were given, to name the run by."""

    terms: str
    settings: dict[str, Any]
    seed: int
    build: Build
    files: Digests
    result: dict[str, Any]


class RunStore:
    """A sweep's open file, and the `records` that it held."""

    def __init__(self, path: Path, file: BinaryIO) -> None:
        self._path, self._file = path, file
        self.records: list[RunRecord] = []
        file.seek(0)
        *lines, torn = file.read().split(b"\n")
        if lines or not msgspec.json.encode(_HEAD).startswith(torn.rstrip(b"\0")):
            self._check(lines[0] if lines else b"")
        for number, line in enumerate(lines[1:], 2):
            try:
                self.records.append(msgspec.json.decode(line, type=RunRecord))
            except ValueError:
                caution("%s, line %d: is damaged, so its run is not reused", path, number)
        file.truncate(file.tell() - len(torn))
        if not lines:
            self.add(_HEAD)
            sync_folder(path.parent)

    def _check(self, line: bytes) -> None:
        try:
            head = msgspec.json.decode(line, type=_Head)
        except ValueError:
            head = None
        if head is None or head.kind != _HEAD.kind:
            raise InputError(f"{self._path}: is not a sweep's file; choose another --out")
        if head.format != SWEEP_FORMAT:
            raise InputError(
                f"{self._path}: has format {head.format}, and this wepex reads {SWEEP_FORMAT}"
            )

    def add(self, line: RunRecord | _Head) -> None:
        data = msgspec.json.encode(line) + b"\n"
        try:
            while data:
                data = data[self._file.write(data) :]
            os.fsync(self._file.fileno())
        except OSError as error:
            raise OSError(f"{self._path}: {error.strerror}") from None


@contextmanager
def open_store(folder: Path) -> Iterator[RunStore]:
    """Open and lock the store, for one sweep at a time. The lock ends when its holder dies."""
    with (folder / STORE).open("a+b", buffering=0) as file:
        try:
            _lock(file)
        except (BlockingIOError, PermissionError):
            raise InputError(f"{folder}: another sweep is running in it") from None
        yield RunStore(folder / STORE, file)


def _lock(file: BinaryIO) -> None:
    if sys.platform == "win32":
        import msvcrt

        file.seek(0)
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
