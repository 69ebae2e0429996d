"""How bad input, doubtful input and the progress of long work are reported."""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from pathlib import Path

from exchange.protocol.base.errors import InputError as InputError

# For input that is valid but probably not what was meant.
caution = logging.getLogger("wepex.input").warning

_MOST_FAULTS = 20
# Less reading than this takes a second or two, and so shows no progress.
_LONG_ROWS = 200_000


@contextmanager
def extra(name: str, user: str) -> Iterator[None]:
    """For a block that imports an optional library."""
    try:
        yield
    except ImportError as error:
        remedy = f'in wepex\'s folder, run pip install ".[{name}]"'
        raise InputError(f"{user} needs the extra {name} ({error}); {remedy}") from None


def refuse(complaint: str) -> None:
    raise InputError(complaint)


def error_text(error: Exception) -> str:
    """What a user is told of an error that is no bug."""
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return str(error)


@contextmanager
def as_input_errors() -> Iterator[None]:
    """Give a Python caller one kind of error for all that a command reports as bad input."""
    from exchange.core.pricing.price_rules import PriceRuleError
    from exchange.journal.records import JournalError
    from iso.network.case import NetworkError

    try:
        yield
    except (NetworkError, PriceRuleError, JournalError, OSError) as error:
        raise InputError(error_text(error)) from error


@contextmanager
def hiding(folder: Path) -> Iterator[None]:
    """Leave a scratch folder out of an error, which then names just the table."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error).replace(f"{folder}{os.sep}", "")) from error.__cause__


class Faults:
    """The faults in a file so far, so that its user can mend them all at once."""

    def __init__(self) -> None:
        self._messages: dict[str, None] = {}

    def __bool__(self) -> bool:
        return bool(self._messages)

    def add(self, error: InputError) -> None:
        self._messages[str(error)] = None
        if len(self._messages) > _MOST_FAULTS:
            self.stop()

    @contextmanager
    def noting(self) -> Iterator[None]:
        """Take an InputError from the block, and go on."""
        try:
            yield
        except InputError as error:
            self.add(error)

    def stop(self) -> None:
        """Raise them as one error, if there are any."""
        if lines := list(self._messages)[:_MOST_FAULTS]:
            if len(self._messages) > _MOST_FAULTS:
                lines.append(f"There are more faults than these {_MOST_FAULTS}.")
            raise InputError("\n".join(lines))


Advance = Callable[[int], None]
# Given a description and a total, a block within which to count what is done.
Progress = Callable[[str, int], AbstractContextManager[Advance]]


@contextmanager
def silent(description: str, total: int) -> Iterator[Advance]:
    yield lambda done: None


# How the long reading of any table shows. It is too deep in too many callers to be passed down.
shown_progress: ContextVar[Progress] = ContextVar("shown_progress", default=silent)


def reading_progress(
    description: str, rows: int, total: int | None = None
) -> AbstractContextManager[Advance]:
    progress = shown_progress.get() if rows > _LONG_ROWS else silent
    return progress(description, rows if total is None else total)


def with_suffix(progress: Progress, suffix: str) -> Progress:
    return lambda description, total: progress(description + suffix, total)
