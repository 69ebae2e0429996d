"""The user's files, packed for a worker that shares no disk with the sweep."""

import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

import msgspec

from replay.sweep.inputs import mirrored


def pack(files: Iterable[Path]) -> bytes:
    """With the modules beside each Python file, which a bot may import only once it is trading."""
    wanted = set(files)
    for folder in {file.parent for file in wanted if file.suffix == ".py"}:
        wanted.update(_modules(folder))
    contents = {str(file): file.read_bytes() for file in wanted if file.is_file()}
    return zlib.compress(msgspec.msgpack.encode(contents), 1)


def unpack(parcel: bytes, root: str) -> None:
    """Each keeps its whole path beneath `root`, so relative paths lead where they did."""
    contents = msgspec.msgpack.decode(zlib.decompress(parcel), type=dict[str, bytes])
    for name, data in contents.items():
        path = mirrored(root, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)


def _modules(folder: Path) -> Iterator[Path]:
    yield from folder.glob("[!.]*.py")
    for package in folder.glob("[!.]*/__init__.py"):
        yield from package.parent.rglob("[!.]*.py")
