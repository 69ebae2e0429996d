"""What may name a participant, a zone or a path, and a hint at the name that was meant."""

import re
from collections.abc import Iterable
from difflib import get_close_matches

MAX_NAME_LENGTH = 64
PAIR_MARK = ">"
RESERVED_MARK = "@"
# Emoji and several scripts are spelt with these. Between ASCII letters one is a disguise.
_JOINER = re.compile(r"(?<=[^\0-\x7f\u200c\u200d])[\u200c\u200d](?=[^\0-\x7f])")


def name_fault(name: str, edition: int | None = None) -> str | None:
    """Why `name` cannot be used, or None if it can. A market of the first `edition` must refuse
    what it always has, or its records would not run again as they did."""
    if not 0 < len(name) <= MAX_NAME_LENGTH:
        return f"a name has 1 to {MAX_NAME_LENGTH} characters"
    if not (name if edition == 1 else _JOINER.sub("", name)).isprintable() or name != name.strip():
        return "a name has no control characters and no spaces at its ends"
    if name.startswith(RESERVED_MARK):
        return f"names that start with {RESERVED_MARK} are the exchange's own"
    return None


def zone_fault(name: str) -> str | None:
    if PAIR_MARK in name:
        return f"a zone's name cannot contain {PAIR_MARK}, which joins the zones of a pair"
    return name_fault(name)


def pair_name(source: str, sink: str) -> str:
    return f"{source}{PAIR_MARK}{sink}"


def hint(wrong: str, known: Iterable[str]) -> str:
    """The end of a message about a name that is not among `known`."""
    names = {name.casefold(): name for name in known}
    if close := get_close_matches(wrong.casefold(), names, n=1):
        return f"did you mean {names[close[0]]}?"
    shown = ", ".join(list(names.values())[:12]) + (", ..." if len(names) > 12 else "")
    return f"the choices are {shown}" if names else "there are none"
