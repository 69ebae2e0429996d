"""A unit's whole range in an interval, as steps of rising price."""

from collections.abc import Iterator
from typing import NamedTuple

from iso.grid import PPM
from iso.interval import Imbalance, Move, Unit

# A tenth of a cent ranks steps of one price, and is gone once a price is rounded.
RANK = 0.1


class MeritStep(NamedTuple):
    """`cents` is for each MWh delivered. `bid_cents` is at the meter, and None for regulation."""

    cents: float
    kw: int
    bid_cents: int | None = None


class Ladder:
    """From `bottom_kw`, taking `steps` in turn raises the unit's supply.

    Regulation stays at `regulation_kw` unless no bid can do the work: below that it ranks under
    the `cheapest` of all bids, and above it over the `dearest`.
    """

    def __init__(
        self, unit: Unit, problem: Imbalance, regulation_kw: int, cheapest: float, dearest: float
    ) -> None:
        self.unit = unit
        down_kw, up_kw = regulation_range_kw(unit)
        self._offered = sorted(
            [
                *(
                    MeritStep(delivered_cents(unit, x.cents, problem), abs(x.kw), x.cents)
                    for x in unit.blocks
                ),
                MeritStep(cheapest - RANK, regulation_kw - down_kw),
                MeritStep(dearest + RANK, up_kw - regulation_kw),
            ],
            key=lambda step: step.cents,
        )
        self._start_kw = down_kw + sum(min(block.kw, 0) for block in unit.blocks)
        end_kw = self._start_kw + sum(step.kw for step in self._offered)
        # Bids lapse with their hour, however far the ramp says that the unit has to come back.
        self._low_kw = min(max(unit.least_kw, self._start_kw), end_kw)
        self._high_kw = min(max(unit.most_kw, self._start_kw), end_kw)

        steps = self._between(self._low_kw, self._high_kw)
        if unit.is_load:
            self.bottom_kw = unit.base_kw + self._low_kw
            steps.append(
                MeritStep(problem.scarcity_cents + 2 * RANK, -unit.base_kw - self._high_kw)
            )
        else:
            self.bottom_kw, forced_kw = 0, unit.base_kw + self._low_kw
            firm_kw = min(unit.firm_kw, forced_kw)
            steps.append(MeritStep(problem.floor_cents - 3 * RANK, firm_kw))
            steps.append(MeritStep(problem.floor_cents - 2 * RANK, forced_kw - firm_kw))
        self.steps = [step for step in steps if step.kw]

    def move(self, output_kw: int) -> Move:
        change_kw = output_kw - self.unit.base_kw
        kw = min(max(change_kw, self._low_kw), self._high_kw)
        regulation_kw = regulation_range_kw(self.unit)[0]
        bid_millicents = sum(min(block.kw, 0) * block.cents for block in self.unit.blocks)
        for step in self._between(self._start_kw, kw):
            if step.bid_cents is None:
                regulation_kw += step.kw
            else:
                bid_millicents += step.kw * step.bid_cents
        return Move(kw, regulation_kw, change_kw - kw, bid_millicents)

    def _between(self, low_kw: int, high_kw: int) -> list[MeritStep]:
        steps, start_kw = [], self._start_kw
        for step in self._offered:
            if (kw := min(start_kw + step.kw, high_kw) - max(start_kw, low_kw)) > 0:
                steps.append(MeritStep(step.cents, kw, step.bid_cents))
            start_kw += step.kw
        return steps


def regulation_range_kw(unit: Unit) -> tuple[int, int]:
    if not unit.regulation:
        return 0, 0
    kw = [block.kw for block in unit.regulation]
    return sum(x for x in kw if x < 0), sum(x for x in kw if x > 0)


def delivered_cents(unit: Unit, cents: int, problem: Imbalance) -> float:
    return min(max(cents * PPM / unit.multiplier_ppm, problem.floor_cents), problem.scarcity_cents)


def reachable_cents(unit: Unit) -> Iterator[int]:
    """The prices of its regulation, and of the bids that its ramp lets it get to."""
    yield from (block.cents for block in unit.regulation)
    for sign, reach_kw in ((1, unit.most_kw), (-1, -unit.least_kw)):
        for cents, kw in sorted((sign * x.cents, sign * x.kw) for x in unit.blocks):
            if kw > 0 and reach_kw > 0:
                reach_kw -= kw
                yield sign * cents
