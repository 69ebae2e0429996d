"""A scenario from a MATPOWER case, which is one hour: the peak of a synthetic week."""

import json
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

from exchange.protocol.base.units import MAX_MW
from exchange.protocol.rules import Rules
from replay.importers.matpower_grid import ZonedCase
from replay.importers.matpower_resources import ResourceTables
from replay.importers.remarks import Remarks, caution_on_shortage
from replay.io.errors import InputError
from replay.io.matpower.mat_file import is_mat_file
from replay.io.matpower.reader import read_whole_case
from replay.io.matpower.source import header_comment
from replay.io.tables import Conventions
from replay.io.tables.output import new_folder, write_table
from replay.scenario.load import load_scenario
from replay.scenario.settings import SCENARIO_FORMAT

_SHAPE = "synthetic_load"
_HOURS = (
    *(0.68, 0.64, 0.62, 0.61, 0.62, 0.66, 0.73, 0.80, 0.85, 0.88, 0.90, 0.92),
    *(0.93, 0.94, 0.95, 0.97, 0.99, 1.00, 0.99, 0.96, 0.92, 0.86, 0.79, 0.73),
)
_WEEKEND = (("Sat", 0.90), ("Sun", 0.86))
_NOTICE = "CASE_NOTICE.txt"
SETTINGS = """\
format = {format}
name = {name}
description = "{kind}, with {load} and ties at {ties:g} x their rating."
zones = {zones}
start = {start}
days = {days}

[grid]
base_mva = {base_mva!r}
"""


@dataclass(frozen=True, kw_only=True)
class ImportOptions:
    """The flags of a MATPOWER import. `zones` is area, bus, single, or a table's file name."""

    zones: str = "area"
    start: date = date(2026, 7, 20)
    days: int = 7
    tie_rating: float = 1.0
    flat: bool = False
    must_run: bool = False
    conventions: Conventions = field(default_factory=Conventions)


def import_matpower(source: Path, out: Path, options: ImportOptions) -> Remarks:
    """Write the scenario, and return what had to be left out or changed."""
    (case, dropped), remarks = read_whole_case(source), Remarks()
    for reason, what in dropped:
        remarks.leave_out(reason, what)
    notice = "" if is_mat_file(source) else header_comment(source)
    zoned = ZonedCase(case, options.zones, remarks, options.conventions)
    write_case(zoned, "A MATPOWER case", source, out, options, remarks, notice)
    return remarks


def write_case(
    zoned: ZonedCase,
    kind: str,
    source: Path,
    out: Path,
    options: ImportOptions,
    remarks: Remarks,
    notice: str = "",
) -> None:
    """Write the scenario of a case that was read from `source`. `kind` opens its description."""
    resources = ResourceTables(zoned, remarks, None if options.flat else _SHAPE, options.must_run)
    settings = SETTINGS.format(
        format=SCENARIO_FORMAT,
        name=quoted_name(source),
        kind=kind,
        load="constant load" if options.flat else "a synthetic load shape",
        ties=options.tie_rating,
        zones=json.dumps(zoned.zones, ensure_ascii=False),
        start=options.start,
        days=options.days,
        base_mva=zoned.case.base_mva,
    )
    with new_folder(out) as folder:
        zoned.write(folder, options.tie_rating)
        resources.write(folder)
        if resources.has_shape:
            hours = [(f"h{hour:02}", factor) for hour, factor in enumerate(_HOURS)]
            write_table(folder / "shapes.csv", ["period", _SHAPE], [*_WEEKEND, *hours])
        if resources.largest_mw > Rules().max_bid_mw:
            settings += f"\n[market]\nmax_bid_mw = {MAX_MW}\n"
        (folder / "scenario.toml").write_text(settings, encoding="utf-8")
        if notice:
            (folder / _NOTICE).write_text(notice, encoding="utf-8")
        check_scenario(folder, source, out, remarks)


def quoted_name(source: Path) -> str:
    """The scenario's name, as a TOML string."""
    name = "".join(letter for letter in source.stem if letter.isprintable())
    return json.dumps(name, ensure_ascii=False)


def check_scenario(folder: Path, source: Path, out: Path, remarks: Remarks) -> None:
    """Refuse what was written in the scratch `folder` if it does not load, before it is `out`."""
    try:
        caution_on_shortage(load_scenario(folder), remarks)
    except InputError as error:
        reason = str(error).replace(str(folder), out.name)
        raise InputError(f"{source}: gives a scenario that cannot be used: {reason}") from None
