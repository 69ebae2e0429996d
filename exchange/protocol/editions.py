"""The editions of the rules. An edition is a table of settings, and no rule asks for its number.

To change how the market behaves, add a setting to `Rules` whose default gives the old behaviour,
and put its new value in the latest edition. An edition that has been released never changes.
"""

from typing import Any, NamedTuple

from exchange.protocol.rules import Rules


class EditionChange(NamedTuple):
    """A setting's value from some edition on, and what a market gains by it."""

    value: Any
    gives: str


EDITIONS: dict[int, dict[str, EditionChange]] = {
    1: {},
    2: {
        "account_limit_usd": EditionChange(
            1e12, "a limit on each account's size, without which traders can overflow the books"
        ),
    },
}
LATEST_EDITION = max(EDITIONS)


def edition_fault(edition: object) -> str | None:
    """Why this release cannot follow an edition, or None if it can."""
    if type(edition) is int and edition in EDITIONS:
        return None
    return f"there is no edition {edition!r:.20}; this wepex knows 1 to {LATEST_EDITION}"


def edition_settings(edition: int = LATEST_EDITION) -> dict[str, Any]:
    """Its number, and its value of every setting in which any two editions differ."""
    first = Rules()
    settings = {name: getattr(first, name) for table in EDITIONS.values() for name in table}
    for number in range(1, edition + 1):
        settings |= {name: change.value for name, change in EDITIONS[number].items()}
    return settings | {"edition": edition}


def move_to_edition(rules: Rules, edition: int) -> dict[str, Any]:
    """The settings that change. One that the market has set for itself keeps its value."""
    old, new = edition_settings(rules.edition), edition_settings(edition)
    return {name: new[name] for name in new if new[name] != old[name] == getattr(rules, name)}


def lacking(rules: Rules) -> list[str]:
    """What the latest edition would give this market."""
    changes = {name: change for table in EDITIONS.values() for name, change in table.items()}
    moved = move_to_edition(rules, LATEST_EDITION)
    return [f"{change.gives} ({name})" for name, change in changes.items() if name in moved]
