"""The options that `serve` and `gateway` share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

GATEWAY_CONNECTIONS = 5_000

LogLevel = StrEnum("LogLevel", ["debug", "info", "warning"])

LogOption = Annotated[LogLevel, typer.Option(help="The least severe messages to log.")]
Host = Annotated[str, typer.Option(help="The address to listen on.")]
TlsCert = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Serve wss:// with this PEM certificate.")
]
TlsKey = Annotated[
    Path | None, typer.Option(metavar="FILE", help="The certificate's key, if it is separate.")
]
Origins = Annotated[
    list[str] | None,
    typer.Option("--origin", metavar="URL", help="Let the web pages of this other site connect."),
]
PublicOption = Annotated[
    bool | None,
    typer.Option(
        "--public/--private",
        help="Whether prices show without a token. By default they do, on loopback alone.",
        show_default=False,
    ),
]
