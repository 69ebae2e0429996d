"""The output that must-run and must-take plants owe the ISO, by hour."""

from collections import defaultdict

from exchange.core.commands import Event, Obligations
from exchange.core.window import Window
from exchange.protocol.hours import hour_number
from exchange.protocol.messages import Obligation
from exchange.protocol.units import KW_PER_MW, to_kw


class MustRunSchedules:
    """`kw` is at the plant's meter, and also holds the hours about to open."""

    def __init__(self, window: Window, events: list[Event]) -> None:
        self.kw: defaultdict[int, dict[str, int]] = defaultdict(dict)
        self._window = window
        self._events = events

    def post(self, obligations: Obligations) -> None:
        for who, strip in obligations.mw.items():
            changed = False
            for hour, mw in enumerate(strip, start=hour_number(obligations.hour)):
                if hour >= self._window.first:
                    changed |= self.kw[hour].pop(who, 0) != to_kw(mw)
                    if to_kw(mw):
                        self.kw[hour][who] = to_kw(mw)
            if changed:
                self._events.append((who, Obligation(obligations.hour, strip)))

    def open_mw(self, participant: str) -> list[float]:
        """Empty if the participant has no obligation."""
        hours = range(self._window.first, self._window.first + self._window.hours)
        mw = [self.kw.get(hour, {}).get(participant, 0) / KW_PER_MW for hour in hours]
        return mw if any(mw) else []

    def close_hour(self) -> dict[str, int]:
        return self.kw.pop(self._window.first, {})
