"""Which of a table's columns give each row's period, by the headings that downloads use."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from exchange.protocol.base.hours import HOUR
from replay.io.tables.dates import read_spelling
from replay.io.tables.ranges import MINUTE
from replay.io.tables.table import YES, Row

_ZONES = {
    **dict.fromkeys(("utc", "gmt"), "UTC"),
    **dict.fromkeys(("cet", "cest", "mez", "mesz"), "Europe/Brussels"),
    **dict.fromkeys(("eet", "eest"), "Europe/Athens"),
    **dict.fromkeys(("wet", "west"), "Europe/Lisbon"),
    "ept": "America/New_York",
}
_STARTS = {"start", "starting", "begin", "beginning", "from", "von", "anfang", "beginn"}
_ENDS = {"end", "ending", "to", "bis", "ende", "until", "he"}
_DATES = {"date", "day", "dt", "datum", "fecha"}
_CLOCKS = {"hour", "hr", "time", "uhrzeit", "zeit", "hora", "he"}
_STAMPS = {
    *("datetime", "timestamp", "stamp", "mtu", "interval", "period"),
    *("zeitstempel", "zeitpunkt", "messzeitpunkt", "zeitraum", "ablesezeitraum"),
}
_QUALIFIERS = {"delivery", "oper", "opr", "operating", "local", "of", "at", "trading"}
_WORDS = _STARTS | _ENDS | _DATES | _CLOCKS | _STAMPS | _QUALIFIERS | _ZONES.keys()
# Its words in capitals may also stand together, as in INTERVALSTARTTIME.
_WORD = re.compile("|".join(sorted(_WORDS, key=len, reverse=True)))
_OFFSET = re.compile(r"(?<![a-z])(?:utc|gmt) ?[+-]\d\d?(?::?\d\d)?", re.IGNORECASE)
_IN_UTC = re.compile(r"(\w+) in UTC(?! ?[-+]\d)")
# For each column of flags, whether a yes means the repeated hour or else summer time.
_FLAGS = {"dstflag": True, "repeatedhourflag": True, "dst": False, "isdst": False}
_CLOCK = re.compile(
    r"(?:H\.?E\.? ?)?(\d\d?)(?:\.0)?([*xX])?|\d\d?:\d\d.*|\d\d? ?(?:-|[AP]M).*", re.I
)
_MIDNIGHT = re.compile(r"[ T]00:00(:00)?$")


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


def find_time_columns(
    headings: Sequence[str],
    taken: Sequence[int] = (),
    sources: Sequence[str] = (),
    titles: Sequence[str] = (),
    first_row: Sequence[str] = (),
) -> TimeColumns | None:
    """`taken` are columns that are known to be something else. `sources` are the file's own
    headings, which still give a zone or an end where the user has named a column. `titles` are
    the rows above them. Of several columns, a named one is preferred, and then one in UTC."""
    sources = sources or headings
    letters = {i: _letters(x) for i, x in enumerate(headings)}
    letters = {i: x for i, x in letters.items() if x and i not in taken}
    words = {i: _WORD.findall(x) for i, x in letters.items()}
    found = {i: set(x) for i, x in words.items() if "".join(x) == letters[i]}
    found = {i: x for i, x in found.items() if x - _QUALIFIERS - _ZONES.keys()}
    if not found:
        return None
    zone = next((i for i, x in letters.items() if x in ("timezone", "tz")), None)
    flag = next((i for i, x in letters.items() if x in _FLAGS), None)
    every = frozenset({*found, zone, flag}) - {None}
    named = [i for i in found if sources[i] != headings[i]]
    for i in named:
        said = [x for x in _source_words(sources[i]) if x in _ZONES or x in _STARTS | _ENDS]
        said = [x for x in said if x in _ZONES or not found[i] & (_STARTS | _ENDS)]
        words[i] += said
        found[i] |= set(said)
    # renewables.ninja gives the zone only above the header, as "time in UTC".
    in_utc = {x.casefold() for title in titles for x in _IN_UTC.findall(title)}
    for i in (i for i in found if sources[i].casefold() in in_utc):
        words[i].append("utc")
        found[i].add("utc")
    in_utc_only = {i: x for i, x in found.items() if x & {"utc", "gmt"}}
    if in_utc_only and in_utc_only.keys() >= set(named):
        found = in_utc_only

    ends = [i for i, x in found.items() if x & _ENDS]
    starts = [i for i, x in found.items() if x & _STARTS]
    dates: list[int | None] = [i for i, x in found.items() if x <= _DATES | _QUALIFIERS]
    plain = [i for i in found if i not in ends + starts + dates]
    start_date, end_date = (_own_date(x, found) for x in (starts, ends))
    starts, ends = ([i for i in x if i not in (start_date, end_date)] for x in (starts, ends))
    if any("local" in found[i] for i in plain):
        # Beside a local time, one that does not give its zone is in some other.
        plain.sort(key=lambda i: (not _has_zone(first_row[i : i + 1]), "local" not in found[i]))
    choices = starts + plain + ends or [*found]
    # A column that the user named `end` goes with a start, and does not replace it.
    time = next((i for i in choices if i in named and letters[i] not in _ENDS), choices[0])
    offset = _OFFSET.search(sources[time])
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
        zone_name=offset[0]
        if offset
        else next((_ZONES[x] for x in words[time] if x in _ZONES), ""),
        says_ending=is_ending or (False if time in starts else None),
        every=frozenset(x for x in every if x is not None),
    )


def _has_zone(cells: Sequence[str]) -> bool:
    """Unix time, which is all digits, has one."""
    return any(x.isdigit() or ((y := read_spelling(x)) is not None and y.zone) for x in cells)


def _letters(heading: str) -> str:
    return re.sub(r"[\W_]", "", _OFFSET.sub("utc", heading).casefold())


def _source_words(heading: str) -> list[str]:
    """The words of a heading that may have unknown ones too."""
    words: list[str] = _WORD.findall(letters := _letters(heading))
    if "".join(words) == letters:
        return words
    return [x.casefold() for x in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", heading)]


def _own_date(columns: list[int], words: dict[int, set[str]]) -> int | None:
    """Of a start's columns or an end's, the one for its date, if another has its time of day."""
    days = [i for i in columns if words[i] & _DATES and not words[i] & _CLOCKS]
    has_clock = any(words[i] & _CLOCKS and not words[i] & _DATES for i in columns)
    return days[0] if days and has_clock else None


def period_texts(columns: TimeColumns, rows: Sequence[Row]) -> list[str]:
    """Each row's period as one text, however many cells it stands in."""
    if len(columns.every) == 1:
        return [row.cell(columns.time) for row in rows]
    is_yes = [row.cell(columns.flag).casefold() in YES for row in rows]
    # A flag on more than an hour of a day is for summer time, whatever it is called.
    flagged = {row.cell(columns.time)[-8:] for row, x in zip(rows, is_yes, strict=True) if x}
    marks_yes = columns.flags_repeats and len(flagged) <= HOUR / (5 * MINUTE)
    texts = []
    for row, yes in zip(rows, is_yes, strict=True):
        text = _joined(row.cell(columns.date), row.cell(columns.time))
        if zone := row.cell(columns.zone):
            text += f" {zone}"
        if end := row.cell(columns.end):
            text += f" to {_joined(row.cell(columns.end_date), end)}"
        texts.append(text + "*" * (columns.flag is not None and yes == marks_yes))
    return texts


def _time_of_day(text: str) -> str:
    """A spreadsheet holds 24:00 as a length of time."""
    return "24:00" if text.startswith("1 day, 0:00") else text


def _joined(day: str, clock: str) -> str:
    clock = _time_of_day(clock)
    if not day or not (found := _CLOCK.fullmatch(clock)):
        return f"{day} {clock}" if day and not read_spelling(clock) else clock
    if found[1] and (int(found[1]) == 25 or not clock[0].isdigit()):
        clock = f"HE{found[1]}{found[2] or ''}"
    elif found[1]:
        clock = f"{found[1]}:00{found[2] or ''}"
    elif clock.startswith("25:00"):
        clock = "HE25"
    return f"{_MIDNIGHT.sub('', day)} {clock}"
