"""scenario.toml, and the command line's overrides of it."""

import re
import tomllib
import unicodedata
from collections.abc import Collection, Sequence
from datetime import date, datetime, time, timedelta
from pathlib import Path
from types import NoneType
from typing import Annotated, Any, Literal, Union, get_args, get_origin, get_type_hints
from zoneinfo import ZoneInfo

import msgspec
from msgspec import Meta, Struct
from msgspec.structs import asdict, force_setattr, replace

from exchange.desk.system import GridSettings
from exchange.protocol.amendments import Setting
from exchange.protocol.base.hours import hour_number
from exchange.protocol.base.names import hint, zone_fault
from exchange.protocol.codec import reason_and_place
from exchange.protocol.editions import (
    LATEST_EDITION,
    edition_fault,
    edition_settings,
    move_to_edition,
    sized_settings,
)
from exchange.protocol.rules import MAX_BID_HOUR_USD, USUAL_SIZE_MW, Rules
from replay.io.errors import InputError
from replay.io.tables import fold
from replay.io.tables.conventions import TableSettings, timezone_name
from replay.io.tables.dates import read_spelling
from replay.io.tables.files import read_text

SCENARIO_FORMAT = 1
# The market prices every pair of zones in every open hour.
MAX_ZONES = 500
_MOST_CHARACTERS, _MOST_NESTING = 2**20, 20


class SimulationSettings(Struct, frozen=True, kw_only=True):
    """The [simulation] table of scenario.toml."""

    opening_rounds: Annotated[int, Meta(ge=0, le=100_000)] = 300
    rounds_per_hour: Annotated[int, Meta(ge=1, le=3600)] | None = None
    benchmark_gap_pct: Annotated[float, Meta(ge=0, le=100)] = 1.0
    benchmark_seconds: Annotated[float, Meta(gt=0, le=1_000_000)] = 600.0


class BotSettings(Struct, frozen=True, kw_only=True):
    """The [bots] table of scenario.toml."""

    arbitrage_mw_per_usd: Annotated[float, Meta(ge=0, le=1_000_000)] | None = None
    rest_curves: bool = True
    readiness_price: Annotated[float, Meta(ge=0, le=100_000)] = 2.0


class Download(TableSettings, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A [[series]] table of scenario.toml: a `file` of dated MW as it was downloaded, with the
    heading of each resource's column. `rows` chooses one area of several, by a heading and the text
    under it. It gives `actuals` in place of forecasts if so marked."""

    file: str
    columns: Annotated[dict[str, str], Meta(min_length=1)]
    rows: dict[str, str] = {}  # noqa: RUF012 (msgspec copies it)
    timezone: str | None = None
    actuals: bool = False

    def __post_init__(self) -> None:
        TableSettings.__post_init__(self)
        if self.timezone is not None:
            timezone_name(self.timezone)


class Settings(Struct, frozen=True, kw_only=True):
    """The whole of scenario.toml."""

    format: int
    name: str = ""
    description: str = ""
    zones: Annotated[tuple[str, ...], Meta(min_length=1)]
    start: date
    days: Annotated[int, Meta(ge=1, le=3660)] = 7
    timezone: str = "UTC"
    market: Rules = Rules(**edition_settings())
    grid: GridSettings = GridSettings()
    simulation: SimulationSettings = SimulationSettings()
    bots: BotSettings = BotSettings()
    tables: TableSettings = TableSettings()
    series: tuple[Download, ...] = ()

    def __post_init__(self) -> None:
        if len(self.zones) > MAX_ZONES:
            raise ValueError(f"zones has {len(self.zones):,}, and a market can trade {MAX_ZONES}")
        for zone in self.zones:
            if fault := zone_fault(zone):
                raise ValueError(f"zones has {zone!r}, but {fault}")
            if [other.casefold() for other in self.zones].count(zone.casefold()) > 1:
                raise ValueError(f"zones has {zone} twice")
        if not 1971 <= self.start.year <= 9000:
            raise ValueError("start must lie between the years 1971 and 9000")
        force_setattr(self, "timezone", timezone_name(self.timezone))

    @property
    def hours(self) -> range:
        """The hours of the scenario's local days, which have 23, 24 or 25 each."""
        first, end = (
            hour_number(datetime.combine(day, time(), ZoneInfo(self.timezone)))
            for day in (self.start, self.start + timedelta(days=self.days))
        )
        return range(first, end)


_SECTIONS: dict[str, type[Struct]] = {
    "": Settings,
    "market": Rules,
    "grid": GridSettings,
    "simulation": SimulationSettings,
    "bots": BotSettings,
    "tables": TableSettings,
}
_SECTION_OF = {
    name: section
    for section, kind in _SECTIONS.items()
    for name in kind.__struct_fields__
    if name not in _SECTIONS
}


def read_settings(
    path: Path, overrides: Sequence[str] = (), size_mw: float = USUAL_SIZE_MW
) -> Settings:
    """`overrides` are KEY=VALUE, where KEY is `market.tick` or just `tick`. `size_mw` stands in for
    that setting, if it is not given."""
    text = unicodedata.normalize("NFC", read_text(path)).replace("\N{NO-BREAK SPACE}", " ")
    try:
        raw = _folded(_parsed(text, str(path)), path)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {error}") from None

    def place(key: str) -> str:
        name = key.rpartition(".")[2]
        for override in overrides:
            if override.partition("=")[0].strip() in (key, name):
                return f"--set {override}"
        found = re.search(rf"(?mi)^[ \t]*\[?[ \t]*{re.escape(name)}[ \t]*[=\]]", text)
        line = f", line {text.count(chr(10), 0, found.start()) + 1}" if found else ""
        return f"{path}{line}, {key}" if key else str(path)

    if raw.get("format") not in (SCENARIO_FORMAT, str(SCENARIO_FORMAT)):
        raise InputError(
            f"{place('format')}: this wepex reads scenarios with format = {SCENARIO_FORMAT}"
        )
    for section, kind in _SECTIONS.items():
        given = raw.get(section, {}) if section else raw
        if not isinstance(given, dict):
            raise InputError(f"{place(section)}: must be a [{section}] table")
        for name in given.keys() - kind.__struct_fields__:
            key = f"{section}.{name}".lstrip(".")
            raise InputError(f"{place(key)}: no such setting; {_hint(name)}")
    for override in overrides:
        _override(raw, override)

    try:
        market = raw.get("market", {})
        raw["market"] = edition_settings(_edition(market, LATEST_EDITION)) | market
    except ValueError as error:
        raise InputError(f"{place('market.edition')}: {error}") from None
    try:
        raw |= {"start": _start(raw)} if "start" in raw else {}
    except ValueError as error:
        raise InputError(f"{place('start')}: {error}") from None
    try:
        settings = msgspec.convert(_with_folded_choices(raw, Settings), Settings, strict=False)
        return replace(settings, market=_sized(settings.market, market.keys(), size_mw))
    except msgspec.ValidationError as error:
        reason, key = reason_and_place(error)
        # The checks in __post_init__ begin with the name of their setting.
        if key in _SECTIONS and (name := reason.split()[0]) in _SECTIONS[key].__struct_fields__:
            # A check on two settings is the fault of the one that the user gave.
            given = [word for word in re.findall(r"\w+", reason) if word in raw.get(key, raw)]
            key = f"{key}.{next(iter(given), name)}".lstrip(".")
        section, _, name = key.rpartition(".")
        reason = _explained(reason, _SECTIONS[section], name)
        raise InputError(f"{place(key.partition('[')[0])}: {reason}") from None


def _parsed(text: str, place: str) -> dict[str, Any]:
    """Raises TOMLDecodeError too."""
    if len(text) > _MOST_CHARACTERS:
        raise InputError(f"{place}: is longer than {_MOST_CHARACTERS:,} characters")
    too_deep = InputError(f"{place}: is nested more than {_MOST_NESTING} deep")
    # The parser's time and memory grow with the square of a dotted key's length.
    if re.search(rf"(?m)^[ \t\[]*(?:[^\s.=#]+[ \t]*\.[ \t]*){{{_MOST_NESTING}}}", text):
        raise too_deep
    try:
        level: list[Any] = [raw := tomllib.loads(text)]
    except RecursionError:
        raise too_deep from None
    for _ in range(_MOST_NESTING):
        inner = (x.values() if isinstance(x, dict) else x for x in level)
        level = [x for values in inner for x in values if isinstance(x, dict | list)]
    if level:
        raise too_deep
    return raw


def _sized(rules: Rules, given: Collection[str], size_mw: float) -> Rules:
    if rules.edition == 1 and "size_mw" not in given:
        return rules
    sized = sized_settings(rules.size_mw if "size_mw" in given else size_mw)
    prices = rules.price_cap, -rules.price_floor, rules.capacity_price_cap
    sized["max_bid_mw"] = min(sized["max_bid_mw"], MAX_BID_HOUR_USD // max(prices))
    return replace(rules, **{name: x for name, x in sized.items() if name not in given})


def overridden_rules(rules: Rules, overrides: Sequence[str]) -> Rules:
    raw: dict[str, Any] = {"market": {}}
    for override in overrides:
        _override(raw, override)
    try:
        moved = move_to_edition(rules, _edition(raw["market"], rules.edition))
    except ValueError as error:
        raise InputError(f"--set edition: {error}") from None
    try:
        given = _with_folded_choices(raw["market"], Rules)
        return msgspec.convert(asdict(rules) | moved | given, Rules, strict=False)
    except msgspec.ValidationError as error:
        reason, name = reason_and_place(error)
        place = f"--set {name or ' '.join(overrides)}"
        raise InputError(f"{place}: {_explained(reason, Rules, name)}") from None


def read_amendment(overrides: Sequence[str]) -> dict[str, Setting]:
    """The market's settings that these KEY=VALUE give, each of the right type and in its range."""
    settings, hints = {}, get_type_hints(Rules, include_extras=True)
    for override in overrides:
        raw: dict[str, Any] = {}
        if (section := setting_of(override)[0]) != "market":
            where = f"under [{section}]" if section else "of the scenario itself"
            reason = f"only the settings under [market] can be amended, and this is one {where}"
            raise InputError(f"--set {override}: {reason}")
        _override(raw, override)
        [(name, value)] = _with_folded_choices(raw["market"], Rules).items()
        if name in settings:
            raise InputError(f"--set {override}: {name} is set twice")
        try:
            settings[name] = msgspec.convert(value, hints[name], strict=False)
        except msgspec.ValidationError as error:
            raise InputError(f"--set {override}: {_explained(str(error), Rules, name)}") from None
    return settings


def _edition(market: dict[str, Any], default: int) -> int:
    given = market.get("edition", default)
    edition = int(given) if isinstance(given, str) and given.isdecimal() else given
    if fault := edition_fault(edition):
        raise ValueError(fault)
    return int(edition)


def _explained(reason: str, kind: type[Struct], name: str) -> str:
    if reason.startswith("Invalid enum"):
        reason += f"; the choices are {', '.join(_choices(kind, name))}"
    return reason


def _folded(raw: dict[str, Any], path: Path) -> dict[str, Any]:
    """The table with its keys in lower case, and its values' stray spaces removed."""
    folded: dict[str, Any] = {}
    for key, value in raw.items():
        if fold(key) in folded:
            raise InputError(f"{path}, {key}: is set twice")
        if isinstance(value, list):
            value = [x.strip() if isinstance(x, str) else x for x in value]
        elif isinstance(value, str):
            value = value.strip()
        folded[fold(key)] = _folded(value, path) if isinstance(value, dict) else value
    return folded


def _start(raw: dict[str, Any]) -> date:
    text = str(raw["start"])
    if (spelling := read_spelling(text)) is None or spelling.clock or spelling.zone:
        raise ValueError(f"{text!r} is not a date like 2026-07-20")
    order = raw.get("tables", {}).get("date_order")
    days = {day for how, day in spelling.days.items() if how == order} or set(
        spelling.days.values()
    )
    if len(days) > 1:
        raise ValueError(
            f"{text!r} could have the day or the month first; write it like 2026-07-20"
        )
    return days.pop()


def _with_folded_choices(raw: dict[str, Any], kind: type[Struct]) -> dict[str, Any]:
    for name, value in raw.items():
        if isinstance(value, dict) and name in _SECTIONS:
            _with_folded_choices(value, _SECTIONS[name])
        elif isinstance(value, str) and value.casefold() in _choices(kind, name):
            raw[name] = value.casefold()
        elif isinstance(value, str) and value.casefold() == "none":
            raw[name] = None if NoneType in get_args(get_type_hints(kind)[name]) else value
    return raw


def _choices(kind: type[Struct], name: str) -> list[str]:
    """The words that a setting may be; empty if it is not a choice of words."""
    hinted = get_type_hints(kind)[name]
    options = get_args(hinted) if get_origin(hinted) is Union else (hinted,)
    return [x for option in options if get_origin(option) is Literal for x in get_args(option)]


def _hint(name: str) -> str:
    section = _SECTION_OF.get(name)
    if section is None:
        return hint(name, [*_SECTION_OF, *filter(None, _SECTIONS)])
    return f"{name} belongs " + (f"under [{section}]" if section else "above the first [table]")


def setting_of(override: str) -> tuple[str, str]:
    """The section and the name of the setting that a KEY=VALUE overrides."""
    key, equals, _ = override.partition("=")
    given_section, _, name = fold(key).rpartition(".")
    section = _SECTION_OF.get(name)
    if not equals:
        raise InputError(f"--set {override}: write it as KEY=VALUE")
    if section is None or given_section not in ("", section):
        raise InputError(f"--set {override}: no such setting; {_hint(name)}")
    return section, name


def bot_option_of(override: str) -> tuple[str, str, str]:
    """The participant, the option and the value of PARTICIPANT.OPTION=VALUE. The participant is
    empty if the text names a setting."""
    key, equals, value = override.partition("=")
    who, _, option = key.strip().rpartition(".")
    return "" if fold(who) in _SECTIONS or not equals else who, option, value.strip()


def split_overrides(overrides: Sequence[str]) -> tuple[list[str], list[str]]:
    """Those of settings, and those of bots' options."""
    options = [x for x in overrides if bot_option_of(x)[0]]
    return [x for x in overrides if x not in options], options


def _override(raw: dict[str, Any], override: str) -> None:
    (section, name), text = setting_of(override), override.partition("=")[2].strip()
    try:
        value = _parsed(f"value = {text}", f"--set {name}")["value"]
    except tomllib.TOMLDecodeError:
        value = text
    (raw.setdefault(section, {}) if section else raw)[name] = value
