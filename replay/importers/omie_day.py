"""What both of OMIE's formats come to: steps of curves, and a count of what they lose."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from exchange.protocol.base.hours import hour_number
from exchange.protocol.requests import Side

MADRID = ZoneInfo("Europe/Madrid")
SIDES: dict[str, Side] = {"V": "sell", "C": "buy"}
QUARTERS = "is a quarter of an hour, and this market trades whole hours"

_MEANINGS = {
    "hours_not_in_day": "steps for an hour that their day does not have, such as hour 25",
    "matched_rows": "matched rows, which repeat the offered ones",
    "empty_steps": "steps of 0 MW",
    "minimum_income_offers": "offers with a fixed term, for a minimum income",
    "block_steps": "steps of block orders",
    "exclusive_group_steps": "steps in exclusive groups",
    "minimum_volume_steps": "steps with a minimum volume",
    "split_hours": "hours in which Spain and Portugal cleared apart",
}


class CurveStep(NamedTuple):
    time: datetime
    participant: str
    hour: int
    side: Side
    mw: float
    price: float


@dataclass
class OmieOffers:
    """What is `set_aside` is not bid. What is `ignored` is bid without its condition."""

    kept: list[CurveStep] = field(default_factory=list)
    days: set[date] = field(default_factory=set)
    set_aside: Counter[str] = field(default_factory=Counter)
    ignored: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)

    @property
    def steps(self) -> int:
        return len(self.kept)

    def add(self, day: date, step: CurveStep) -> bool:
        """The step's `hour` is OMIE's, from 1. Return whether it is kept."""
        hours = _hours_of(day)
        if step.hour > len(hours) or not step.mw:
            self.set_aside["empty_steps" if step.hour <= len(hours) else "hours_not_in_day"] += 1
            return False
        self.days.add(day)
        self.kept.append(step._replace(hour=hours[step.hour - 1]))
        return True

    def lines(self) -> list[str]:
        groups = ("Set aside", self.set_aside), ("Bid without their condition", self.ignored)
        counted = (
            f"{x}: {n:,} {_MEANINGS[key]}" for x, counts in groups for key, n in counts.items()
        )
        return [*counted, *dict.fromkeys(self.notes)]


@lru_cache
def _hours_of(day: date) -> range:
    ends = (datetime.combine(day + timedelta(days=n), time(), MADRID) for n in (0, 1))
    return range(*map(hour_number, ends))
