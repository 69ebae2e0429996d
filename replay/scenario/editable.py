"""A scenario that is built or changed in Python. It is saved as a folder, and read as any other."""

import json
import shutil
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import date, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

from exchange.protocol.base.hours import EPOCH, HOUR, INTERVAL, hour_name
from exchange.protocol.base.names import hint
from exchange.protocol.base.units import MAX_MW
from replay.io.errors import InputError, as_input_errors, hiding
from replay.io.tables import Row, fold
from replay.io.tables.files import read_text
from replay.io.tables.frames import DataFrame, pandas, to_frame, write_frame
from replay.io.tables.output import Cell, new_folder
from replay.io.tables.table import NOTES
from replay.scenario import model
from replay.scenario.folder import TABLES, Folder
from replay.scenario.load import load_scenario
from replay.scenario.series import read_series
from replay.scenario.settings import SCENARIO_FORMAT, setting_of

# A name may look like a number, as a bus's often does.
_NAMES = {
    *(
        "resource",
        "type",
        "zone",
        "bus",
        "from_bus",
        "to_bus",
        "branch",
        "path",
        "of_path",
        "shape",
    ),
    *("owner", "supplied_by", "period", "service", "services", "region", "order", "id", "buses"),
    *("participant", "bot", "options", "settings", "source", "sink", "cancels", *NOTES),
}
_STEPS = {"series": HOUR, "actuals": INTERVAL}


class Scenario:
    """A scenario to edit. `settings` has what scenario.toml sets, by the names that --set takes,
    and `tables` has a DataFrame for each table. A keyword names either a table or a setting. A
    table may be given as anything that makes a DataFrame, such as a list of dicts."""

    def __init__(self, zones: Sequence[str], start: date | str, **more: Any) -> None:
        self.tables: dict[str, DataFrame] = {
            name: pandas().DataFrame(more.pop(name)) for name in TABLES if name in more
        }
        self.settings: dict[str, Any] = {"zones": zones, "start": start, **more}
        self._source: Path | None = None

    @classmethod
    def load(cls, name: str | Path) -> Self:
        """From a folder, or `california`. Downloads become part of `series` or `actuals`."""
        with as_input_errors():
            loaded = load_scenario(name)
            folder = loaded.folder
            assert folder is not None
            raw = tomllib.loads(read_text(folder.path / "scenario.toml").replace("\xa0", " "))
            scenario = cls(list(loaded.settings.zones), loaded.settings.start)
            for key, value in ((fold(key), x) for key, x in raw.items()):
                # The tables are now in their plain form.
                if key not in ("format", "zones", "start", "tables", "series"):
                    given = value if isinstance(value, dict) else {key: value}
                    scenario.settings |= {fold(name): x for name, x in given.items()}
            for table in TABLES:
                if table in _STEPS and folder.dated_files(table):
                    scenario.tables[table] = _dated_frame(loaded, folder, table)
                elif folder.has(table):
                    scenario.tables[table] = _frame(folder, table)
        scenario._source = folder.path.resolve()
        return scenario

    def save(self, folder: str | Path) -> None:
        """Write it to a new folder, which any command can then take."""
        with as_input_errors(), new_folder(Path(folder)) as scratch:
            self._write(scratch)
            with hiding(scratch):
                load_scenario(scratch)

    @contextmanager
    def as_folder(self) -> Iterator[Path]:
        """For the library's own use: a folder that has it for as long as the block lasts."""
        with TemporaryDirectory() as scratch, hiding(folder := Path(scratch)):
            self._write(folder)
            yield folder

    def _write(self, folder: Path) -> None:
        for name, table in self.tables.items():
            if name not in TABLES:
                raise InputError(f"a scenario has no table {name!r}; {hint(name, TABLES)}")
            write_frame(folder / f"{name}.csv", table)
        sections: dict[str, list[str]] = {"": [f"format = {SCENARIO_FORMAT}"]}
        for override in as_overrides(self.settings):
            section, name = setting_of(override)
            lines = sections.setdefault(section, [f"\n[{section}]"])
            lines.append(f"{name} = {override.partition('=')[2]}")
        text = "".join(f"{line}\n" for lines in sections.values() for line in lines)
        (folder / "scenario.toml").write_text(text, "utf-8")
        if self._source is not None:
            # Its bots, its price rule, and the zones that its orders bring in.
            orders = pandas().DataFrame(self.tables.get("orders"))
            zonings = (self._source / x for x in orders.get("buses", ()) if isinstance(x, str))
            for file in (*self._source.glob("*.py"), *filter(Path.is_file, zonings)):
                shutil.copyfile(file, folder / file.name)

    def __repr__(self) -> str:
        tables = (f"{name}=<{len(x)} rows>" for name, x in self.tables.items())
        return (
            f"Scenario({', '.join([*(f'{k}={x!r}' for k, x in self.settings.items()), *tables])})"
        )


def as_overrides(
    settings: Mapping[str, Any] | Sequence[str] | None, quoted: bool = True
) -> list[str]:
    """As --set takes them. Unless texts are `quoted`, they are read as it would read them."""
    if not isinstance(settings, Mapping):
        return [settings] if isinstance(settings, str) else list(settings or ())
    return [
        f"{key}={x if isinstance(x, str) and not quoted else _toml(x)}"
        for key, x in settings.items()
    ]


def _toml(value: Any) -> str:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return repr(value)
    if isinstance(value, date):
        return f"{value:%Y-%m-%d}"
    return json.dumps("none" if value is None else str(value), ensure_ascii=False)


def _dated_frame(loaded: model.Scenario, folder: Folder, table: str) -> DataFrame:
    step: timedelta = _STEPS[table]
    most_mw = dict.fromkeys(loaded.by_name, float(MAX_MW))
    found = read_series(folder.dated_files(table), step, most_mw, loaded.settings)
    spans = [x.periods for x in found.values()] or [range(0)]
    span = range(max(x.start for x in spans), min(x.stop for x in spans))
    rows = (
        [hour_name(EPOCH + i * step), *(x.mw[i - x.periods.start] for x in found.values())]
        for i in span
    )
    return to_frame(["hour" if step == HOUR else "time", *found], rows)


def _frame(folder: Folder, name: str) -> DataFrame:
    table = folder.table(name, [TABLES[name]])
    headings = [x for x in table.headings if x]
    columns = [_column(table.rows, heading) for heading in headings]
    is_wide = name in ("shapes", "factors")
    header = [x if is_wide and fold(x) != TABLES[name] else fold(x) for x in headings]
    frame = to_frame(header, zip(*columns, strict=True))
    return frame.set_index("resource") if name == "resources" else frame


def _column(rows: list[Row], heading: str) -> list[Cell]:
    def cell(row: Row) -> Cell:
        if fold(heading) in ("time", "announced"):
            return hour_name(EPOCH + row.interval(heading) * INTERVAL)
        if fold(heading) == "hour":
            series = fold(row.get("service")), fold(row.get("region"))
            return hour_name(EPOCH + row.hour(heading, series) * HOUR)
        if fold(heading) not in _NAMES:
            with suppress(InputError):
                return row.number(heading)
        return row.get(heading)

    return [cell(row) if row.get(heading) else None for row in rows]
