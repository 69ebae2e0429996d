"""Rewrite the parts of the manual that come from the code. Run it as `python docs/generate.py`.

In settings.md, that is every cell of a setting's row but the last, which is written by hand. In
commands.md, it is all that lies between the two marker comments.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from datetime import datetime
from enum import Enum
from pathlib import Path
from typing import Any, get_args, get_type_hints

import typer
from msgspec import inspect

from exchange.desk.system import GridSettings
from exchange.protocol.amendments import FIXED_SETTINGS
from exchange.protocol.editions import EDITIONS, edition_settings
from exchange.protocol.quotas import Quotas
from exchange.protocol.rules import Rules
from wepex.cli import app

REFERENCE = Path(__file__).parent / "reference"
BEGIN, END = "<!-- begin: written by docs/generate.py -->", "<!-- end -->"
SETTING_ROW = re.compile(r"^\| `(?P<name>\w+)` \|(?:.*\|)? (?P<meaning>[^|\n]+) \|$", re.MULTILINE)
PLACEHOLDERS = {int: "N", float: "NUMBER", str: "TEXT", Path: "PATH", datetime: "DATE"}
# An option that this many commands have in the same form is described only once.
SHARED_BY = 6

Row = tuple[str, ...]


class PageError(Exception):
    """A page needs an edit by hand before it can be generated."""


def table_row(cells: Row) -> str:
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


def shown(value: object) -> str:
    if value is None or isinstance(value, bool):
        return f"`{str(value).lower()}`"
    if isinstance(value, int | float):
        return f"{value:,.15g}"
    return f"`{value.value if isinstance(value, Enum) else value}`"


def allowed(kind: inspect.Type) -> str:
    match kind:
        case inspect.UnionType():
            return ", or ".join(map(allowed, kind.types))
        case inspect.LiteralType():
            return ", ".join(map(shown, kind.values))
        case inspect.IntType() | inspect.FloatType():
            low = f"above {shown(kind.gt)}, up" if kind.ge is None else shown(kind.ge)
            high = f"below {shown(kind.lt)}" if kind.le is None else shown(kind.le)
            return f"{low} to {high}" + (", whole" if isinstance(kind, inspect.IntType) else "")
        case inspect.BoolType():
            return "`false`, `true`"
        case inspect.NoneType():
            return shown(None)
        case inspect.StrType():
            return "text"
    raise PageError(f"docs/generate.py cannot describe a setting of the type {kind}")


def setting_cells() -> Iterator[tuple[str, Row]]:
    """Each setting's name, and the cells between its name and its meaning."""
    for defaults in Rules(**edition_settings()), GridSettings(), Quotas():
        struct = inspect.type_info(type(defaults))
        assert isinstance(struct, inspect.StructType)
        for field in struct.fields:
            name = field.name
            kind = inspect.LiteralType(tuple(EDITIONS)) if name == "edition" else field.type
            cells: Row = shown(getattr(defaults, name)), allowed(kind)
            if isinstance(defaults, Rules):
                cells += ("no" if name in FIXED_SETTINGS else "yes",)
            yield name, cells


def settings_page(text: str) -> str:
    cells = dict(setting_cells())
    rows = Counter(row["name"] for row in SETTING_ROW.finditer(text))
    faults = [f"{x} has no row; add | `{x}` | Its meaning. |" for x in cells if x not in rows]
    faults += [f"the row {x} names no setting; remove it" for x in rows if x not in cells]
    faults += [f"{x} has {count} rows; keep one" for x, count in rows.items() if count > 1]
    if faults:
        raise PageError("\n".join(f"settings.md: {fault}" for fault in faults))
    return SETTING_ROW.sub(
        lambda row: table_row((f"`{row['name']}`", *cells[row["name"]], row["meaning"])), text
    )


def commands(command: Any, name: str) -> Iterator[tuple[str, Any]]:
    """Typer's classes for commands and parameters differ between its releases, hence Any."""
    if not hasattr(command, "commands"):
        yield name, command
    for word, member in getattr(command, "commands", {}).items():
        yield from commands(member, f"{name} {word}")


def placeholder(hint: Any) -> str:
    """What stands for a value of this type. A flag takes no value, and so has nothing."""
    while choices := get_args(hint):
        if isinstance(choices[0], str):
            return "|".join(choices)
        hint = choices[0]
    return "" if hint is bool else PLACEHOLDERS[hint]


def parameter_row(parameter: Any, hint: Any) -> Row:
    value = parameter.metavar or placeholder(hint)
    if parameter.opts[0].startswith("-"):
        form = f"{', '.join(parameter.opts + parameter.secondary_opts)} {value}".strip()
    else:
        form = value if parameter.metavar or "|" in value else parameter.name.upper()
        form += "..." if parameter.nargs == -1 and "..." not in form else ""
    if parameter.required:
        default = "required"
    elif isinstance(parameter.show_default, str):
        default = shown(parameter.show_default)
    elif parameter.default is True:
        default = shown(parameter.opts[0])
    elif parameter.default is False or parameter.default in (None, ""):
        default = ""
    else:
        default = shown(parameter.default).replace(",", "")
    return f"`{form}`", default, parameter.help or ""


def parameter_rows(command: Any) -> list[Row]:
    hints = get_type_hints(command.callback)
    return [parameter_row(x, hints[x.name]) for x in command.params if not x.hidden]


def parameter_table(rows: list[Row]) -> str:
    head = "| Argument or option | Default | Meaning |\n|---|---|---|"
    return "\n".join([head, *map(table_row, rows)]) if rows else ""


def commands_page(text: str) -> str:
    if text.count(BEGIN) != 1 or text.count(END) != 1:
        raise PageError(f"commands.md: needs the lines {BEGIN} and {END}, once each")
    found = dict(commands(typer.main.get_command(app), "wepex"))
    rows = {name: parameter_rows(command) for name, command in found.items()}
    uses = Counter(row for own in rows.values() for row in own if row[0].startswith("`-"))
    shared = [row for row, count in uses.items() if count >= SHARED_BY]
    parts = ["### Shared options", parameter_table(shared)]
    for name, command in found.items():
        parts += f"### {name}", " ".join(command.help.split())
        parts.append(parameter_table([row for row in rows[name] if row not in shared]))
        if flags := [row[0].strip("`").split()[0] for row in rows[name] if row in shared]:
            parts.append(f"Shared options: {', '.join(map(shown, flags))}.")
    before, after = text.partition(BEGIN)[0], text.partition(END)[2]
    return before + "\n\n".join([BEGIN, *filter(None, parts), END]) + after


PAGES: dict[Path, Callable[[str], str]] = {
    REFERENCE / "settings.md": settings_page,
    REFERENCE / "commands.md": commands_page,
}


def main() -> None:
    try:
        for page, generate in PAGES.items():
            page.write_text(generate(page.read_text("utf-8")), "utf-8", newline="\n")
    except PageError as error:
        raise SystemExit(str(error)) from None


if __name__ == "__main__":
    main()
