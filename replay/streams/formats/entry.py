"""One request of a stream, and the checks that it must pass before any is replayed."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from msgspec import UNSET

from exchange.core.base.fields import PRICE, check_id, megawatts, read_hour
from exchange.core.base.rule_book import RuleBook
from exchange.core.base.window import Window
from exchange.core.forward.admission import Admission, check_kind, read_route, read_strip, read_zone
from exchange.core.grid.topology import Grids
from exchange.protocol.base.hours import hour_number
from exchange.protocol.messages import Refused
from exchange.protocol.requests import Bid, BuyRight, Request, Schedule, Service
from exchange.protocol.resource_requests import Declaration, Supplemental
from exchange.protocol.rules import Rules
from iso.grid import Grid

# Leaves space in an id for the number of each of a curve step's bids.
MAX_CURVE_ID_LENGTH = 48


class StreamEntry(NamedTuple):
    """A request at a `line` of a stream. One that `is_curve` is a step of an auction's curve."""

    time: datetime
    line: int
    participant: str
    request: Request
    is_curve: bool = False


def needed_hours(request: Request) -> range:
    """The hours that must be open for the exchange to take the request; often none."""
    if isinstance(request, Bid):
        length = len(request.mw) if isinstance(request.mw, list) else 1
    elif isinstance(request, Schedule):
        length = max(map(len, (*request.supply_mw.values(), *request.load_mw.values())), default=1)
    elif isinstance(request, Declaration):
        length = max(len(x or ()) for x in (request.available_mw, request.planned_mw))
    elif isinstance(request, BuyRight | Supplemental):
        length = 1
    else:
        return range(0)
    first = hour_number(request.hour)
    return range(first, first + length)


class Checker:
    """The exchange's own checks, for finding what it would refuse whatever its state."""

    def __init__(self, rules: Rules, zones: Sequence[str]) -> None:
        self.zones = zones
        self._window = Window(0, rules.horizon_hours)
        self._grids = Grids(Grid(tuple(zones)), self._window)
        self._admission = Admission(RuleBook(rules, self._window), self._grids, self._window)
        self._mw = megawatts("mw", 0, rules.max_bid_mw)
        self._most_mw = rules.max_bid_mw

    def check(self, participant: str, request: Request) -> None:
        """Raises Refused."""
        check_id(request.id)
        if (hour := getattr(request, "hour", None)) is None:
            return
        window, window.first = self._window, read_hour(hour)
        if len(hours := needed_hours(request)) > window.hours:
            reason = f"spans {len(hours)} hours, and only {window.hours} are open at a time"
            raise Refused("hour_not_open", "hour", reason)
        if isinstance(request, Bid):
            if len(request.legs) == 1 and isinstance(request.legs[0], Service):
                check_kind(request)
                read_strip(request, window.first, 1, self._mw, window)
            else:
                self._admission.read(participant, request, 0)
        elif isinstance(request, BuyRight):
            read_route(request.source, request.sink, "", self._grids)
            self._mw.one(request.mw)
        elif isinstance(request, Schedule):
            for zone, strip in (*request.supply_mw.items(), *request.load_mw.items()):
                read_zone(zone, "zone", self._grids)
                megawatts("mw", -self._most_mw, self._most_mw).many(strip or [0.0])
        if isinstance(request, BuyRight | Schedule) and request.price is not UNSET:
            PRICE.one(request.price)
