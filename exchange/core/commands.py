"""Everything that can change the market, and the events that come out."""

from datetime import datetime

from msgspec import Struct

from exchange.protocol.messages import Message
from exchange.protocol.requests import Request
from exchange.protocol.rules import Rules
from iso.grid import Grid
from iso.schedule import FinalSchedule


class Setup(Struct, frozen=True):
    """What a market starts from. The seed decides which prices sit out, so traders never see it."""

    rules: Rules
    grid: Grid
    time: datetime
    seed: int


class Submit(Struct, frozen=True, tag="submit"):
    participant: str
    request: Request


class EndRound(Struct, frozen=True, tag="end_round"):
    """End the round, then close every hour whose gate is at or before `time`."""

    time: datetime


class Forecast(Struct, frozen=True, tag="forecast"):
    """The ISO's load forecast by zone, hourly from `hour`."""

    hour: datetime
    load_mw: dict[str, list[float]]


Command = Submit | EndRound | Forecast

EVERYONE = "@everyone"
ISO = "@iso"

# The recipient is a participant, EVERYONE or ISO.
Event = tuple[str, Message | FinalSchedule]
