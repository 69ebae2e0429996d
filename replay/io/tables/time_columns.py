"""Which of a table's columns give each row's period, by the headings that downloads use."""

import re
from collections.abc import Sequence
from typing import NamedTuple

_ZONES = {
    **dict.fromkeys(("utc", "gmt"), "UTC"),
    **dict.fromkeys(("cet", "cest"), "Europe/Brussels"),
    **dict.fromkeys(("eet", "eest"), "Europe/Athens"),
    **dict.fromkeys(("wet", "west"), "Europe/Lisbon"),
    "ept": "America/New_York",
}
_STARTS = {"start", "starting", "begin", "beginning", "from", "von", "anfang", "beginn"}
_ENDS = {"end", "ending", "to", "bis", "ende", "until", "he"}
_DATES = {"date", "day", "dt", "datum", "fecha"}
_CLOCKS = {"hour", "hr", "time", "uhrzeit", "zeit", "hora", "he"}
_STAMPS = {"datetime", "timestamp", "stamp", "zeitstempel", "mtu", "interval", "period"}
_QUALIFIERS = {"delivery", "oper", "opr", "operating", "local", "of", "trading"}
_WORDS = _STARTS | _ENDS | _DATES | _CLOCKS | _STAMPS | _QUALIFIERS | _ZONES.keys()
# Its words in capitals may also stand together, as in INTERVALSTARTTIME.
_WORD = re.compile("|".join(sorted(_WORDS, key=len, reverse=True)))
# For each column of flags, whether a yes means the repeated hour or else summer time.
_FLAGS = {"dstflag": True, "repeatedhourflag": True, "dst": False, "isdst": False}


class TimeColumns(NamedTuple):
    """The columns that give a period, by index. `time` has a date too unless there is a `date`.
    `zone_name` and `says_ending` are what the heading of `time` says."""

    time: int
    date: int | None
    end: int | None
    end_date: int | None
    zone: int | None
    flag: int | None
    flags_repeats: bool
    zone_name: str
    says_ending: bool | None
    every: frozenset[int]


def find_time_columns(headings: Sequence[str], taken: Sequence[int] = ()) -> TimeColumns | None:
    """`taken` are columns that are known to be something else. Of several, UTC is preferred."""
    letters = {i: re.sub(r"[\W_]", "", x.casefold()) for i, x in enumerate(headings)}
    letters = {i: x for i, x in letters.items() if x and i not in taken}
    words = {i: _WORD.findall(x) for i, x in letters.items()}
    found = {i: set(x) for i, x in words.items() if "".join(x) == letters[i]}
    found = {i: x for i, x in found.items() if x - _QUALIFIERS - _ZONES.keys()}
    if not found:
        return None
    zone = next((i for i, x in letters.items() if x in ("timezone", "tz")), None)
    flag = next((i for i, x in letters.items() if x in _FLAGS), None)
    every = frozenset({*found, zone, flag}) - {None}
    found = {i: x for i, x in found.items() if x & {"utc", "gmt"}} or found

    ends = [i for i, x in found.items() if x & _ENDS]
    starts = [i for i, x in found.items() if x & _STARTS]
    dates: list[int | None] = [i for i, x in found.items() if x <= _DATES | _QUALIFIERS]
    plain = [i for i in found if i not in ends + starts + dates]
    start_date, end_date = (_own_date(x, found) for x in (starts, ends))
    starts, ends = ([i for i in x if i not in (start_date, end_date)] for x in (starts, ends))
    time = (starts + plain + ends + [*found])[0]
    is_ending = time in ends
    dates = [i for i in (end_date if is_ending else start_date, *dates) if i not in (None, time)]
    return TimeColumns(
        time=time,
        date=dates[0] if dates else None,
        end=ends[0] if ends and not is_ending else None,
        end_date=end_date,
        zone=zone,
        flag=flag,
        flags_repeats=flag is not None and _FLAGS[letters[flag]],
        zone_name=next((_ZONES[x] for x in words[time] if x in _ZONES), ""),
        says_ending=is_ending or (False if time in starts else None),
        every=frozenset(x for x in every if x is not None),
    )


def _own_date(columns: list[int], words: dict[int, set[str]]) -> int | None:
    """Of a start's columns or an end's, the one for its date, if another has its time of day."""
    days = [i for i in columns if words[i] & _DATES and not words[i] & _CLOCKS]
    has_clock = any(words[i] & _CLOCKS and not words[i] & _DATES for i in columns)
    return days[0] if days and has_clock else None
