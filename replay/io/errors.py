"""How bad input, doubtful input and the progress of long work are reported."""

import logging
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

# For input that is valid but probably not what was meant.
caution = logging.getLogger("wepex.input").warning


class InputError(ValueError):
    """A fault in the user's input, whose message names the cause and the place, fit to show."""


Advance = Callable[[int], None]
# Given a description and a total, a block within which to count what is done.
Progress = Callable[[str, int], AbstractContextManager[Advance]]


@contextmanager
def silent(description: str, total: int) -> Iterator[Advance]:
    yield lambda done: None


def with_suffix(progress: Progress, suffix: str) -> Progress:
    return lambda description, total: progress(description + suffix, total)
