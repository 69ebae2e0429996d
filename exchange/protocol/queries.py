"""Questions that change nothing, and their answers."""

from datetime import datetime

from msgspec import Struct

from exchange.protocol.base.defaults import BaseRequest
from exchange.protocol.grid_tables import GridTables
from exchange.protocol.operator_orders import Amend
from exchange.protocol.real_time import Dispatched
from exchange.protocol.requests import GetStatements


class GetAccount(BaseRequest, frozen=True, tag="get_account"):
    """A query for the `account` as it is now."""


class GetHistory(BaseRequest, frozen=True, tag="get_history"):
    """A query for how the posted energy price of one zone and open hour has moved."""

    zone: str
    hour: datetime


class GetDispatches(BaseRequest, frozen=True, tag="get_dispatches"):
    """A query for the last day's intervals of real time."""


class GetAlerts(BaseRequest, frozen=True, tag="get_alerts"):
    """An operator's query for what the market monitor has found."""


class GetGrid(BaseRequest, frozen=True, tag="get_grid"):
    """An operator's query for the grid as it is rated."""


Query = GetStatements | GetAccount | GetHistory | GetDispatches | GetAlerts | GetGrid


class PriceHistory(Struct, frozen=True, tag="history"):
    """A price at the ends of some rounds since the server started. The older are further apart."""

    id: str
    times: list[datetime]
    price: list[float]
    surplus_mw: list[float]


class Dispatches(Struct, frozen=True, tag="dispatches"):
    """The answer to `get_dispatches`, oldest first."""

    id: str
    intervals: list[Dispatched]


class AlertInfo(Struct, frozen=True):
    """A finding of the monitor. `evidence` is from `worst_hour`, the worst of its `hours`."""

    kind: str
    participant: str
    hours: int
    worst_hour: datetime
    evidence: str


class AlertList(Struct, frozen=True, tag="alerts"):
    """The answer to `get_alerts`."""

    id: str
    alerts: list[AlertInfo]


class RatedGrid(Struct, frozen=True, tag="rated_grid"):
    """The grid that the market began with, and the amendments to it in their order."""

    id: str
    grid: GridTables
    amendments: list[Amend]


Reply = PriceHistory | Dispatches | AlertList | RatedGrid
