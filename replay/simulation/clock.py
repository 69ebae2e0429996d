"""When rounds end, on a fast clock or the wall clock."""

import dataclasses
import itertools
from collections.abc import Iterator
from datetime import datetime

from msgspec.structs import replace

from exchange.protocol.base.hours import HOUR
from exchange.protocol.rules import Rules
from exchange.server.runner import NOTICE_ROUNDS
from replay.scenario.model import Scenario

# How many rounds an hour needs between its opening and its gate, whatever the horizon.
_ROUNDS_WHILE_OPEN = 336
# The rounds in which joint bids build up an hour's flows again, once it has opened.
_TRADING_ROUNDS = 52


def usual_rounds_per_hour(rules: Rules) -> int:
    return -(-_ROUNDS_WHILE_OPEN // rules.horizon_hours)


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


def with_notice(ends: Iterator[datetime]) -> Iterator[tuple[datetime, datetime]]:
    """Each round's end, and the end of the round that comes `NOTICE_ROUNDS` later."""
    now, later = itertools.tee(ends)
    return zip(now, itertools.islice(later, NOTICE_ROUNDS, None), strict=False)


def on_fast_clock(scenario: Scenario, opening_rounds: int, rounds_per_hour: int) -> Scenario:
    """The scenario with a pre-open that leaves every hour enough of its few rounds to trade in."""
    rules = scenario.settings.market
    fewest = min(opening_rounds + rounds_per_hour, rounds_per_hour * rules.horizon_hours)
    most = max(fewest - _TRADING_ROUNDS, fewest // 4)
    rules = replace(rules, pre_open_rounds=min(rules.pre_open_rounds, most))
    return dataclasses.replace(scenario, settings=replace(scenario.settings, market=rules))
