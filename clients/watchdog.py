"""Interrupts a bot that shares a process with its market and does not return."""

import signal
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack
from types import FrameType
from typing import Any, NoReturn, Self

# A timer that is always running costs a call nothing, and it loses no time while the process is
# suspended. A call is stopped within a tenth more than its time.
_TICKS = 10
_SHORTEST_TICK_SECONDS, _LONGEST_TICK_SECONDS = 0.001, 1e6


class TimedOut(BaseException):
    """The interruption of a bot's own code, which `except Exception` must not swallow."""


class Watchdog:
    """A time limit of `seconds` on each call within its `with` block; zero is no limit. It needs
    SIGALRM, so it stops nothing on Windows or outside the main thread."""

    def __init__(self, seconds: float = 0.0) -> None:
        self._seconds = seconds
        self._ticks: int | None = None
        self._interruption: TimedOut | None = None
        self._exits = ExitStack()

    def __enter__(self) -> Self:
        is_main = threading.current_thread() is threading.main_thread()
        if sys.platform != "win32" and is_main and self._seconds > 0:
            tick = min(max(self._seconds / _TICKS, _SHORTEST_TICK_SECONDS), _LONGEST_TICK_SECONDS)
            handler = signal.signal(signal.SIGALRM, self._tick)
            self._exits.callback(signal.signal, signal.SIGALRM, handler)
            timer = signal.setitimer(signal.ITIMER_REAL, tick, tick)
            self._exits.callback(signal.setitimer, signal.ITIMER_REAL, *timer)
        return self

    def __exit__(self, *exception: object) -> None:
        self._exits.close()

    def call(self, hook: Callable[..., Any], *arguments: object) -> Any:
        tracer = sys.gettrace()
        try:
            self._interruption, self._ticks = None, 0
            result = hook(*arguments)
        finally:
            self._ticks = None
            if self._interruption is not None:
                sys.settrace(tracer)
        if self._interruption is not None:
            raise self._interruption
        return result

    def interrupt(self, reason: str) -> NoReturn:
        """End the present call, from within it."""
        if self._interruption is None:
            self._interruption = TimedOut(reason)
            raise self._interruption
        # A bare `except:` in a loop has caught the first, so raise again in that very handler.
        frame: FrameType | None = sys._getframe(1)  # noqa: SLF001
        while frame is not None and frame.f_code is not Watchdog.call.__code__:
            frame.f_trace, frame = self._trap, frame.f_back
        sys.settrace(lambda *event: None)
        raise self._interruption.with_traceback(None)

    def _trap(self, frame: FrameType, event: str, argument: object) -> Any:
        if event == "line" and self._interruption is not None:
            raise self._interruption
        return self._trap

    def _tick(self, number: int, frame: FrameType | None) -> None:
        if self._ticks is not None:
            self._ticks += 1
            if self._ticks > _TICKS:
                self.interrupt(f"did not return within {self._seconds:g} s")
