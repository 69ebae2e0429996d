"""A stream on disk between its reading and its replay.

So all of it is checked before any is used, it is put in order of time, and none of it need be in
memory.
"""

import sqlite3
import sys
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from itertools import pairwise

import msgspec

from exchange.protocol.base.hours import EPOCH, HOUR, hour_name
from exchange.protocol.requests import Bid, BuyRight, Request, Schedule, Withdraw
from exchange.protocol.rules import Rules
from replay.io.errors import InputError, caution
from replay.streams.formats.entry import StreamEntry, needed_hours

_MICROSECOND = timedelta(microseconds=1)
# Beyond this it is more likely a slip in the year, and replay would close every hour between.
_LONGEST_GAP = timedelta(days=400)
_SCHEMA = """
CREATE TABLE entries (time, line, participant, id, is_withdrawal, is_curve, last_hour, request);
CREATE INDEX withdrawals ON entries (participant, id, time) WHERE is_withdrawal;
"""
# A bid is due once its last hour is open, unless it has been withdrawn by then.
_IN_ORDER = """
SELECT due, line, participant, request, is_curve
FROM (SELECT *, rowid AS n, max(time, last_hour * :hour - :lead) AS due FROM entries) AS bid
WHERE due = time OR NOT EXISTS (
    SELECT 1 FROM entries
    WHERE is_withdrawal AND participant = bid.participant AND id = bid.id
        AND time >= bid.time AND time < bid.due AND (time > bid.time OR rowid > bid.n)
)
ORDER BY due, time, n
"""

_decode = msgspec.json.Decoder(Request).decode


class Spool:
    """A checked stream on disk. `name` and `unit` give an entry's place; `hours` span all bids."""

    def __init__(self, name: str, unit: str, entries: Iterable[StreamEntry]) -> None:
        self.name, self.unit = name, unit
        self.count = 0
        self.hours = range(0)
        self.participants: dict[str, int] = {}
        self.has_curves = False
        # With no name, SQLite makes a file that goes when it is closed or the process ends.
        self._store = sqlite3.connect("")
        try:
            self._store.executescript(_SCHEMA)
            insert = "INSERT INTO entries VALUES (?, ?, ?, ?, ?, ?, ?, ?)"
            self._store.executemany(insert, self._rows(entries))
            if not self.count:
                raise InputError(f"{name}: has no bids")
        except BaseException as error:
            self.close()
            if isinstance(error, sqlite3.Error):
                raise _storage_error(error) from None
            raise

    def close(self) -> None:
        self._store.close()

    def place(self, line: int) -> str:
        return f"{self.name}, {self.unit} {line}"

    def entries(self, rules: Rules) -> Iterator[StreamEntry]:
        """The entries in order, each at the time when it is due under these rules."""
        lead = rules.horizon_hours * HOUR + timedelta(minutes=rules.gate_closure_minutes)
        try:
            found = self._store.execute(
                _IN_ORDER, {"hour": HOUR // _MICROSECOND, "lead": lead // _MICROSECOND}
            )
            for due, line, who, request, is_curve in found:
                time = EPOCH + due * _MICROSECOND
                yield StreamEntry(time, line, sys.intern(who), _decode(request), is_curve)
        except sqlite3.OperationalError as error:
            raise _storage_error(error) from None

    def _rows(self, entries: Iterable[StreamEntry]) -> Iterator[tuple[object, ...]]:
        first, stop, last, is_sorted = sys.maxsize, 0, EPOCH, True
        # The first line of each day.
        days: dict[int, tuple[datetime, int]] = {}
        for time, line, who, request, is_curve in entries:
            hours = needed_hours(request)
            if isinstance(request, Bid | Schedule | BuyRight):
                length = request.hours if isinstance(request, BuyRight) else len(hours)
                first, stop = min(first, hours.start), max(stop, hours.start + length)
            if time < last and is_sorted:
                caution("%s: is out of order, so the stream is sorted by time", self.place(line))
                is_sorted = False
            last = time
            self.count += 1
            self.participants.setdefault(who, line)
            self.has_curves |= is_curve
            days.setdefault(time.toordinal(), (time, line))
            kinds = isinstance(request, Withdraw), is_curve
            text = msgspec.json.encode(request)
            yield (
                (time - EPOCH) // _MICROSECOND,
                line,
                who,
                request.id,
                *kinds,
                hours.stop - 1,
                text,
            )
        self.hours = range(min(first, stop), stop)
        self._check_gaps(sorted(days.values()))

    def _check_gaps(self, days: list[tuple[datetime, int]]) -> None:
        for (before, earlier), (after, later) in pairwise(days):
            if after - before > _LONGEST_GAP:
                other = f"{hour_name(before)} in {self.unit} {earlier}"
                reason = f"nothing happens for over {_LONGEST_GAP.days} days after {other}"
                raise InputError(f"{self.place(later)}, column time: {reason}")


def _storage_error(error: sqlite3.Error) -> InputError:
    return InputError(f"cannot keep the stream in a temporary file (TMPDIR says where): {error}")
