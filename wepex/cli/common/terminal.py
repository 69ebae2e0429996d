"""Progress bars, results and signals."""

import asyncio
import json
import signal
import sys
from collections.abc import Callable, Coroutine, Iterator, Mapping, Sequence
from contextlib import (
    AbstractContextManager,
    contextmanager,
    nullcontext,
    redirect_stdout,
    suppress,
)
from typing import TYPE_CHECKING

from msgspec import Struct, to_builtins
from rich.console import Console
from rich.progress import Progress

from replay.report.labels import LABELS, figure_text

if TYPE_CHECKING:
    from replay.report.results import Results


@contextmanager
def progress_bar(description: str, total: int) -> Iterator[Callable[[int], None]]:
    """A bar on standard error; where that is not a terminal, a line at each quarter."""
    console = Console(stderr=True)
    if console.is_terminal:
        with Progress(console=console, transient=True) as bar:
            task = bar.add_task(description, total=total)
            yield lambda done: bar.advance(task, done)
        return
    count = 0

    def advance(done: int) -> None:
        nonlocal count
        before, count = count, count + done
        if total > 0 and 4 * count // total > 4 * before // total:
            console.print(f"{description}: {count} of {total}", highlight=False)

    yield advance


def keeping_json_clean(as_json: bool) -> AbstractContextManager[object]:
    """What a user's bot or price rule prints must not spoil the JSON."""
    return redirect_stdout(sys.stderr) if as_json else nullcontext()


def print_figures(
    figures: Mapping[str, float | str | None], as_json: bool, **lists: Sequence[Struct]
) -> None:
    """`lists` are whole in JSON, and otherwise counted."""
    if as_json:
        print(json.dumps({**figures, **to_builtins(lists)}))
        return
    figures = {**figures, **{key: len(entries) for key, entries in lists.items()}}
    width = max(len(LABELS[key]) for key in figures)
    for key, value in figures.items():
        print(f"{LABELS[key]:<{width}}  {figure_text(value)}")


def print_results(results: "Results", as_json: bool) -> None:
    if as_json:
        for note in results.notes:
            print(note, file=sys.stderr)
    print(json.dumps(results.figures) if as_json else results)


def run_until_stopped(work: Coroutine[None, None, None]) -> None:
    """Ctrl-C, SIGTERM and a closed terminal all end `work` in good order, and are not errors."""

    async def stoppable() -> None:
        task = asyncio.current_task()
        assert task is not None
        if sys.platform != "win32":
            for stop in (signal.SIGTERM, signal.SIGHUP):
                # Under nohup, a hang-up is meant to be ignored.
                if signal.getsignal(stop) is not signal.SIG_IGN:
                    asyncio.get_running_loop().add_signal_handler(stop, task.cancel)
        await work

    with suppress(KeyboardInterrupt, asyncio.CancelledError):
        asyncio.run(stoppable())
