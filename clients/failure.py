"""Why a bot was dismissed, and where in its own code."""

import inspect
import traceback
from typing import Self

from msgspec import Struct

from clients.watchdog import Interrupted


class Failure(Struct, frozen=True):
    participant: str
    file: str
    line: int
    reason: str

    @classmethod
    def of(cls, participant: str, bot: object, error: BaseException) -> Self:
        """At the last line that ran in the bot's own file, since the deepest frames are often in
        a library that it has misused. If its method had returned, at the start of its first."""
        reason = str(error) if isinstance(error, Interrupted) else repr(error)
        places = [(x.filename, x.lineno or 0) for x in traceback.extract_tb(error.__traceback__)]
        # The last two ancestors are Bot and object.
        for ancestor in type(bot).__mro__[:-2]:
            files = {file for file, _ in _method_starts(ancestor)}
            if own := [place for place in places if place[0] in files]:
                return cls(participant, *own[-1], reason)
        starts = [start for x in type(bot).__mro__ for start in _method_starts(x)]
        return cls(participant, *starts[0], reason)

    def __str__(self) -> str:
        return f"bot {self.participant} ({self.file}, line {self.line}): {self.reason}"


def _method_starts(kind: type) -> list[tuple[str, int]]:
    methods = (inspect.unwrap(x) for x in vars(kind).values() if inspect.isfunction(x))
    codes = (x.__code__ for x in methods if inspect.isfunction(x))
    return [(code.co_filename, code.co_firstlineno) for code in codes]


class BotError(RuntimeError):
    """A bot has failed, and its bids have been withdrawn."""

    def __init__(self, failure: Failure) -> None:
        super().__init__(failure)
        self.failure = failure
