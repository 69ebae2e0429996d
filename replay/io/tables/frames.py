"""Tables as pandas' DataFrames, which are an extra."""

from collections.abc import Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

from replay.io.errors import extra
from replay.io.tables.output import Cell, OutputRows, write_table

# pandas is imported only where it is used.
DataFrame = Any
_TIMES = ("time", "hour", "worst_hour", "announced")


def pandas() -> ModuleType:
    with extra("pandas", "A DataFrame"):
        import pandas

    module: ModuleType = pandas
    return module


def to_frame(header: Sequence[str], rows: OutputRows) -> DataFrame:
    """Times become instants in UTC, and the first column becomes the index if it has times."""
    frame = pandas().DataFrame(list(rows), columns=list(header))
    for name in header:
        if name in _TIMES:
            frame[name] = pandas().to_datetime(frame[name], utc=True, format="ISO8601")
        elif name.endswith("usd") or frame[name].isna().all():
            frame[name] = frame[name].astype(float)
    return frame.set_index(header[0]) if header[0] in _TIMES else frame


def write_frame(path: Path, table: DataFrame) -> None:
    """Write anything that makes a DataFrame. An index is kept if it has a name or holds times."""
    frame = pandas().DataFrame(table)
    if isinstance(frame.index, pandas().PeriodIndex):
        frame = frame.to_timestamp()
    if isinstance(frame.index, pandas().DatetimeIndex):
        frame = frame.rename_axis(frame.index.name if frame.index.name in _TIMES else "hour")
    if any(frame.index.names):
        frame = frame.reset_index()
    rows = (list(map(_cell, row)) for row in frame.itertuples(index=False, name=None))
    write_table(path, list(map(str, frame.columns)), rows)


def _cell(value: Any) -> Cell:
    if isinstance(value, list | tuple):
        return " ".join(map(str, value))
    if pandas().isna(value):
        return None
    if pandas().api.types.is_bool(value):
        return "yes" if value else "no"
    if hasattr(value, "isoformat"):
        return str(value.isoformat())
    return float(value) if pandas().api.types.is_number(value) else str(value)
