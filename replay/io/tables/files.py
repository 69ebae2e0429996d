"""A user's file as bytes and as text: gzipped or not, and in any usual encoding."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import IO, BinaryIO, cast

from replay.io.errors import Advance, InputError, caution
from replay.io.tables.conventions import Conventions, TableFile

OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"

_CHUNK_BYTES = 2**20
_LONGEST_LINE = 2**26
# A stream is never in memory whole, so only the time that it takes sets its limit.
_MOST_LINES = 50_000_000
# No real file of this size shrinks to less than one part in this many.
_LARGE_BYTES, _MOST_SHRINKING = 2**27, 300
_LINES_PER_ADVANCE = 1024
# UTF-32's little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_OTHER_ALPHABETS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gbk", "cp949", "cp950"]
_FOREIGN_WORD = re.compile(rb"[A-Za-z]*[\x80-\xff][@-{}~\x80-\xff]*")


def read_text(path: Path) -> str:
    """The file's text, with each line ending in a plain newline."""
    text = "".join(UserFile(Conventions().of(path)).lines())
    return text.replace("\r\n", "\n").replace("\r", "\n")


def legacy_encoding(path: Path) -> str:
    """The encoding of a file whose format is Latin-1, unless someone has saved it again."""
    return "latin-1" if UserFile(Conventions().of(path)).undecodable_line("utf-8") else "utf-8"


def legacy_lines(path: Path) -> Iterator[str]:
    return UserFile(Conventions(encoding=legacy_encoding(path)).of(path)).lines()


class UserFile:
    """A file that can be read many times. It is never in memory whole, unless it is a pipe."""

    def __init__(self, file: TableFile) -> None:
        self.path, self.conventions = file.path, file.conventions
        with self._naming_errors():
            self._piped = None if self.path.is_file() else self.path.read_bytes()
            self.size = self.path.stat().st_size if self._piped is None else len(self._piped)
        with self.open() as (data, _):
            self.head = data.read(16)

    @property
    def is_workbook(self) -> bool:
        return self.head.startswith((b"PK\x03\x04", OLD_WORKBOOK))

    @contextmanager
    def open(self) -> Iterator[tuple[BinaryIO, BinaryIO]]:
        """Yield the uncompressed content, and the file as it is stored."""
        with (
            self._naming_errors(),
            self.path.open("rb") if self._piped is None else io.BytesIO(self._piped) as stored,
        ):
            is_gzipped = stored.read(2) == b"\x1f\x8b"
            stored.seek(0)
            yield cast(BinaryIO, gzip.GzipFile(fileobj=stored)) if is_gzipped else stored, stored

    def lines(self, advance: Advance | None = None) -> Iterator[str]:
        """The lines, with their endings unchanged. `advance` counts the stored bytes."""
        encoding, told = self._encoding, 0
        with self.open() as (data, stored), io.TextIOWrapper(data, encoding, newline="") as text:
            for number, line in enumerate(iter(lambda: text.readline(_LONGEST_LINE), ""), 1):
                if len(line) == _LONGEST_LINE:
                    raise InputError(f"{self.path}, line {number}: is too long for any table")
                if advance and not number % _LINES_PER_ADVANCE:
                    advance(stored.tell() - told)
                    told = stored.tell()
                # Files that were joined end to end keep each one's mark, and DOS's last byte.
                yield line.strip("\ufeff\x1a")
        if advance:
            advance(self.size - told)

    @cached_property
    def line_count(self) -> int:
        """It refuses a file that is too long to read."""
        lines = size = 0
        with self.open() as (data, stored):
            for chunk in _chunks(data):
                lines, size = lines + (chunk.count(b"\n") or chunk.count(b"\r")), size + len(chunk)
                if lines > _MOST_LINES:
                    reason = f"has more than the {_MOST_LINES:,} lines that a file may have"
                    raise InputError(f"{self.path}: {reason}")
                if size > max(_LARGE_BYTES, _MOST_SHRINKING * stored.tell()):
                    reason = f"unpacks to over {_MOST_SHRINKING} times its size, as no table does"
                    raise InputError(f"{self.path}: {reason}")
        return lines

    @cached_property
    def _encoding(self) -> str:
        marked = next((name for mark, name in _MARKS if self.head.startswith(mark)), None)
        if marked is None and b"\0" in self.head[:2]:
            marked = "utf-16-le" if self.head[0] else "utf-16-be"
        known = marked or self.conventions.encoding
        if not (line := self.undecodable_line(known or "utf-8")):
            return known or "utf-8"
        remedy = self.conventions.remedy("encoding", "NAME")
        if known is not None:
            raise InputError(f"{self.path}, line {line}: is not {known} text")
        words = self._foreign_words()
        if _is_mostly_utf_8(words):
            raise InputError(f"{self.path}, line {line}: is not UTF-8 text, though the rest is")
        for encoding in _likely_code_pages(words):
            if not self.undecodable_line(encoding):
                example = words[0].decode(encoding, "replace")[:40]
                guess = f"is not Unicode, so it is read as {encoding}, which gives {example!r}"
                caution("%s, line %d: %s; if that is wrong, %s", self.path, line, guess, remedy)
                return encoding
        raise InputError(f"{self.path}, line {line}: is in an unknown encoding; {remedy}")

    def undecodable_line(self, encoding: str) -> int:
        """The number of the first line that is not in this encoding, or zero if there is none."""
        _ = self.line_count
        decoder, line = codecs.getincrementaldecoder(encoding)(), 1
        with self.open() as (data, _):
            try:
                for chunk in _chunks(data):
                    line += decoder.decode(chunk).count("\n")
                decoder.decode(b"", final=True)
            except UnicodeDecodeError as error:
                return line + error.object.count(b"\n", 0, error.start)
            except UnicodeError:
                return line
        return 0

    def _foreign_words(self) -> list[bytes]:
        """The first words that are not ASCII. Separators and digits would mislead a detector."""
        words: dict[bytes, None] = {}
        with self.open() as (data, _):
            for chunk in _chunks(data):
                if not chunk.isascii():
                    words |= dict.fromkeys(_FOREIGN_WORD.findall(chunk))
                if len(words) > 1000:
                    break
        return list(words)

    @contextmanager
    def _naming_errors(self) -> Iterator[None]:
        try:
            yield
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise InputError(f"{self.path}: its gzip data is damaged: {error}") from None
        except OSError as error:
            raise InputError(f"{self.path}: {error.strerror}") from None


def _chunks(data: IO[bytes]) -> Iterator[bytes]:
    return iter(lambda: data.read(_CHUNK_BYTES), b"")


def _is_mostly_utf_8(words: list[bytes]) -> bool:
    letters = [x for x in b" ".join(words).decode(errors="replace") if not x.isascii()]
    return 2 * letters.count("\N{REPLACEMENT CHARACTER}") <= len(letters)


def _likely_code_pages(words: list[bytes]) -> Iterator[str]:
    # A few accents among Latin letters are too little for a detector, which then prefers rare
    # code pages to the commonest.
    letters = b"".join(word for word in words if len(word) > 2)
    if 2 * sum(byte >= 0x80 for byte in letters) <= len(letters):
        yield from ("cp1252", "cp1250")
        return
    from charset_normalizer import from_bytes

    for match in from_bytes(b" ".join(words), cp_isolation=_OTHER_ALPHABETS):
        yield match.encoding
