"""A study's report: each of its tables, with a chart of any column."""

from replay.report.document import Chart, ReportTable, Section, series
from replay.studies.findings import Findings, FindingsTable, yes_or_no
from replay.studies.text import cell_text, full_heading

_MOST_BARS = 30


def study_sections(findings: Findings) -> list[Section]:
    figures = {full_heading(name): cell_text(value) for name, value in findings.figures.items()}
    tables = (_section(name, table) for name, table in findings.tables.items() if table.rows)
    return [Section("Summary", [figures, *findings.notes]), *tables, *findings.sections]


def _section(name: str, table: FindingsTable) -> Section:
    columns = dict(
        zip(map(full_heading, table.columns), zip(*table.rows, strict=True), strict=True)
    )
    is_text = [any(isinstance(yes_or_no(x), str) for x in cells) for cells in columns.values()]
    names = max([*is_text, False].index(False), 1)
    rows = [[cell_text(cell) for cell in row] for row in table.rows]
    section = Section(full_heading(name), [ReportTable(list(columns), rows, names)])
    choices = {
        title: [series(title, [float("nan") if x is None else float(x) for x in cells])]
        for (title, cells), is_words in zip(columns.items(), is_text, strict=True)
        if not is_words and any(cells)
    }
    if choices and 1 < len(rows) <= _MOST_BARS:
        labels = [", ".join(row[:names]) for row in rows]
        section.parts.append(Chart(kind="bars", choices=choices, names=labels))
    return section
