"""What may name a participant, a zone or a path."""

MAX_NAME_LENGTH = 64
PAIR_MARK = ">"
RESERVED_MARK = "@"


def name_fault(name: str) -> str | None:
    """Why `name` cannot be used, or None if it can."""
    if not 0 < len(name) <= MAX_NAME_LENGTH:
        return f"a name has 1 to {MAX_NAME_LENGTH} characters"
    if not name.isprintable() or name != name.strip():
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
