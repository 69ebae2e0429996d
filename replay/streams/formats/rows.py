"""The rows of a stream's table, as requests."""

import json
from collections.abc import Iterable, Iterator
from datetime import timedelta
from difflib import get_close_matches

from msgspec import UNSET, UnsetType

from exchange.protocol.base.hours import hour_start
from exchange.protocol.base.names import name_fault
from exchange.protocol.codec import decode_request
from exchange.protocol.messages import Error, Refused
from exchange.protocol.requests import (
    Bid,
    BuyRight,
    Energy,
    Kind,
    Request,
    Schedule,
    Step,
    Withdraw,
)
from replay.io.errors import Advance, InputError, caution
from replay.io.tables import Row, Table, fold
from replay.streams.formats.columns import (
    COLUMNS,
    OPTIONAL,
    PLAIN,
    read_legs,
    read_side,
    refuse_cells,
)
from replay.streams.formats.entry import MAX_CURVE_ID_LENGTH, Checker, StreamEntry, needed_hours

_BID_KINDS: dict[str, Kind] = {"posted": "posted", "market": "market", "gtc": "gtc", "curve": "gtc"}
_KINDS = (*_BID_KINDS, "schedule", "right", "withdraw")
_NAMED = ("time", "participant", "id")
# Beyond these it is more likely a slip in the year, and replay would close every hour between.
_LONGEST_LEAD, _LONGEST_STRIP = timedelta(days=400), 744


class RowReader:
    """A reader of a stream's table. `known` are participants whose names keep their spelling. A row
    with no id is named by `id_prefix` and its line."""

    def __init__(
        self, table: Table, checker: Checker, known: Iterable[str], id_prefix: str
    ) -> None:
        _check_headings(table)
        self._table = table
        self._checker = checker
        self._id_prefix = id_prefix
        self._spellings = {fold(name): name for name in known}
        self._names = {name: name for name in known}
        self._is_plain = all(table.index(x) is None for x in OPTIONAL if x not in ("id", "kind"))
        self._empty_rows: tuple[int, str] = 0, ""

    def entries(self, advance: Advance) -> Iterator[StreamEntry]:
        group: list[Row] = []
        for row in self._table.stream(advance):
            if group and not _continues(group[0], row):
                yield from self._entry(group)
                group = []
            group.append(row)
        if group:
            yield from self._entry(group)
        if count := self._empty_rows[0]:
            caution("%s: a bid of 0 MW is left out (%d in all)", self._empty_rows[1], count)

    def _entry(self, rows: list[Row]) -> Iterator[StreamEntry]:
        row = rows[0]
        time, who = row.time("time"), self._participant(row)
        kind = row.one_of("kind", _KINDS) if row.get("kind") else ""
        try:
            request = self._request(rows, kind)
            if request is None:
                self._empty_rows = self._empty_rows[0] + 1, self._empty_rows[1] or row.place
                return
            self._checker.check(who, request)
        except Refused as refusal:
            raise _complaint(rows, refusal) from None
        if (hours := needed_hours(request)) and hour_start(hours.start) - time > _LONGEST_LEAD:
            raise row.error("hour", f"is over {_LONGEST_LEAD.days} days after the row's time")
        yield StreamEntry(time, row.line, who, request, kind == "curve")

    def _participant(self, row: Row) -> str:
        name = row.text("participant")
        if name not in self._names:
            if fault := name_fault(name):
                raise row.error("participant", fault)
            usual = self._names[name] = self._spellings.setdefault(fold(name), name)
            if usual != name:
                caution("%s: %r is taken for the participant %r", row.place, name, usual)
        return self._names[name]

    def _request(self, rows: list[Row], kind: str) -> Request | None:
        row = rows[0]
        request_id = row.get("id") or f"{self._id_prefix}{row.label}"
        if row.get("request"):
            _allow_only(row, ("request",), "a row with a request")
            return _decoded(row, request_id)
        if kind == "withdraw":
            return Withdraw(row.text("id"))
        if kind == "right":
            return self._right(row, request_id)
        if kind == "schedule":
            _check_alike(rows, may_differ=("hour", "hours", "mw", "zone", "side"))
            return self._schedule(rows, request_id)
        _check_alike(rows, may_differ=("hour", "hours", "mw", "price", "dispatch_price"))
        return self._bid(rows, request_id, kind)

    def _bid(self, rows: list[Row], bid_id: str, kind: str) -> Bid | None:
        row, zones = rows[0], self._checker.zones
        if kind == "curve" and len(bid_id) > MAX_CURVE_ID_LENGTH:
            raise row.error("id", f"a curve's has at most {MAX_CURVE_ID_LENGTH} characters")
        if self._is_plain and len(rows) == 1:
            # Nearly all rows of a large stream.
            leg, price = Energy(read_side(row), row.one_of("zone", zones)), _optional(row, "price")
            hour, mw = hour_start(_hour(row)), row.number("mw", 0)
            how = _BID_KINDS[kind or ("market" if price is UNSET else "gtc")]
            return Bid(bid_id, (leg,), hour, mw, price, how) if mw else None
        legs, by_hour = read_legs(row, zones), _by_hour(rows)
        hours = range(min(by_hour), max(by_hour) + 1)
        strip = [by_hour[x].number("mw", 0) if x in by_hour else 0.0 for x in hours]
        limit, dispatch = (_prices(by_hour, hours, x) for x in ("price", "dispatch_price"))
        if kind == "curve":
            _allow_only(row, (*PLAIN, "kind", "hours"), "a step of a curve")
        if not any(strip):
            return None
        return Bid(
            bid_id,
            legs,
            hour_start(hours.start),
            strip if len(strip) > 1 else strip[0],
            limit,
            _BID_KINDS[kind or ("market" if limit is UNSET else "gtc")],
            row.flag("all_or_none", default=False),
            self._spellings.get(fold(row.get("counterparty")), row.get("counterparty")) or UNSET,
            UNSET if dispatch is UNSET else [Step(dispatch)],
        )

    def _right(self, row: Row, right_id: str) -> BuyRight:
        _allow_only(row, ("kind", "from", "to", "hour", "hours", "mw", "price"), "a right")
        source, sink = (row.one_of(end, self._checker.zones) for end in ("from", "to"))
        start, hours = hour_start(_hour(row)), _length(row, 87_840)
        mw, price = row.number("mw", 0), _optional(row, "price")
        return BuyRight(right_id, source, sink, start, hours, mw, price)

    def _schedule(self, rows: list[Row], schedule_id: str) -> Schedule:
        _allow_only(rows[0], (*PLAIN, "kind", "hours", "all_or_none"), "a schedule")
        places: dict[tuple[str, str], list[Row]] = {}
        for row in rows:
            place = read_side(row), row.one_of("zone", self._checker.zones)
            places.setdefault(place, []).append(row)
        strips = {place: _by_hour(own) for place, own in places.items()}
        hours = range(min(map(min, strips.values())), max(map(max, strips.values())) + 1)
        supply_mw, load_mw = (
            {
                zone: [strip[x].number("mw") if x in strip else 0.0 for x in hours]
                for (side, zone), strip in strips.items()
                if side == wanted
            }
            for wanted in ("sell", "buy")
        )
        start, price = hour_start(hours.start), _optional(rows[0], "price")
        all_or_none = rows[0].flag("all_or_none", default=False)
        return Schedule(schedule_id, start, supply_mw, load_mw, price, all_or_none)


def _check_headings(table: Table) -> None:
    """A system's export has columns of its own, but a misspelt price must not mean no limit."""
    absent = [column for column in COLUMNS if table.index(column) is None]
    unknown = table.unknown_headings(COLUMNS)
    if {*PLAIN} & {*absent} or any(get_close_matches(fold(x), absent, cutoff=0.8) for x in unknown):
        table.check_headings(COLUMNS)
    if unknown:
        caution("%s: these columns are not read: %s", table.name, ", ".join(unknown))


def _continues(first: Row, row: Row) -> bool:
    """Whether the row adds hours to the same bid."""
    if not first.get("id") or any(first.get(x) != row.get(x) for x in _NAMED):
        return False
    return all(
        fold(x.get("kind")) not in ("withdraw", "right") and x.get("mw") for x in (first, row)
    )


def _check_alike(rows: list[Row], may_differ: tuple[str, ...]) -> None:
    for row in rows[1:]:
        for column in COLUMNS:
            if column not in may_differ and fold(row.get(column)) != fold(rows[0].get(column)):
                raise row.error(column, f"differs from {rows[0].label}, which has the same id")


def _allow_only(row: Row, columns: tuple[str, ...], what: str) -> None:
    refuse_cells(row, [x for x in COLUMNS if x not in columns and x not in _NAMED], what)


def _hour(row: Row) -> int:
    return row.hour("hour", (row.get("participant"), row.get("zone"), row.get("side")))


def _length(row: Row, most: int) -> int:
    if (hours := row.number("hours", 1, most, default=1)) % 1:
        raise row.error("hours", f"{row.text('hours')} is not a whole number")
    return int(hours)


def _by_hour(rows: list[Row]) -> dict[int, Row]:
    by_hour: dict[int, Row] = {}
    for row in rows:
        first = _hour(row)
        if by_hour and abs(first - next(iter(by_hour))) > _LONGEST_STRIP:
            raise row.error("hour", f"is too far from that of {rows[0].label} to be in one strip")
        for hour in range(first, first + _length(row, _LONGEST_STRIP)):
            if (other := by_hour.setdefault(hour, row)) is not row:
                raise row.error("hour", f"{other.label} has the same id and hour")
    return by_hour


def _optional(row: Row, column: str) -> float | UnsetType:
    return row.number(column) if row.get(column) else UNSET


def _prices(by_hour: dict[int, Row], hours: range, column: str) -> float | list[float] | UnsetType:
    if not any(row.get(column) for row in by_hour.values()):
        return UNSET
    given = {hour: row.number(column) for hour, row in by_hour.items()}
    first = given[hours.start]
    return first if {first} == {*given.values()} else [given.get(hour, first) for hour in hours]


def _decoded(row: Row, request_id: str) -> Request:
    try:
        raw = json.loads(row.text("request"))
        request = decode_request(json.dumps({"id": request_id} | raw))
    except (ValueError, TypeError, RecursionError):
        raise row.error("request", "is not a JSON object") from None
    if isinstance(request, Error):
        raise Refused(request.code, request.field, request.message)
    if not isinstance(request, Request):
        raise row.error("request", f"a trader sends no {raw['type']} to be replayed")
    return request


def _complaint(rows: list[Row], refusal: Refused) -> InputError:
    row, field = rows[0], refusal.field or ""
    if row.get("request"):
        return row.error("request", str(refusal))
    name, _, index = field.partition("[")
    if name in ("mw", "price") and index and len(rows) > 1 and fold(row.get("kind")) != "schedule":
        by_hour = _by_hour(rows)
        row = by_hour.get(min(by_hour) + int(index[:-1]), row)
    column = name if name in COLUMNS else "to" if row.get("to") else "zone"
    return row.error(column, refusal.reason)
