"""A study's report: each of its tables, with a chart of any column."""

from replay.report.document import Chart, ReportTable, Section, series
from replay.studies.findings import Findings, FindingsTable, yes_or_no
from replay.studies.text import cell_text, heading

_MOST_BARS = 30


def study_sections(findings: Findings) -> list[Section]:
    figures = {_title(name): cell_text(value) for name, value in findings.figures.items()}
    tables = (_section(name, sheet) for name, sheet in findings.tables.items() if sheet.rows)
    return [Section("Summary", [figures, *findings.notes]), *tables, *findings.sections]


def _title(name: str) -> str:
    return " ".join(heading(name)).strip()


def _section(name: str, sheet: FindingsTable) -> Section:
    columns = dict(zip(map(_title, sheet.columns), zip(*sheet.rows, strict=True), strict=True))
    is_text = [any(isinstance(yes_or_no(x), str) for x in cells) for cells in columns.values()]
    names = max([*is_text, False].index(False), 1)
    rows = [[cell_text(cell) for cell in row] for row in sheet.rows]
    section = Section(_title(name), [ReportTable(list(columns), rows, names)])
    choices = {
        title: [series(title, [float("nan") if x is None else float(x) for x in cells])]
        for (title, cells), is_words in zip(columns.items(), is_text, strict=True)
        if not is_words and any(cells)
    }
    if choices and 1 < len(rows) <= _MOST_BARS:
        labels = [", ".join(row[:names]) for row in rows]
        section.parts.append(Chart(kind="bars", choices=choices, names=labels))
    return section
