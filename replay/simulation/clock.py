"""When rounds end, on a fast clock or the wall clock."""

import itertools
from collections.abc import Iterator
from datetime import datetime

from exchange.protocol.base.hours import HOUR
from exchange.protocol.rules import Rules
from exchange.server.runner import NOTICE_ROUNDS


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
