"""The editions of the rules. An edition is a table of settings, and no rule asks for its number.

To change how the market behaves, add a setting to `Rules` whose default gives the old behaviour,
and put its new value in the latest edition. An edition that has been released never changes.
"""

from typing import Any, NamedTuple

from exchange.protocol.base.units import MAX_MW, MAX_PRICE
from exchange.protocol.rules import USUAL_SIZE_MW, Rules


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
        "counterflow_share": EditionChange(
            0.1, "a limit on payments for counterflow, without which a trader can drain the owners"
        ),
        "pre_open_rounds": EditionChange(
            250, "a pre-open, without which loads and paths trade at a first guess of the price"
        ),
        "backed_schedules": EditionChange(
            True, "a dispatch that believes only what registered resources could do"
        ),
        "release_hours": EditionChange(24, "the release of transmission that nobody can use"),
        "reserve_release_share": EditionChange(
            0.25, "the release of reserves to energy, without which load goes unserved beside them"
        ),
        "index_prices": EditionChange(
            True, "contracts, imbalances and new hours priced by trades and not by unfilled bids"
        ),
        "coupling_rounds": EditionChange(6, "prices of many zones that move together quickly"),
        "sit_out": EditionChange(0.1, "prices that step more often"),
        "unbacked_flow_weight": EditionChange(0.1, "path prices that follow real flows closely"),
        "settle_ticks": EditionChange(16, "congested hours that come to rest sooner"),
        "waking_restarts_count": EditionChange(False, "congested hours that stay at rest"),
        "guarded_steps": EditionChange(
            True, "steps that stop at resting limits, and a slow climb for a lone bid at the market"
        ),
        "full_exposure": EditionChange(
            True, "credit that covers contracts, rights, unbacked schedules and deviation charges"
        ),
    },
}
LATEST_EDITION = max(EDITIONS)
# Settings that grow with the market's size, and the most that each can be.
_IN_PROPORTION = {
    "tolerance_mw": MAX_MW,
    "allowance_mw": MAX_MW,
    "allowance_mw_per_usd": 10_000,
    "deviation_mw": MAX_MW,
}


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


def sized_settings(size_mw: float) -> dict[str, float]:
    """The defaults that depend on a market's size. The first edition has those of the usual size
    whatever its own."""
    usual, times = Rules(), size_mw / USUAL_SIZE_MW
    settings = {"size_mw": size_mw, "step_per_mw": min(usual.step_per_mw / times, MAX_PRICE)}
    settings["max_bid_mw"] = min(max(usual.max_bid_mw, 2 * size_mw), MAX_MW)
    for name, most in _IN_PROPORTION.items():
        settings[name] = min(max(round(getattr(usual, name) * times, 3), 0.001), most)
    return settings
