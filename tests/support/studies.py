"""Runs `wepex study` in this process."""

import csv
import json

from typer.testing import CliRunner

from tests.support.scenarios import ROOT
from wepex.cli.research.study import app

EXAMPLES = ROOT / "examples"


def printed(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def study(*arguments):
    return json.loads(printed(*arguments, "--json"))


def column(rows, key, value):
    return {row[key]: row[value] for row in rows}


def written(file):
    with file.open(encoding="utf-8", newline="") as lines:
        return list(csv.DictReader(lines))


def case_and_expected(data, name):
    """A public case's file, and the results that were computed for it elsewhere."""
    folder = "rts-gmlc/FormattedData/MATPOWER" if name == "RTS_GMLC" else "matpower"
    expected = json.loads((data / "matpower" / "expected" / f"{name}.json").read_text())
    return data / folder / f"{name}.m", expected
