from datetime import datetime
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from wepex.cli.options import Json

app = typer.Typer(help="Make a scenario from a public data set.", no_args_is_help=True)


class Model(StrEnum):
    convex = "convex"


class Zones(StrEnum):
    area = "area"
    zone = "zone"
    single = "single"


@app.command("rts-gmlc")
def rts_gmlc(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="RTS-GMLC's RTS_Data folder.")],
    out: Annotated[Path, typer.Option(help="The new scenario's folder.")],
    start: Annotated[datetime, typer.Option(formats=["%Y-%m-%d"], help="The first day.")],
    days: Annotated[int, typer.Option(min=1, max=3660, help="How many days.")] = 7,
    model: Annotated[Model, typer.Option(help="How plants are modelled.")] = Model.convex,
    zones: Annotated[Zones, typer.Option(help="3 areas, 21 zones, or one.")] = Zones.area,
    tie_rating: Annotated[
        float, typer.Option(help="Scale the ratings of the branches between zones.")
    ] = 1.0,
    as_json: Json = False,
) -> None:
    """Make a scenario from the RTS-GMLC test system."""
    import json

    from replay.errors import InputError
    from replay.importers.rts_gmlc import import_rts_gmlc

    if not 0 <= tie_rating <= 100:
        raise InputError(f"--tie-rating must be from 0 to 100, not {tie_rating}")
    left_out = import_rts_gmlc(folder, out, start.date(), days, zones.value, tie_rating)
    if as_json:
        print(json.dumps({"scenario": str(out), "left_out": left_out}))
    else:
        print(f"Wrote {out}. The {model} model leaves out: {', '.join(left_out) or 'nothing'}")
