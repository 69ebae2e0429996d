"""A study's findings as plain text, headed by the same names as its JSON and its files."""

from collections.abc import Iterator

from replay.io.tables.output import Cell, aligned
from replay.studies.findings import Findings, FindingsTable, yes_or_no

_MAX_ROWS = 25
_UNITS = {"usd_per_mwh": "$/MWh", "usd": "$", "mwh": "MWh", "mw": "MW", "pct": "%", "hhi": "HHI"}


def findings_text(findings: Findings) -> str:
    figures = [(full_heading(name), cell_text(value)) for name, value in findings.figures.items()]
    parts = ["\n".join(aligned(figures, [False, True]))]
    for name, table in findings.tables.items():
        if table.rows:
            parts.append("\n".join([heading(name)[0], *_lines(table)]))
    return "\n\n".join([*parts, "\n".join(findings.notes)]).rstrip()


def _lines(table: FindingsTable) -> Iterator[str]:
    headings = [row for row in zip(*map(heading, table.columns), strict=True) if any(row)]
    rows = [tuple(map(cell_text, row)) for row in table.rows[:_MAX_ROWS]]
    is_number = [not isinstance(yes_or_no(cell), str) for cell in table.rows[0]]
    yield from (f"  {line}" for line in aligned(headings + rows, is_number))
    if len(table.rows) > _MAX_ROWS:
        yield f"  and {len(table.rows) - _MAX_ROWS:,} more, in --json and --out"


def heading(name: str) -> tuple[str, str]:
    """The words of a name, and its unit."""
    suffix = next((suffix for suffix in _UNITS if f"_{name}".endswith(f"_{suffix}")), "")
    words = name.removesuffix(suffix).replace("_", " ").strip().capitalize().replace("Dc ", "DC ")
    return words, f"({_UNITS[suffix]})" if suffix else ""


def full_heading(name: str) -> str:
    return " ".join(heading(name)).strip()


def cell_text(cell: Cell) -> str:
    cell = yes_or_no(cell)
    if cell is None or isinstance(cell, str):
        return cell or "-"
    return f"{cell:,}" if isinstance(cell, int) else f"{round(cell, 2) + 0.0:,.2f}"
