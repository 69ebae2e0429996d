"""How bad input, doubtful input and the progress of long work are reported."""

import logging
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

# For input that is valid but probably not what was meant.
caution = logging.getLogger("wepex.input").warning

_MOST_FAULTS = 20
# Less reading than this takes a second or two, and so shows no progress.
_LONG_ROWS = 200_000


class InputError(ValueError):
    """A fault in the user's input, whose message names the cause and the place, fit to show."""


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
