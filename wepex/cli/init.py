"""Files to start from: a scenario, and the protocol's description."""

import json
import shlex
import shutil
from pathlib import Path
from typing import Annotated

import typer

from wepex.cli.common.options import DEFAULT_PORT


def init(folder: Annotated[Path, typer.Argument(help="A new or empty folder.")]) -> None:
    """Write a small, commented scenario to edit."""
    from replay.io.tables.output import new_folder
    from replay.scenario.load import STARTER

    with new_folder(folder) as scratch:
        shutil.copytree(STARTER, scratch, dirs_exist_ok=True)
    name = shlex.quote(str(folder))
    print(f"Wrote {folder}. Start with its scenario.toml, then try:")
    print(f"  wepex demo {name}\n  wepex simulate {name} --out results")


def asyncapi() -> None:
    """Print the protocol as an AsyncAPI 3 document."""
    from exchange.web.asyncapi import asyncapi_document

    print(json.dumps(asyncapi_document(f"127.0.0.1:{DEFAULT_PORT}"), indent=2))
