from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from wepex.cli.common.options import Json

if TYPE_CHECKING:
    from iso.network.case import Case

app = typer.Typer(
    help="Flows, factors, losses and prices of a MATPOWER or pandapower case.", no_args_is_help=True
)


CaseFile = Annotated[
    Path,
    typer.Argument(metavar="CASE", help="A MATPOWER case (.m), or a pandapower network (.json)."),
]
SlackOption = Annotated[
    Literal["reference", "distributed"],
    typer.Option(help="Who balances: the reference bus, or all generators pro rata."),
]


@app.command()
def flow(file: CaseFile, slack: SlackOption = "reference", as_json: Json = False) -> None:
    """The DC power flow at the case's own outputs."""
    from replay.io.matpower.reports import flow_report

    flow_report(_case(file), slack).show(as_json)


@app.command()
def ptdf(
    file: CaseFile,
    from_bus: Annotated[int, typer.Option(help="The number of the bus that injects.")],
    to_bus: Annotated[int, typer.Option(help="The number of the bus that withdraws.")],
    as_json: Json = False,
) -> None:
    """Each branch's share of a transfer between two buses."""
    from replay.io.matpower.reports import ptdf_report

    ptdf_report(_case(file), file, str(from_bus), str(to_bus)).show(as_json)


@app.command()
def lodf(
    file: CaseFile,
    outage: Annotated[int, typer.Option(metavar="ROW", help="The lost branch's row, from 1.")],
    as_json: Json = False,
) -> None:
    """Each branch's share of the flow of a branch that is lost."""
    from replay.io.matpower.reports import lodf_report

    lodf_report(_case(file), file, outage).show(as_json)


@app.command()
def losses(
    file: CaseFile,
    allocation: Annotated[
        Literal["scaled", "marginal"],
        typer.Option("--losses", help="Scale the rates to the losses, or charge them in full."),
    ] = "scaled",
    slack: SlackOption = "reference",
    as_json: Json = False,
) -> None:
    """AC losses, and their allocation to generators by marginal loss rates."""
    from replay.io.matpower.reports import losses_report

    losses_report(_case(file), slack, scaled=allocation == "scaled").show(as_json)


@app.command()
def prices(file: CaseFile, as_json: Json = False) -> None:
    """Nodal prices of the lossless least-cost dispatch."""
    from replay.io.matpower.reports import prices_report

    prices_report(_case(file), file).show(as_json)


def _case(file: Path) -> "Case":
    if file.suffix.casefold() == ".json":
        from replay.importers.pandapower_import import read_numbered_case

        return read_numbered_case(file)
    from replay.io.matpower import read_case

    return read_case(file)
