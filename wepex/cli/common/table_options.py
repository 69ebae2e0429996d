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
}


def reads_tables(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command these options in place of its `conventions` parameter."""

    @wraps(command)
    def with_options(**arguments: Any) -> None:
        from replay.io.tables import Conventions

        given: dict[str, Any] = {name: arguments.pop(name) for name in _OPTIONS}
        given = {name: value for name, value in given.items() if value is not None}
        try:
            conventions = Conventions(**given, given_as="flag")
        except ValueError as error:
            raise InputError(f"--{error}") from None
        command(**arguments, conventions=conventions)

    own = [x for x in inspect.signature(command).parameters.values() if x.name != "conventions"]
    added = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[kind | None, typer.Option(help=text, rich_help_panel=_PANEL)],
        )
        for name, (kind, text) in _OPTIONS.items()
    ]
    with_options.__annotations__ = {x.name: x.annotation for x in own + added}
    with_options.__dict__["__signature__"] = inspect.Signature(own + added)
    return with_options
