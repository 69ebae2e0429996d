import json
import math
import sys
from collections.abc import Callable
from contextlib import nullcontext, redirect_stdout
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from wepex.cli.common.options import (
    SIMULATED_BOT_SECONDS,
    BotSeconds,
    Json,
    Overrides,
    ScenarioName,
    Seed,
)
from wepex.cli.common.table_options import reads_tables

if TYPE_CHECKING:
    from replay.io.tables import Conventions
    from replay.studies.findings import Findings

app = typer.Typer(help="Studies of market design, on your own data.", no_args_is_help=True)

ResultsFolder = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Write every table and report.html here.")
]


def _finite(value: float | None) -> float | None:
    if value is not None and not math.isfinite(value):
        raise typer.BadParameter(f"{value} is not a finite number")
    return value


_number = partial(typer.Option, callback=_finite)


@app.command()
@reads_tables
def zones(
    source: Annotated[
        str, typer.Argument(help="A scenario, a MATPOWER case, or a table of recorded costs.")
    ],
    zoning: Annotated[
        str | None,
        typer.Option(
            "--zones", help="A case's zones: area (the default), bus, single, or a table by bus."
        ),
    ] = None,
    access_charge: Annotated[
        float, _number(min=0, help="The owners' access charge, in $/MWh.")
    ] = 2.83,
    threshold: Annotated[
        float, _number(min=0, help="The percent at which a path qualifies.")
    ] = 5.0,
    price_tolerance: Annotated[
        float, _number(min=0, help="The mean price gap within a new zone, $/MWh.")
    ] = 1.0,
    max_hhi: Annotated[
        float, _number(min=0, help="The most concentrated active zone's HHI.")
    ] = 2500.0,
    overrides: Overrides = None,
    out: ResultsFolder = None,
    as_json: Json = False,
    *,
    conventions: "Conventions",
) -> None:
    """Cost the congestion inside zones, apply the 5% criterion, and propose a split."""
    from replay.studies.zones.criteria import Criteria
    from replay.studies.zones.study import study_zones

    criteria = Criteria(
        access_charge=access_charge,
        threshold_pct=threshold,
        price_tolerance=price_tolerance,
        max_hhi=max_hhi,
    )
    study = partial(study_zones, source, criteria, zoning, overrides or (), conventions=conventions)
    _run("Zone study", study, out, as_json)


@app.command()
@reads_tables
def losses(
    case: Annotated[Path, typer.Argument(help="A MATPOWER case (.m).")],
    schedules: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="A table of coordinator, bus, generation_mw, load_mw and any hour."
        ),
    ] = None,
    trades: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table of seller, buyer, mw and any hour.")
    ] = None,
    price: Annotated[float, _number(help="The value of losses, in $/MWh.")] = 30.0,
    out: ResultsFolder = None,
    as_json: Json = False,
    *,
    conventions: "Conventions",
) -> None:
    """Compare system-wide with schedule-based allocation of losses."""
    from replay.studies.losses import study_losses

    schedule_table = conventions.of(schedules) if schedules else None
    trade_table = conventions.of(trades) if trades else None
    study = partial(study_losses, case, schedule_table, trade_table, price)
    _run("Loss study", study, out, as_json)


@app.command()
@reads_tables
def reserves(
    bids: Annotated[
        Path,
        typer.Argument(
            help="A table of resource, service, mw, capacity_price; any energy_price, hour, zone."
        ),
    ],
    require: Annotated[
        list[str] | None,
        typer.Option(metavar="SERVICE=MW", help="A requirement; SERVICE:ZONE=MW for a zone's."),
    ] = None,
    requirements: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table of service, mw, any hour and zone.")
    ] = None,
    weight: Annotated[
        float, _number(min=0, max=1, help="The weight of energy prices in two-part scores.")
    ] = 0.2,
    energy: Annotated[float, _number(min=0, max=1e6, help="The MWh called in each hour.")] = 0.0,
    real_time_price: Annotated[
        float | None,
        _number(min=-1e5, max=1e5, help="Energy's $/MWh; by default the dearest bid called."),
    ] = None,
    out: ResultsFolder = None,
    as_json: Json = False,
    *,
    conventions: "Conventions",
) -> None:
    """Compare sequential, rational-buyer, one-part and two-part auctions of reserves."""
    from replay.studies.reserves.study import study_reserves

    offers, table = conventions.of(bids), conventions.of(requirements) if requirements else None
    study = partial(study_reserves, offers, require or (), table, weight, energy, real_time_price)
    _run("Reserve study", study, out, as_json)


@app.command()
def designs(
    scenario: ScenarioName,
    rule: Annotated[
        list[str] | None,
        typer.Option(help="A price rule to try; by default the scenario's and the built-in ones."),
    ] = None,
    seed: Seed = 1,
    bot_seconds: BotSeconds = SIMULATED_BOT_SECONDS,
    overrides: Overrides = None,
    out: ResultsFolder = None,
    as_json: Json = False,
) -> None:
    """Compare posted prices under each price rule with a central least-cost market."""
    from replay.studies.designs import study_designs

    study = partial(study_designs, scenario, rule or (), overrides or (), seed, bot_seconds)
    _run("Design study", study, out, as_json)


def _run(title: str, study: Callable[..., "Findings"], out: Path | None, as_json: bool) -> None:
    from replay.io.tables.output import new_folder
    from replay.report.document import write_report
    from replay.studies.report import study_sections
    from replay.studies.text import findings_text
    from wepex.cli.common.terminal import progress_bar

    # The folder is checked before the long work, and a scenario's own code may print.
    with new_folder(out) if out else nullcontext() as folder, redirect_stdout(sys.stderr):
        findings = study(progress=progress_bar)
        if folder:
            findings.write(folder)
            write_report(folder, title, findings.timezone, study_sections(findings))
    print(json.dumps(findings.as_json()) if as_json else findings_text(findings))
