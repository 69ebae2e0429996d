"""The user's files that a run reads.

They are found by watching it, since a bot can import or open anything. They decide what is sent to
a cluster, and whether a stored result still holds.
"""

import hashlib
import os
import site
import sys
import sysconfig
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from importlib.util import source_from_cache
from pathlib import Path
from typing import Any

import msgspec

from replay.sweep.build import CALIFORNIA, PACKAGES
from replay.sweep.jobs import Digests, Job

_SCENARIO = "SCENARIO/"
_SYSTEM = ("/dev/fd", "/dev/null", "/proc", "/sys", "/etc", "/usr/share", "/usr/lib", "/var/db")


def digest(path: Path) -> str | None:
    try:
        # Reading a pipe or a device would take from it.
        if not path.is_file():
            return None
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


def mirrored(root: str, path: str | Path) -> Path:
    """Where an absolute path's copy is. With no root, it is the file itself."""
    return Path(root, *Path(path).parts[1:]) if root else Path(path)


class FileNames:
    """The names of a run's files, as it found them: from the scenario's folder, from the working
    folder, or absolute. So a name means the same on a worker, and after a scenario has moved."""

    def __init__(self, job: Job) -> None:
        self._root = job.root
        self.cwd = mirrored(job.root, job.cwd)
        folder = CALIFORNIA
        if job.scenario != CALIFORNIA.name:
            folder = mirrored(job.root, _absolute(Path(job.cwd, job.scenario)))
        self.folder = folder.parent if folder.name == "scenario.toml" else folder

    def name(self, path: Path) -> str:
        absolute = _absolute(path)
        if absolute.is_relative_to(self.folder):
            return _SCENARIO + absolute.relative_to(self.folder).as_posix()
        if not path.is_absolute():
            return "./" + Path(os.path.relpath(absolute, self.cwd)).as_posix()
        if self._root and absolute.is_relative_to(self._root):
            return "/" + absolute.relative_to(self._root).as_posix()
        return absolute.as_posix()

    def path(self, name: str) -> Path:
        if name.startswith(_SCENARIO):
            return self.folder / name.removeprefix(_SCENARIO)
        return Path(os.path.normpath(self.cwd / name))


class Watcher:
    """A record of the files that this process reads, apart from those that it also writes."""

    def __init__(self, file_names: FileNames) -> None:
        self._file_names = file_names
        self._read: Digests = {}
        self._written: set[str] = set()
        libraries = (sysconfig.get_path("stdlib"), site.getusersitepackages())
        self._installed = tuple(map(Path, (*libraries, *site.getsitepackages(), *_SYSTEM)))
        sys.addaudithook(self._on_audit_event)

    def files(self) -> Digests:
        # A bot or a price rule is the user's even if it was installed with a library.
        for name, module in list(sys.modules.items()):
            if name.startswith("wepex_plugin_") and module.__file__:
                self._note(Path(module.__file__))
        return {name: x for name, x in self._read.items() if name not in self._written}

    def _on_audit_event(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and not isinstance(arguments[0], int):
            self._opened(arguments[0], bool(arguments[2] & (os.O_WRONLY | os.O_RDWR)))
        elif event == "os.rename":
            self._opened(arguments[1], True)

    def _opened(self, file: str | bytes, is_written: bool) -> None:
        path = Path(os.fsdecode(file))
        if path.suffix == ".pyc":
            with suppress(ValueError):
                path = Path(source_from_cache(str(path)))
        if not self._is_the_users(_absolute(path)):
            return
        if is_written:
            self._written.add(self._file_names.name(path))
        else:
            self._note(path)

    def _note(self, path: Path) -> None:
        if (name := self._file_names.name(path)) not in self._read:
            # Taking the digest opens the file, which comes here again.
            self._read[name] = None
            self._read[name] = digest(path)

    def _is_the_users(self, path: Path) -> bool:
        is_code, file_names = path.suffix == ".py", self._file_names
        if path.parent == CALIFORNIA or (is_code and any(map(path.is_relative_to, PACKAGES))):
            return False
        if path.parent == file_names.folder and not path.name.startswith("."):
            return True
        if any(map(path.is_relative_to, self._installed)):
            return False
        # A hidden file is a library's cache or the user's keys, which must not go to a cluster.
        hidden = (x for x in (path, *path.parents) if x.name.startswith("."))
        return is_code or all(
            file_names.cwd.is_relative_to(x) or file_names.folder.is_relative_to(x) for x in hidden
        )


def _absolute(path: Path) -> Path:
    """The absolute path, with its links kept unless `..` leads out of one."""
    path = path.absolute()
    return Path(os.path.normpath(path.parent.resolve() / path.name)) if ".." in path.parts else path


def pack(files: Iterable[Path]) -> bytes:
    """Bundle the files, and the modules beside each Python file, which a bot may import later."""
    wanted = set(files)
    for folder in {file.parent for file in wanted if file.suffix == ".py"}:
        wanted.update(_modules(folder))
    contents = {str(file): file.read_bytes() for file in wanted if file.is_file()}
    return zlib.compress(msgspec.msgpack.encode(contents), 1)


def unpack(bundle: bytes, root: str) -> None:
    """Write each file at its full path beneath `root`, so relative paths lead where they did."""
    contents = msgspec.msgpack.decode(zlib.decompress(bundle), type=dict[str, bytes])
    for name, data in contents.items():
        path = mirrored(root, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)


def _modules(folder: Path) -> Iterator[Path]:
    yield from folder.glob("[!.]*.py")
    for package in folder.glob("[!.]*/__init__.py"):
        yield from package.parent.rglob("[!.]*.py")
