"""The rules of each delivery hour, as the operator has amended them."""

from collections.abc import Mapping
from datetime import datetime

from exchange.core.base.part import Part
from exchange.core.base.window import Window
from exchange.protocol.amendments import RulesFrom, Setting, amended, from_hour, rules_at
from exchange.protocol.base.hours import EPOCH, hour_number, hour_start
from exchange.protocol.base.units import BoolArray, IntArray, to_cents
from exchange.protocol.rules import Rules


class RuleBook(Part[list[RulesFrom]]):
    """The rules of every delivery hour. `now` has the first open hour's rules, which decide
    whatever belongs to no one hour. `spans` divides the open hours among their rules, and is a new
    list whenever that changes."""

    def __init__(self, rules: Rules, window: Window) -> None:
        self.timeline = [RulesFrom(EPOCH, rules)]
        self.spans: list[tuple[slice, Rules]] = []
        self._window = window
        self.roll()

    @property
    def is_amended(self) -> bool:
        return len(self.timeline) > 1

    def at(self, hour: int) -> Rules:
        return rules_at(self.timeline, hour_start(hour)) if self.is_amended else self.now

    def upcoming(self) -> list[RulesFrom]:
        """From the first open hour on."""
        return from_hour(self.timeline, hour_start(self._window.first))

    def cents(self, name: str) -> IntArray:
        """A setting that is a price, in each open hour. The array must not be changed."""
        if (cents := self._cents.get(name)) is None:
            cents = self._cents[name] = self._window.zeros()
            for span, rules in self.spans:
                cents[span] = to_cents(getattr(rules, name))
        return cents

    def applies(self, name: str) -> BoolArray:
        """The open hours in which a setting is switched on. It must not be changed."""
        if (hours := self._applies.get(name)) is None:
            hours = self._applies[name] = self._window.zeros() > 0
            for span, rules in self.spans:
                # A share of zero is a limit, and a count of zero is none.
                hours[span] = (value := getattr(rules, name)) is not None and (
                    type(value) is float or bool(value)
                )
        return hours

    def amend(self, hour: datetime, settings: Mapping[str, Setting]) -> None:
        """Raises SettingError."""
        self.restore(amended(self.timeline, hour, settings))

    def save(self) -> list[RulesFrom]:
        return self.timeline

    def restore(self, saved: list[RulesFrom]) -> None:
        self.timeline = saved
        self.roll()

    def roll(self) -> None:
        upcoming = self.upcoming()
        starts = [hour_number(x.hour) for x in upcoming]
        spans = self._window.divide(starts, [x.rules for x in upcoming])
        if spans != self.spans:
            self.spans, self.now = spans, upcoming[0].rules
            self._cents: dict[str, IntArray] = {}
            self._applies: dict[str, BoolArray] = {}
            self.fee_cents = self.cents("fee")
            # A memoryview reaches one hour's several times faster.
            self.fee_cells = self.fee_cents.data
