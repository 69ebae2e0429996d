"""How `wepex order` words what the exchange holds and what it refuses."""

from typing import Any

_MOST_ROWS = 8
# What a user types for the fields that are not flags of the same name.
_ARGUMENTS: dict[str, dict[str, str]] = {
    "derate": {"path": "PATH"},
    "outage": {"branch": "BRANCH"},
    "must_run": {"resource": "RESOURCE"},
    "trip": {"resource": "RESOURCE"},
    "register": {"resource": "NAME", "name": "NAME", "buses": "--bus"},
    "grant": {"participant": "PARTICIPANT"},
    "rezone": {"buses": "FILE"},
    "amend": {},
    "cancel": {"id": "ID"},
    "halt": {"participant": "PARTICIPANT"},
    "resume": {"participant": "PARTICIPANT"},
    "set_limits": {"participant": "PARTICIPANT"},
    "set_reader": {"resource": "RESOURCE", "participant": "PARTICIPANT"},
}


def print_overview(listed: dict[str, Any]) -> None:
    for entry in listed["resources"]:
        if (reader := listed["readers"].get(entry["name"])) is not None:
            entry["reader"] = reader or "operators only"
        print(describe(entry["name"], "resource", entry))
    for entry in listed["orders"] + listed["rights"]:
        print(describe(entry["id"], entry["type"], entry))
    for entry in listed["amendments"]:
        settings = {k: "none" if v is None else v for k, v in entry.pop("settings", {}).items()}
        rows = {kind: _name_rows(x) for kind, x in entry.pop("grid", {}).items()}
        print(describe(entry["id"], "amend", entry | settings | rows))
    for entry in listed["halts"] + listed["limits"]:
        print(describe(entry.pop("participant") or "The market", entry["type"], entry))
    if not listed["orders"] + listed["rights"]:
        print("There are no orders in force and no rights")


def _name_rows(rows: list[Any]) -> str:
    """Name the rows of an amendment's grid. A zone is only its name."""
    named = [x if isinstance(x, dict) else {"name": x} for x in rows[:_MOST_ROWS]]
    names = [x["name"] + (f" at {x['limit_mw']:g} MW" if "limit_mw" in x else "") for x in named]
    return " + ".join(names) + f" + {len(rows) - _MOST_ROWS:,} more" * (len(rows) > _MOST_ROWS)


def describe(name: str, kind: str, entry: dict[str, Any]) -> str:
    terms = {k: v for k, v in entry.items() if k not in ("id", "type", "name") and v is not None}
    if "buses" in terms:
        terms["buses"] = len(terms["buses"])
    if "services" in terms:
        terms["services"] = " ".join(terms["services"]) or "none"
    return f"{name}: {kind}, " + ", ".join(f"{key} {value}" for key, value in terms.items())


def as_typed(kind: str, field: str) -> str:
    """The flag or argument behind a field of the protocol, such as resource.services[1]."""
    if field.startswith("settings."):
        return f"--set {field.partition('.')[2]}"
    if field.startswith("grid"):
        kind, _, name = field.partition(".")[2].partition(".")
        return f"the grid's {kind}, {name}" if name else "the grid"
    name, _, bus = field.removeprefix("resource.").partition("[")[0].partition(".")
    if name == "type":
        return "WEPEX_TOKEN"
    typed = _ARGUMENTS[kind].get(name, f"--{name.replace('_', '-')}")
    return f"{typed}, bus {bus}" if bus else typed
