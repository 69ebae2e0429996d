"""Sections of text, tables and charts, as one HTML file that needs nothing else."""

import base64
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Literal

import msgspec
import numpy as np
from msgspec import Struct
from numpy.typing import ArrayLike

from exchange.web.files import STATIC, plotly_script
from replay.io.tables.output import new_file

REPORT = "report.html"

_MOST_ROWS = 500
_SHARED_MODULES = ("charts.js", "clock.js")


class ChartLine(Struct):
    """A named series of a chart."""

    name: str
    y: list[float]
    dash: str | None = None


class Spread(ChartLine, kw_only=True):
    """A series in which each `y` stands for values from `low` to `high`."""

    low: list[float]
    high: list[float]


class Chart(Struct, rename="camel", kw_only=True):
    """A chart whose reader picks one of `choices`, by the label `choice`. `x` has hours since 1970
    if it `is_hourly`. A heat map has a row for each series, and bars have one for each of `names`,
    with their choice as their axis's title. Points, and curves that join them, are spreads with
    `names` along x, and their choice as the title of y."""

    kind: Literal["lines", "stack", "heat", "bars", "points", "curves"]
    choices: dict[str, list[ChartLine]]
    choice: str = "Show"
    x: Sequence[float] = ()
    names: Sequence[str] = ()
    x_title: str = "Hour of delivery"
    y_title: str = ""
    unit: str = ""
    is_hourly: bool = True
    bounds: tuple[float, float] | None = None


class ReportTable(Struct):
    """A table whose first `names` columns are text, and the others numbers."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    names: int = 1


class Section(Struct):
    """A titled part of a report, with paragraphs, labelled figures, charts and tables."""

    title: str
    parts: list[str | Mapping[str, str] | Chart | ReportTable]


def series(name: str, values: ArrayLike, dash: str | None = None) -> ChartLine:
    """NaN is written as null, which leaves a gap."""
    return ChartLine(name, np.asarray(values, dtype=np.float64).round(3).tolist(), dash)


def write_report(folder: Path, title: str, timezone: str, sections: Sequence[Section]) -> None:
    modules = {name: _data_url(STATIC / name) for name in _SHARED_MODULES}
    body = "\n".join(
        f'<section><div class="card wide"><h2>{escape(section.title)}</h2>\n'
        + "\n".join(map(_html, section.parts))
        + "</div></section>"
        for section in sections
    )
    page = f"""<!doctype html>
<html lang="en" data-timezone="{escape(timezone)}">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escape(title)}</title>
<link rel="icon" href="data:,">
<style>{(STATIC / "style.css").read_text("utf-8")}</style>
<script type="importmap">{_json({"imports": modules})}</script>
</head>
<body class="report">
<header><h1>wepex <span>{escape(title)}</span></h1></header>
<main>
{body}
</main>
<script>{plotly_script().read_text("utf-8")}</script>
<script type="module">{Path(__file__).with_name("report.js").read_text("utf-8")}</script>
</body>
</html>
"""
    with new_file(folder / REPORT) as file:
        file.write(page.encode(errors="replace"))


def _html(part: str | Mapping[str, str] | Chart | ReportTable) -> str:
    if isinstance(part, str):
        return f'<p class="quiet">{escape(part)}</p>'
    if isinstance(part, Chart):
        return f'<figure><script type="application/json">{_json(part)}</script></figure>'
    if isinstance(part, ReportTable):
        return "".join(_table(part))
    pairs = (f"<div><dt>{escape(k)}</dt><dd>{escape(v)}</dd></div>" for k, v in part.items())
    return f'<dl class="figures">{"".join(pairs)}</dl>'


def _table(table: ReportTable) -> Iterator[str]:
    yield '<div class="scroll" tabindex="0"><table>'
    for r, row in enumerate([table.headings, *table.rows[:_MOST_ROWS]]):
        tag = "td" if r else "th"
        cells = (
            f'<{tag} class="{"number" * (i >= table.names)}">{escape(x)}</{tag}>'
            for i, x in enumerate(row)
        )
        yield f"<tr>{''.join(cells)}</tr>"
    yield "</table></div>"
    if (more := len(table.rows) - _MOST_ROWS) > 0:
        yield _html(f"{more:,} more rows are in the CSV files.")


def _json(value: object) -> str:
    """A name must not be able to end the script that holds it."""
    return msgspec.json.encode(value).decode().replace("<", "\\u003c")


def _data_url(path: Path) -> str:
    return f"data:text/javascript;base64,{base64.b64encode(path.read_bytes()).decode()}"
