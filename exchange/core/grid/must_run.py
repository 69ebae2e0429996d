"""The output that must-run and must-take plants owe the ISO, by hour."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from exchange.core.base.commands import Event, Obligations
from exchange.core.base.part import Part
from exchange.core.base.window import HourTable, Rows, Window
from exchange.core.grid.registry import Registry
from exchange.protocol.base.hours import hour_number, hour_start
from exchange.protocol.base.units import KW_PER_MW, to_cents, to_kw
from exchange.protocol.messages import Obligation


class Duty(NamedTuple):
    """What a plant must generate in one hour, at its meter. `cents` is the contract's price; a
    must-take plant has none."""

    kw: int = 0
    cents: int | None = None


class _Saved(Struct):
    """The must-run schedules in a checkpoint."""

    by_hour: dict[int, dict[str, Duty]]
    open_kw: Rows[str]


class MustRunSchedules(Part[_Saved]):
    """Each plant's required output. `by_hour` also holds the hours about to open."""

    def __init__(self, registry: Registry, window: Window, events: list[Event]) -> None:
        self.by_hour: defaultdict[int, dict[str, Duty]] = defaultdict(dict)
        self.open_kw: HourTable[str] = HourTable(window.hours)
        self._registry = registry
        self._window = window
        self._events = events

    def post(self, obligations: Obligations) -> None:
        first = hour_number(obligations.hour)
        for name, strip in obligations.mw.items():
            changed, prices = False, obligations.price.get(name)
            for i, mw in enumerate(strip):
                if first + i >= self._window.first:
                    duties, price = self.by_hour[first + i], prices[i] if prices else None
                    changed |= duties.pop(name, Duty()).kw != to_kw(mw)
                    if to_kw(mw):
                        duties[name] = Duty(to_kw(mw), None if price is None else to_cents(price))
            if changed:
                hours = range(self._window.first, self._window.first + self._window.hours)
                kw = [self.by_hour[hour].get(name, Duty()).kw for hour in hours]
                self.open_kw.set_span(name, slice(None), np.array(kw))
                owner = self._registry.resources[name].participant
                self._events.append((owner, Obligation(name, obligations.hour, strip)))

    def announce(self, name: str) -> None:
        """Tell a plant's new owner what it has taken on."""
        if (kw := self.open_kw.get(name)).any():
            notice = Obligation(name, hour_start(self._window.first), (kw / KW_PER_MW).tolist())
            self._events.append((self._registry.resources[name].participant, notice))

    def save(self) -> _Saved:
        return _Saved(
            {hour: x for hour, x in sorted(self.by_hour.items()) if x}, self.open_kw.save()
        )

    def restore(self, saved: _Saved) -> None:
        self.by_hour.update(saved.by_hour)
        self.open_kw.restore(saved.open_kw)

    def roll(self) -> None:
        window = self._window
        self.by_hour.pop(window.first - 1, None)
        self.open_kw.roll()
        last = self.by_hour[window.first + window.hours - 1]
        self.open_kw.set_hour(window.hours - 1, {name: duty.kw for name, duty in last.items()})
