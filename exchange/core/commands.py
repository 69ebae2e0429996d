"""Everything that can change the market, and the events that come out."""

from datetime import datetime

from msgspec import Struct

from exchange.core.grids import Period
from exchange.protocol.messages import Message
from exchange.protocol.orders import Order
from exchange.protocol.requests import Request
from exchange.protocol.rules import Rules
from iso.grid import Grid
from iso.reference import Reference, Site
from iso.schedule import FinalSchedule


class Setup(Struct, frozen=True):
    """What a market starts from. The seed decides which prices sit out, so traders never see it."""

    rules: Rules
    grid: Grid
    time: datetime
    seed: int
    sites: dict[str, Site] = {}
    # The ISO's own settings, kept so that a market is not resumed under others.
    grid_settings: dict[str, str | float | bool] = {}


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


class Enact(Struct, frozen=True, tag="enact"):
    """An operator's order, which the ISO has checked. What follows from it is posted apart."""

    operator: str
    order: Order


class PostGrids(Struct, frozen=True, tag="post_grids"):
    """The grid of every hour from the first open one on. Open hours must keep their zones."""

    periods: list[Period]


class Obligations(Struct, frozen=True, tag="obligations"):
    """What each of these plants must generate, hourly from `hour`."""

    hour: datetime
    mw: dict[str, list[float]]


Command = Submit | EndRound | Forecast | Enact | PostGrids | Reference | Obligations

EVERYONE = "@everyone"
ISO = "@iso"

# The recipient is a participant, EVERYONE or ISO.
Event = tuple[str, Message | FinalSchedule]
