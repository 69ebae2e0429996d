"""The text of a case file, and the comment at its head."""

import re
from pathlib import Path

from replay.io.errors import InputError
from replay.io.tables.files import legacy_lines

# Four times the largest public case, which has 78,484 buses.
MAX_BYTES = 110_000_000
_PSSE_FIRST_LINE = re.compile(rb"\s*(@!|[01] *,? *\d+\.\d* *(,|/))")


def case_lines(path: Path) -> list[str]:
    if path.suffix.casefold() in (".raw", ".rawx") or _PSSE_FIRST_LINE.match(first_bytes(path)):
        raise InputError(f"{path}: is a PSS/E file; convert it with MATPOWER's psse2mpc")
    # Old cases spell their authors' names in Latin-1, and no number depends on the code page.
    text = "".join(legacy_lines(path))
    if "\0" in text:
        raise InputError(f"{path}: is not text, so it is not a MATPOWER case (.m)")
    text = text.replace("\N{MINUS SIGN}", "-").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n").split("\n")


def header_comment(path: Path) -> str:
    """The comments before the first statement, where a case gives its source and its licence."""
    comments, in_block = [], False
    for line in case_lines(path):
        start = line.strip()
        in_block = start == "%{" or (in_block and start != "%}")
        if in_block or start.startswith(("%", "#")):
            comments.append(line.rstrip() + "\n")
        elif start and not start.startswith("function"):
            break
    return "".join(comments)


def first_bytes(path: Path) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: is not a file; name a MATPOWER case (.m)")
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path}: is larger than {MAX_BYTES // 10**6} MB")
        with path.open("rb") as file:
            return file.read(200)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
