"""How bad input, doubtful input and the progress of long work are reported."""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from difflib import get_close_matches

# For input that is valid but probably not what was meant.
caution = logging.getLogger("wepex.input").warning


class InputError(ValueError):
    """Its message names the cause and the place, and is fit to show as it is."""


def hint(wrong: str, known: Iterable[str]) -> str:
    """The end of a message about a name that is not among `known`."""
    names = {name.casefold(): name for name in known}
    if close := get_close_matches(wrong.casefold(), names, n=1):
        return f"did you mean {names[close[0]]}?"
    shown = ", ".join(list(names.values())[:12]) + (", ..." if len(names) > 12 else "")
    return f"the choices are {shown}" if names else "there are none"


Advance = Callable[[int], None]
# Given a description and a total, a block within which to count what is done.
Progress = Callable[[str, int], AbstractContextManager[Advance]]


@contextmanager
def silent(description: str, total: int) -> Iterator[Advance]:
    yield lambda done: None
