"""What the monitor has found against a participant, kept as one alert of each kind."""

from collections.abc import Iterable
from datetime import datetime
from typing import Any, cast

from msgspec import Struct
from msgspec.structs import replace

from exchange.core.base.part import Part
from exchange.protocol.base.hours import hour_name

_MOST_HOURS = 744


def _mw(mw: float) -> str:
    return f"{mw:,.1f} MW" if abs(mw) >= 1 or not mw else f"{mw:.3g} MW"


class Alert(Struct, frozen=True, tag_field="kind"):
    """A finding against a participant, in the latest of the delivery `hours` concerned. `mw`, and
    each kind's own fields, are the evidence from `worst_hour`, where `mw` was greatest."""

    participant: str
    hours: tuple[datetime, ...]
    worst_hour: datetime
    mw: float

    @property
    def kind(self) -> str:
        return str(self.__struct_config__.tag)

    @property
    def evidence(self) -> str:
        raise NotImplementedError

    def __str__(self) -> str:
        first, last = hour_name(self.hours[0]), hour_name(self.hours[-1])
        when = f"{len(self.hours)} hours from {first} to {last}" if first != last else "1 hour"
        worst = hour_name(self.worst_hour)
        return f"{self.kind} by {self.participant} in {when}. For {worst} it {self.evidence}"


class SelfTrade(Alert, frozen=True, tag="self_trade"):
    """An alert that a participant bought `mw` from itself."""

    matches: int
    bought_mw: float

    @property
    def evidence(self) -> str:
        return (
            f"bought {_mw(self.bought_mw)}, {_mw(self.mw)} of that from itself; "
            f"matches with itself: {self.matches}"
        )


class UnfilledBids(Alert, frozen=True, tag="unfilled_bids"):
    """An alert that a participant kept a mean of `mw` bid, and traded little of it."""

    rounds: int
    filled_mw: float
    registered_mw: float

    @property
    def evidence(self) -> str:
        return (
            f"had a mean of {_mw(self.mw)} live in {self.rounds} rounds and traded "
            f"{_mw(self.filled_mw)} in all, with {_mw(self.registered_mw)} registered"
        )


class BuyBack(Alert, frozen=True, tag="buy_back"):
    """An alert that a participant sold `mw`, beyond its plant, and bought that back."""

    closing_mw: float
    registered_mw: float

    @property
    def evidence(self) -> str:
        return (
            f"sold {_mw(self.mw)} with {_mw(self.registered_mw)} of plant, and by the "
            f"close had bought that back to {_mw(self.closing_mw)}"
        )


class Withholding(Alert, frozen=True, tag="withholding"):
    """An alert that a plant kept back `mw` which it offered for less in other hours."""

    zone: str
    offered_mw: float
    price: float
    other_price: float

    @property
    def evidence(self) -> str:
        return (
            f"offered {_mw(self.offered_mw)} in {self.zone} at ${self.price:,.2f}, though it "
            f"offered {_mw(self.mw)} more in other hours at ${self.other_price:,.2f} or less"
        )


class Corner(Alert, frozen=True, tag="corner"):
    """An alert that a participant held `mw` which it could not use, of a `market` that has
    `capacity_mw`. The market is a path, or energy."""

    market: str
    capacity_mw: float

    @property
    def evidence(self) -> str:
        return (
            f"held {_mw(self.mw)} of {self.market}, which has {_mw(self.capacity_mw)}, with no "
            "resource that could use them"
        )


class UnbackedSale(Alert, frozen=True, tag="unbacked_sale"):
    """An alert that a participant closed with `mw` sold, in a market that settles no imbalance."""

    registered_mw: float

    @property
    def evidence(self) -> str:
        return (
            f"closed with {_mw(self.mw)} sold and {_mw(self.registered_mw)} of plant, and this "
            "market has no real time to charge it for the rest"
        )


class SuspectReading(Alert, frozen=True, tag="suspect_reading"):
    """An alert that an owner read its own meter `mw` to its advantage, from both the schedule and
    the instruction."""

    resource: str
    metered_mw: float
    scheduled_mw: float
    instructed_mw: float

    @property
    def evidence(self) -> str:
        return (
            f"read {_mw(self.metered_mw)} at {self.resource}, which was scheduled for "
            f"{_mw(self.scheduled_mw)} and instructed to {_mw(self.instructed_mw)}"
        )


class RuleFailure(Alert, frozen=True, tag="price_rule"):
    """An alert that a user's price rule failed, while each of `hours` was the first open one."""

    reason: str

    @property
    def evidence(self) -> str:
        return f"used the adaptive rule, since {self.reason}"


class SavedAlerts(Struct):
    """The alerts in a checkpoint."""

    alerts: list[
        SelfTrade
        | UnfilledBids
        | BuyBack
        | Withholding
        | Corner
        | UnbackedSale
        | SuspectReading
        | RuleFailure
    ]
    untold: list[tuple[str, str]]
    told_this_hour: list[tuple[str, str]]


class Alerts(Part[SavedAlerts]):
    """Each participant's alert of each kind, and which of them are still to be logged."""

    def __init__(self) -> None:
        self._alerts: dict[tuple[str, str], Alert] = {}
        self._untold: set[tuple[str, str]] = set()
        self._told_this_hour: set[tuple[str, str]] = set()

    def save(self) -> SavedAlerts:
        alerts = cast("list[Any]", self.in_order())
        return SavedAlerts(alerts, sorted(self._untold), sorted(self._told_this_hour))

    def restore(self, saved: SavedAlerts) -> None:
        self._alerts = {(x.participant, x.kind): x for x in saved.alerts}
        self._untold, self._told_this_hour = set(saved.untold), set(saved.told_this_hour)

    def in_order(self) -> list[Alert]:
        return [self._alerts[key] for key in sorted(self._alerts)]

    def add(self, alerts: Iterable[Alert]) -> None:
        for new in alerts:
            key = new.participant, new.kind
            old = self._alerts.get(key)
            hours = tuple(sorted({*new.hours, *(old.hours if old else ())})[-_MOST_HOURS:])
            if old is None or hours != old.hours:
                self._untold.add(key)
            self._alerts[key] = replace(old if old and old.mw > new.mw else new, hours=hours)

    def take_news(self) -> list[Alert]:
        """Those that are new or have gained hours, each at most once between two closes."""
        keys = sorted(self._untold - self._told_this_hour)
        self._untold.difference_update(keys)
        self._told_this_hour.update(keys)
        return [self._alerts[key] for key in keys]

    def roll(self) -> None:
        self._told_this_hour.clear()
