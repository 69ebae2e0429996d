"""The tables in a scenario's folder, whichever way each was saved."""

from collections.abc import Sequence
from difflib import get_close_matches
from pathlib import Path

from msgspec.structs import asdict, replace

from exchange.protocol.base.names import name_fault
from replay.io.errors import InputError
from replay.io.tables import Conventions, Row, Table, TableFile, fold
from replay.io.tables.table import SUFFIXES
from replay.scenario.settings import Settings

# Each with a column that it must have.
TABLES = {
    **dict.fromkeys(("paths", "interfaces", "factors"), "path"),
    **{"buses": "bus", "branches": "branch", "resources": "resource", "costs": "resource"},
    **{"shapes": "period", "series": "hour", "actuals": "time", "orders": "order"},
    **{"services": "service", "regions": "region", "requirements": "service", "bots": "bot"},
}
_UNREAD_SUFFIXES = (".xls", ".ods", ".numbers")


class Folder:
    """A scenario's folder, with its tables by name."""

    def __init__(self, path: Path, settings: Settings) -> None:
        self.path = path
        self._conventions = Conventions(
            **asdict(settings.tables), timezone=settings.timezone, given_as="setting"
        )
        self._files: dict[str, Path] = {}
        self._downloads = settings.series
        others, listed = [], {path / x.file for x in settings.series}
        for file in sorted(set(path.iterdir()) - listed):
            plain = Path(file.name.casefold().removesuffix(".gz"))
            if plain.suffix in SUFFIXES and plain.stem in TABLES:
                if (first := self._files.setdefault(plain.stem, file)) != file:
                    raise InputError(f"{file}: {first.name} is the same table; keep one of them")
            elif plain.suffix in SUFFIXES + _UNREAD_SUFFIXES:
                others.append(file)
        for file in others:
            self._check_name(file)

    def __str__(self) -> str:
        return str(self.path)

    def has(self, table: str) -> bool:
        return table in self._files

    def file(self, table: str) -> TableFile:
        return TableFile(self._files.get(table, self.path / f"{table}.csv"), self._conventions)

    def dated_files(self, table: str) -> list[TableFile]:
        """For series or actuals: the table of that name, and the downloads that add to it."""
        files = [self.file(table)] if self.has(table) else []
        for download in self._downloads:
            if download.actuals == (table == "actuals"):
                own = {k: x for k, x in asdict(download).items() if x is not None}
                del own["file"], own["actuals"]
                conventions = replace(self._conventions, **own, given_as="download")
                files.append(conventions.of(self.path / download.file))
        return files

    def table(
        self, name: str, required: Sequence[str], optional: Sequence[str] | None = None
    ) -> Table:
        return Table(self.file(name), required, optional)

    def _check_name(self, file: Path) -> None:
        """Every table is optional, so a misnamed one would otherwise be left out without a word."""
        name = file.name.casefold().partition(".")[0]
        meant = get_close_matches(name, TABLES, cutoff=0.8) + [t for t in TABLES if t in name]
        if meant and not self.has(meant[0]):
            raise InputError(f"{file}: is not read under this name; save it as {meant[0]}.csv")


def named_rows(table: Table, column: str) -> dict[str, Row]:
    rows: dict[str, Row] = {}
    # Names also serve as headings, which are matched without their case.
    seen: dict[str, Row] = {}
    for row in table:
        name = row.text(column)
        if fault := name_fault(name):
            raise row.error(column, fault)
        if (first := seen.setdefault(fold(name), row)) is not row:
            raise row.error(column, f"{name} is already in {first.label}")
        rows[name] = row
    return rows
