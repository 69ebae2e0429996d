"""The options that decide what a user's table leaves open, for every command that reads one."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any, Literal

import typer

from replay.io.errors import InputError

_PANEL = "Reading tables"
_OPTIONS: dict[str, tuple[Any, str]] = {
    "timezone": (str, "The time zone of times with no offset, as in Europe/Madrid."),
    "date_order": (Literal["dmy", "mdy"], "How to read 03/04/2026."),
    "repeated_hour": (
        Literal["first", "second", "in-order"],
        "Which hour a local time means when the clocks repeat it.",
    ),
    "decimal_mark": (Literal["point", "comma"], "How to read 1.500."),
    "encoding": (str, "The encoding of text that is not Unicode, as in cp1252."),
    "sheet": (str, "The sheet to read, if several in a workbook have the table."),
    "hour_ending": (bool, "Whether a time names the end of its period."),
}
_DATED_OPTIONS: dict[str, tuple[Any, str]] = {
    "period_minutes": (int, "The length of each row's period, from 5 to 60."),
    "unit": (str, "The unit of the quantities: W, kW, MW, Wh, kWh or MWh."),
    "column": (list[str], "NAME=HEADING: read the file's column HEADING as NAME. Repeat for more."),
}


def reads_tables(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command these options in place of its `conventions` parameter."""
    return _with_options(command, _OPTIONS)


def reads_dated_tables(command: Callable[..., None]) -> Callable[..., None]:
    """The same, for a command that reads quantities over periods of any length."""
    return _with_options(command, _OPTIONS | _DATED_OPTIONS)


def reads_price_tables(command: Callable[..., None]) -> Callable[..., None]:
    """The same, for one that reads prices, which have no unit to choose."""
    dated = {name: x for name, x in _DATED_OPTIONS.items() if name != "unit"}
    return _with_options(command, _OPTIONS | dated)


def _columns(pairs: list[str]) -> dict[str, str]:
    columns: dict[str, str] = {}
    for pair in pairs:
        name, _, heading = map(str.strip, pair.partition("="))
        if not (name and heading) or columns.setdefault(name, heading) != heading:
            raise InputError(f"--column {pair}: write it as NAME=HEADING, once for each name")
    return columns


def _with_options(
    command: Callable[..., None], options: dict[str, tuple[Any, str]]
) -> Callable[..., None]:
    @wraps(command)
    def with_options(**arguments: Any) -> None:
        from replay.io.tables import Conventions

        given: dict[str, Any] = {name: arguments.pop(name) for name in options}
        given = {name: value for name, value in given.items() if value is not None}
        given["columns"] = _columns(given.pop("column", []))
        try:
            conventions = Conventions(**given, given_as="flag")
        except ValueError as error:
            name, _, reason = str(error).partition(" ")
            raise InputError(f"--{name.replace('_', '-')} {reason}") from None
        command(**arguments, conventions=conventions)

    own = [x for x in inspect.signature(command).parameters.values() if x.name != "conventions"]
    added = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[kind | None, typer.Option(help=text, rich_help_panel=_PANEL)],
        )
        for name, (kind, text) in options.items()
    ]
    with_options.__annotations__ = {x.name: x.annotation for x in own + added}
    with_options.__dict__["__signature__"] = inspect.Signature(own + added)
    return with_options
