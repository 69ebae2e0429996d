"""Arguments and options that several commands share."""

from typing import Annotated

import typer

DEFAULT_PORT = 8168

ScenarioName = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A scenario's folder, or `california`.")
]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a setting, as in --set tick=0.01."),
]
Json = Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")]
Port = Annotated[int, typer.Option(min=0, max=65535, help="0 picks a free port.")]
