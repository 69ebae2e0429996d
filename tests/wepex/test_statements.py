"""Statements, meters and resources, through the commands."""

import csv
import io
import os
from collections import Counter
from decimal import Decimal

import pytest

from tests.support.scenarios import write_scenario
from tests.wepex.test_commands import figures, line_with, run, started

SETTINGS = (
    "--set",
    "real_time=true",
    "--set",
    "horizon_hours=3",
    "--set",
    "reserve_payment=capacity",
)


def table(*arguments, **options):
    result = run("statement", *arguments, **options)
    assert result.returncode == 0, result.stderr
    return list(csv.DictReader(io.StringIO(result.stdout)))


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    scenario = write_scenario(tmp_path_factory.mktemp("scenario"))
    figures("demo", scenario, "--hours", 2, "--db", scenario / "market.db", *SETTINGS)
    return scenario, scenario / "market.db"


def test_a_databases_statements_sum_to_zero_and_each_line_is_its_fills(market):
    hours = ("--db", market[1], "--hour", "2026-07-20T00:00Z", "--hours", 2)
    lines, traded = table(*hours), Counter()
    assert sum(Decimal(row["usd"]) for row in lines) == 0
    for row in table(*hours, "--fills"):
        line = {"service": "capacity"}.get(row["product"], row["product"])
        usd = Decimal(row["mw"]) * Decimal(row["price"])
        traded[row["participant"], row["hour"], line] += usd if row["side"] == "sell" else -usd
    for row in lines:
        if row["line"] in ("energy", "transmission", "capacity") and row["fills"]:
            traded[row["participant"], row["hour"], row["line"]] -= Decimal(row["usd"])
    assert set(traded.values()) == {0}
    # Which plants sell the reserves depends on the order in which their bids arrive.
    sellers = Counter(line for _, _, line in traded)
    assert (sellers["energy"], sellers["transmission"]) == (10, 2)
    assert len({hour for _, hour, line in traded if line == "capacity"}) == 2
    town = sum(Decimal(row["usd"]) for row in lines if row["participant"] == "Town")
    assert table("Town", *hours, "--totals")[-1] == {
        "participant": "Town",
        "line": "total",
        "usd": str(town.normalize()),
    }


def test_a_simulation_writes_the_fills_that_its_statements_name(market, tmp_path):
    figures("simulate", market[0], "--out", tmp_path, "--fills", "--set", "rounds_per_hour=2")
    lines, fills = (
        list(csv.DictReader((tmp_path / x).read_text().splitlines()))
        for x in ("statements.csv", "fills.csv")
    )
    named = {(x["participant"], x["hour"], fill) for x in lines for fill in x["fills"].split()}
    assert named == {(x["participant"], x["hour"], x["fill"]) for x in fills} != set()


def test_a_misspelt_participant_is_an_error(market):
    assert "did you mean Town" in run("statement", "Twon", "--db", market[1]).stderr


def test_an_operator_registers_trips_and_corrects_a_meter_from_a_file(market, tmp_path):
    scenario, database = market
    token = run("token", "op", "--db", database, "--operator").stdout
    (good := tmp_path / "good.csv").write_text("Resource;Hour;MW\ntown;2026-07-20T00:00Z;240,5")
    (bad := tmp_path / "bad.csv").write_text(
        "resource,time,mw\nTown,2026-07-20T01:00Z,7\nCoal,2026-07-20T01:00Z,9000"
    )
    with started("demo", scenario, "--hours", 100, "--db", database, *SETTINGS) as server:
        url = line_with(server, "ws://").split()[-5].rstrip(".")
        live = ("--url", url), {"env": os.environ | {"WEPEX_TOKEN": token}}

        def ask(*words):
            return run(*words, *live[0], **live[1])

        assert "bad.csv, line 3, column mw: 9000 is more than 600" in ask("meter", bad).stderr
        assert ask("meter", good).stdout == "Accepted 6 ten-minute readings\n"
        terms = "--participant", "Gas", "--zone", "South", "--mw", 20
        assert (
            "--services: " in ask("order", "register", "Jet", *terms, "--services", "spin").stderr
        )
        assert ask("order", "register", "Jet", *terms).returncode == 0
        assert ask("order", "trip", "Jet", "--id", "x").stdout == "Accepted x\n"
        rows = table("Town", "--hour", "2026-07-20T00:00Z", "--hours", 2, *live[0], **live[1])
    metered = [
        (row["hour"][11:13], row["version"], row["mwh"]) for row in rows if row["line"] == "meter"
    ]
    assert metered == [("00", "1", "-250"), ("00", "2", "9.5"), ("01", "1", "-250")]
