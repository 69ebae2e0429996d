"""Everything that can change the market, and the events that come out."""

from datetime import datetime

from msgspec import Struct

from exchange.protocol.grid_tables import GridTables
from exchange.protocol.messages import Message
from exchange.protocol.operator_orders import Order, Ruling
from exchange.protocol.requests import Request
from exchange.protocol.resource_requests import Readings
from exchange.protocol.rules import Rules
from exchange.protocol.services import ServiceMarket
from iso.grid import Grid
from iso.interval import Dispatch
from iso.schedule import FinalSchedule, Reference


class GridEpoch(Struct, frozen=True):
    """A grid that holds from `hour` until the next epoch."""

    hour: int
    grid: Grid


class Setup(Struct, frozen=True):
    """What a market starts from. The seed decides which prices sit out, so traders never see it."""

    rules: Rules
    grid: Grid
    time: datetime
    seed: int
    services: tuple[ServiceMarket, ...] = ()
    # The ISO's own settings, kept so that a market is not resumed under others.
    grid_settings: dict[str, str | float | bool] = {}


class Submit(Struct, frozen=True, tag="submit"):
    """A trader's request."""

    participant: str
    request: Request


class Disconnect(Struct, frozen=True, tag="disconnect"):
    """A participant has gone, who had asked for its bids to be withdrawn if it did."""

    participant: str


class OwnSteps(Struct, omit_defaults=True):
    """The steps of one round under a user's price rule: a list for each time that it was asked.
    If it failed, they are the adaptive rule's, and `failure` says why."""

    sizes: list[list[int]]
    failure: str = ""


class EndRound(Struct, frozen=True, omit_defaults=True, tag="end_round"):
    """End the round, then close every hour whose gate is at or before `time`. A round that has been
    recorded comes with any `steps` that a user's price rule gave in it."""

    time: datetime
    steps: OwnSteps | None = None


class Hold(Struct, frozen=True, tag="hold"):
    """The exchange has found a fault of its own. Halt the market, and stop its clock."""

    reason: str


class Release(Struct, frozen=True, tag="release"):
    """Let the clock of a market that is on hold go on. Trading stays halted."""


class RateGrid(Struct, frozen=True, tag="rate_grid"):
    """The tables behind the grid that the market began with. With them in its journal, a market
    keeps its grid whatever becomes of its scenario."""

    grid: GridTables


class Forecast(Struct, frozen=True, tag="forecast"):
    """The ISO's load forecast by zone, hourly from `hour`."""

    hour: datetime
    load_mw: dict[str, list[float]]


class Enact(Struct, frozen=True, tag="enact"):
    """An operator's order, which the ISO has checked. What follows from it is posted apart."""

    operator: str
    order: Order | Ruling


class PostGrids(Struct, frozen=True, tag="post_grids"):
    """The grid of every hour from the first open one on. Open hours must keep their zones."""

    periods: list[GridEpoch]


class Obligations(Struct, frozen=True, tag="obligations"):
    """What each of these plants must generate, hourly from `hour`, and its contract's price."""

    hour: datetime
    mw: dict[str, list[float]]
    price: dict[str, list[float | None]] = {}


class Requirements(Struct, frozen=True, tag="requirements"):
    """By service market, hourly from `hour`, in place of the rules except where it is None."""

    hour: datetime
    mw: dict[str, list[float | None]]


class Backstop(Struct, frozen=True, tag="backstop"):
    """The auction for a closed hour's shortfalls: the kW bought of each of its offers, and by
    market the price and the kW covered."""

    hour: datetime
    offer_kw: tuple[int, ...]
    cents: tuple[int, ...]
    covered_kw: tuple[int, ...]


class Miss(Struct, frozen=True, tag="miss"):
    """Give up on the intervals that have ended by `time`, since nobody could follow them now."""

    time: datetime


class Meter(Struct, frozen=True, tag="meter"):
    """An operator's readings, of any resource. An owner cannot replace them."""

    operator: str
    request: Readings


class Settle(Struct, frozen=True, tag="settle"):
    """Issue the statements of these hours, or what adjusts them."""

    hours: list[datetime]


Posting = Forecast | PostGrids | Reference | Obligations | Requirements
RealTimeCommand = Backstop | Dispatch | Miss | Settle
Safeguard = Hold | Release
Command = (
    Submit
    | Disconnect
    | Meter
    | EndRound
    | Enact
    | RateGrid
    | Posting
    | RealTimeCommand
    | Safeguard
)

EVERYONE = "@everyone"
ISO = "@iso"

# The recipient is a participant, EVERYONE or ISO.
Event = tuple[str, Message | FinalSchedule]
