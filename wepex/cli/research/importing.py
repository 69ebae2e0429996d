import json
import shlex
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from replay.io.errors import InputError
from wepex.cli.common.options import Json
from wepex.cli.common.table_options import reads_tables

if TYPE_CHECKING:
    from replay.importers.remarks import Remarks
    from replay.io.tables import Conventions

app = typer.Typer(help="Make a scenario from a public data set.", no_args_is_help=True)

ScenarioFolder = Annotated[Path, typer.Option(help="The new scenario's folder.")]
Days = Annotated[int, typer.Option(min=1, max=3660, help="How many days.")]
TieRating = Annotated[float, typer.Option(help="Scale the ratings of the branches between zones.")]
Zones = Annotated[
    str, typer.Option(metavar="area|bus|single|FILE.csv", help="How buses form zones.")
]
CaseStart = Annotated[
    datetime | None,
    typer.Option(formats=["%Y-%m-%d"], help="The first day.", show_default="2026-07-20"),
]
Flat = Annotated[bool, typer.Option("--flat", help="Use the case's load every hour.")]
MustRun = Annotated[bool, typer.Option("--must-run", help="Keep units above Pmin.")]


@app.command("rts-gmlc")
def rts_gmlc(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="RTS-GMLC's RTS_Data folder.")],
    out: ScenarioFolder,
    start: Annotated[datetime, typer.Option(formats=["%Y-%m-%d"], help="The first day.")],
    days: Days = 7,
    model: Annotated[
        Literal["full", "convex", "commitment"],
        typer.Option(
            help="commitment adds start costs; full adds storage, reserves and real time."
        ),
    ] = "full",
    zones: Annotated[
        Literal["area", "zone", "single"], typer.Option(help="Use 3 areas, 21 zones, or one.")
    ] = "area",
    tie_rating: TieRating = 1.0,
    as_json: Json = False,
) -> None:
    """Make a scenario from the RTS-GMLC test system."""
    from replay.importers.rts_gmlc import import_rts_gmlc

    _check_tie_rating(tie_rating)
    left_out = import_rts_gmlc(folder, out, start.date(), days, zones, tie_rating, model)
    if as_json:
        print(json.dumps({"scenario": str(out), "left_out": left_out}))
    else:
        print(f"Wrote {out}. The {model} model leaves out: {', '.join(left_out) or 'nothing'}")


@app.command()
@reads_tables
def matpower(
    file: Annotated[Path, typer.Argument(metavar="CASE", help="A MATPOWER case (.m).")],
    out: ScenarioFolder,
    zones: Zones = "area",
    start: CaseStart = None,
    days: Days = 7,
    tie_rating: TieRating = 1.0,
    flat: Flat = False,
    must_run: MustRun = False,
    as_json: Json = False,
    *,
    conventions: "Conventions",
) -> None:
    """Make a scenario from a MATPOWER case."""
    from replay.importers.matpower import ImportOptions, import_matpower

    _check_tie_rating(tie_rating)
    options = ImportOptions(
        zones=zones,
        start=start.date() if start else ImportOptions.start,
        days=days,
        tie_rating=tie_rating,
        flat=flat,
        must_run=must_run,
        conventions=conventions,
    )
    _report(import_matpower(file, out, options), out, as_json)


@app.command()
@reads_tables
def pandapower(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A pandapower network (.json).")],
    out: ScenarioFolder,
    zones: Zones = "area",
    start: CaseStart = None,
    days: Days = 7,
    tie_rating: TieRating = 1.0,
    flat: Flat = False,
    must_run: MustRun = False,
    as_json: Json = False,
    *,
    conventions: "Conventions",
) -> None:
    """Make a scenario from a pandapower network."""
    from replay.importers.matpower import ImportOptions
    from replay.importers.pandapower_import import import_pandapower

    _check_tie_rating(tie_rating)
    options = ImportOptions(
        zones=zones,
        start=start.date() if start else ImportOptions.start,
        days=days,
        tie_rating=tie_rating,
        flat=flat,
        must_run=must_run,
        conventions=conventions,
    )
    _report(import_pandapower(file, out, options), out, as_json)


@app.command()
@reads_tables
def pypsa(
    path: Annotated[
        Path, typer.Argument(metavar="PATH", help="A PyPSA network: a netCDF file or a CSV folder.")
    ],
    out: ScenarioFolder,
    zones: Zones = "bus",
    start: Annotated[
        datetime | None,
        typer.Option(
            formats=["%Y-%m-%d"],
            help="Move the first snapshot to this day.",
            show_default="its own",
        ),
    ] = None,
    period: Annotated[
        int | None,
        typer.Option(metavar="YEAR", help="The investment period.", show_default="the first"),
    ] = None,
    tie_rating: TieRating = 1.0,
    as_json: Json = False,
    *,
    conventions: "Conventions",
) -> None:
    """Make a scenario from a PyPSA network."""
    from replay.importers.pypsa_import import PypsaOptions, import_pypsa

    _check_tie_rating(tie_rating)
    options = PypsaOptions(
        zones=zones,
        start=start.date() if start else None,
        period=period,
        tie_rating=tie_rating,
        conventions=conventions,
    )
    _report(import_pypsa(path, out, options), out, as_json)


@app.command()
def omie(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="The CAB and DET files, or curves.")
    ],
    out: ScenarioFolder,
    as_json: Json = False,
) -> None:
    """Make a scenario and its bids.csv from the Iberian day-ahead auction's offers."""
    from replay.importers.omie import import_omie

    found = import_omie(folder, out)
    if as_json:
        counts = {"steps": found.steps, "set_aside": found.set_aside, "ignored": found.ignored}
        print(json.dumps({"scenario": str(out), **counts, "notes": found.lines()}))
    else:
        print(f"Wrote {out}, with {found.steps:,} steps.", *found.lines(), sep="\n")
        words = ["wepex", "replay", str(out / "bids.csv"), "--scenario", str(out)]
        print("To replay them:", shlex.join(words))


def _report(remarks: "Remarks", out: Path, as_json: bool) -> None:
    notes = remarks.lines()
    if as_json:
        print(json.dumps({"scenario": str(out), "left_out": remarks.left_out, "notes": notes}))
    else:
        print(f"Wrote {out}.", *notes, sep="\n")


def _check_tie_rating(tie_rating: float) -> None:
    if not 0 <= tie_rating <= 100:
        raise InputError(f"--tie-rating must be from 0 to 100, not {tie_rating}")
