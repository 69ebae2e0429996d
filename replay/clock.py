"""When rounds end, on a fast clock or the wall clock, and the ISO's part in each."""

import itertools
from collections.abc import Iterator
from datetime import datetime, timedelta

from exchange.core.commands import Command, EndRound
from exchange.protocol.hours import EPOCH, HOUR
from exchange.protocol.rules import Rules
from replay.scenario.model import Scenario


def opening_time(rules: Rules, first_hour: int) -> datetime:
    """The earliest moment at which `first_hour` is the first open hour."""
    return rules.gate_closure(first_hour - 1)


def round_times(
    rules: Rules, first_hour: int, opening_rounds: int, rounds_per_hour: int
) -> Iterator[datetime]:
    """The end of each round. The first hour has `opening_rounds` more than the rest, since the
    market starts with no prices and that hour has no week to find them in."""
    rounds = opening_rounds + rounds_per_hour
    for hour in itertools.count(first_hour):
        start = opening_time(rules, hour)
        yield from (start + HOUR * (i + 1) / rounds for i in range(rounds))
        rounds = rounds_per_hour


def next_round_end(rules: Rules, now: datetime) -> datetime:
    """On the wall clock, a round ends at each multiple of its length."""
    length = timedelta(seconds=rules.round_seconds)
    return EPOCH + ((now - EPOCH) // length + 1) * length


class Timekeeper:
    """Ends each round, first posting the load forecast of any hour that the round will open."""

    def __init__(self, scenario: Scenario, first_hour: int) -> None:
        self._scenario = scenario
        self._next_hour = first_hour

    def commands(self, time: datetime) -> list[Command]:
        rules = self._scenario.settings.market
        end = rules.first_open_hour(time) + rules.horizon_hours
        if end <= self._next_hour:
            return [EndRound(time)]
        forecast = self._scenario.forecast(self._next_hour, end - self._next_hour)
        self._next_hour = end
        return [forecast, EndRound(time)]
