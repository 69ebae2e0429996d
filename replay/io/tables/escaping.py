"""Text that a spreadsheet would take for something else is written after an apostrophe."""

import re
from functools import lru_cache

# A spreadsheet gives these back as they were.
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,14})(\.[0-9]*[1-9])?")
_CHANGED = re.compile(
    r"""\s*(
        [-=+@\t\r\n\uff0b\uff0d\uff1d\uff20].*                # a formula
        | [0-9.]*[0-9](e[+-]?[0-9]+|%)?                      # 007, 1.10, 1E5
        | [0-9]{1,2}[-/:][0-9]{1,2}([-/:][0-9]+)?            # a date or a time
        | ([0-9]{1,2}[- ]?)?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[- ]?[0-9]{1,4}
        | true | false
    )""",
    re.VERBOSE | re.IGNORECASE | re.DOTALL,
)


@lru_cache(maxsize=4096)
def escaped(text: str) -> str:
    return f"'{text}" if _needs_mark(text) else text


def unescaped(text: str) -> str:
    return text[1:] if text.startswith("'") and _needs_mark(text) else text


def _needs_mark(text: str) -> bool:
    bare = text.lstrip("'")
    return bool(_CHANGED.fullmatch(bare)) and not _PLAIN_NUMBER.fullmatch(bare)
