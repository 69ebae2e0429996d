"""How a market's settings change from hour to hour, once its operator has amended them."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from datetime import datetime

import msgspec
from msgspec import Struct
from msgspec.structs import asdict

from exchange.protocol.base.hours import hour_name
from exchange.protocol.editions import edition_fault
from exchange.protocol.rules import Rules

Setting = str | bool | int | float | None

# The settings that no amendment can change, each with its reason.
FIXED_SETTINGS = {
    "horizon_hours": "every client's strips have that length",
    "gate_closure_minutes": "it would open or close hours at once",
    "matching": "the exchange may hold energy under one way of matching and not the other",
    "real_time": "positions were taken to be settled in one way",
    "reserve_payment": "reserves that have been sold were priced for it",
}


class SettingError(ValueError):
    """A setting that a market cannot take. `name` is the one at fault."""

    def __init__(self, name: str, reason: str) -> None:
        super().__init__(reason)
        self.name = name


class RulesFrom(Struct, frozen=True):
    """The rules of the delivery hours from `hour` until the next one's."""

    hour: datetime
    rules: Rules


def rules_at(timeline: Sequence[RulesFrom], hour: datetime) -> Rules:
    return timeline[max(bisect_right(timeline, hour, key=lambda x: x.hour) - 1, 0)].rules


def from_hour(timeline: Sequence[RulesFrom], hour: datetime) -> list[RulesFrom]:
    """The part of a timeline that starts at `hour`."""
    return [RulesFrom(hour, rules_at(timeline, hour)), *(x for x in timeline if x.hour > hour)]


def amended(
    timeline: Sequence[RulesFrom], hour: datetime, settings: Mapping[str, Setting]
) -> list[RulesFrom]:
    """The timeline with these values from `hour` on, whatever an earlier amendment gave those
    hours. Raises SettingError."""
    result = [x for x in timeline if x.hour < hour]
    for start in from_hour(timeline, hour):
        try:
            rules = with_settings(start.rules, settings)
        except SettingError as error:
            later = f", as amended from {hour_name(start.hour)}" if start.hour > hour else ""
            raise SettingError(error.name, f"{error}{later}") from None
        if not result or rules != result[-1].rules:
            result.append(RulesFrom(start.hour, rules))
    return result


def with_settings(rules: Rules, settings: Mapping[str, Setting]) -> Rules:
    """The rules with these values, checked for a running market. Raises SettingError."""
    values = asdict(rules)
    for name, value in settings.items():
        if name not in values:
            raise SettingError(name, "is no setting of the market")
        if name in FIXED_SETTINGS and value != values[name]:
            raise SettingError(name, f"cannot change in a running market: {FIXED_SETTINGS[name]}")
        if name == "edition" and (fault := edition_fault(value)):
            raise SettingError(name, fault)
    try:
        return msgspec.convert(values | dict(settings), Rules)
    except msgspec.ValidationError as error:
        reason, _, place = str(error).partition(" - at `$.")
        # A check on two settings is the fault of the one that was given.
        given = (name for name in settings if name in reason)
        raise SettingError(place.rstrip("`") or next(given, next(iter(settings))), reason) from None
