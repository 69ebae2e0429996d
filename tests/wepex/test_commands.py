"""The commands, run as a user runs them."""

import json
import os
import re
import socket
import subprocess
import sys
import threading
import tomllib
from contextlib import contextmanager

import pytest

import wepex
from tests.support.scenarios import ROOT, write_scenario

WEPEX = [sys.executable, "-m", "wepex"]
PEAKER = ROOT / "examples/peaker.py"
# Only a command that hangs may meet this, however busy the machine is.
PATIENCE_SECONDS = 300


def run(*arguments, **options):
    command = [*WEPEX, *map(str, arguments)]
    return subprocess.run(
        command, capture_output=True, text=True, timeout=PATIENCE_SECONDS, **options
    )


def figures(*arguments):
    result = run(*arguments, "--json")
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


@contextmanager
def started(*arguments, **env):
    env = os.environ | env | {"PYTHONUNBUFFERED": "1"}
    command = [*WEPEX, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=env) as process:
        watchdog = threading.Timer(PATIENCE_SECONDS, process.kill)
        watchdog.start()
        try:
            yield process
        finally:
            watchdog.cancel()
            process.kill()


def line_with(process, text):
    return next(line.strip() for line in process.stdout if text in line)


@pytest.mark.long
def test_the_demo_trades_and_closes_hours_and_resumes(tmp_path):
    arguments = ("demo", "--hours", 2, "--port", 0, "--db", tmp_path / "demo.db")
    first = figures(*arguments)
    replayed = figures("replay", tmp_path / "demo.db")
    assert (replayed["state_hash"], replayed["traded_mwh"]) == (
        first.pop("state_hash"),
        first["traded_mwh"],
    )
    assert first.pop("traded_mwh") > 2 * 18_000
    assert (first.pop("hours"), first.pop("open_hours")) == (2, 168)
    assert first.pop("intervals_dispatched") == 12
    assert min(first.pop("losses_mwh"), first.pop("allocated_losses_mwh")) > 0
    assert first.pop("reserve_required_mwh") > 2 * 0.1 * 18_000
    assert first.pop("failed_bots") == []
    assert first.pop("statements") >= 2 * 20
    del first["reserve_backstop_mwh"], first["reserve_deployed_mwh"]
    assert first == dict.fromkeys([*first, "max_overload_mw", "cash_imbalance_usd"], 0)
    assert "closed Mon 03:00 PDT" in run(*arguments).stdout


def test_the_example_bot_trades_in_a_simulation(tmp_path):
    result = figures(
        "simulate",
        "california",
        "--set",
        "days=1",
        "--set",
        "opening_rounds=60",
        "--set",
        "real_time=false",
        *("--set", "horizon_hours=24", "--set", "rounds_per_hour=2"),
        "--bot",
        PEAKER,
        "--out",
        tmp_path,
    )
    schedules = (tmp_path / "schedules.csv").read_text().splitlines()
    assert {0, 50} <= {round(float(row.split(",")[3]), 2) for row in schedules if ",Peaker," in row}
    assert len((tmp_path / "prices.csv").read_text().splitlines()) == 1 + 24 * 5
    assert result["uncosted_mwh"] > 0


def test_the_same_bot_trades_against_a_server(tmp_path):
    database = tmp_path / "market.db"
    pace = ("--set", "round_seconds=0.2")
    with started("serve", "california", "--db", database, "--port", 0, "--bots", *pace) as server:
        url = line_with(server, "Listening").split()[-1]
        token = run("token", "Peaker", "--db", database).stdout.strip()
        with started("bot", PEAKER, "--url", url, WEPEX_TOKEN=token) as bot:
            assert line_with(bot, "MWh for $").startswith("sell")
            bot.terminate()
            assert bot.wait() == 0
        server.terminate()
        assert server.wait() == 0


def test_an_operator_gives_orders_to_a_running_server(tmp_path):
    (tmp_path / "zones.csv").write_text("bus;zone\nZP26;SP15")
    with started("serve", "california", "--db", tmp_path / "market.db", "--port", 0) as server:
        url = line_with(server, "Listening").split()[-1]
        token = run("token", "op", "--db", tmp_path / "market.db", "--operator").stdout

        def order(*words):
            return run("order", *words, "--url", url, env=os.environ | {"WEPEX_TOKEN": token})

        assert order("derate", "Path 15", "--share", 0.5, "--id", "x").stdout == "Accepted x\n"
        order("outage", "COI", "--hours", 3)
        order("must-run", "NP15 geothermal", "--mw", 500)
        order("rezone", tmp_path / "zones.csv")
        order("cancel", "x")
        terms = "--from", "NW", "--to", "NP15", "--hours", 9, "--mw", 9000
        refusal = order("grant", "contract", "NP15 load", *terms).stderr
        assert "mw: the path Path 26 leaves room for 3000.000 MW" in refusal
        listed = json.loads(order("list", "--json").stdout)["orders"]
    assert [entry["type"] for entry in listed] == ["outage", "must_run", "rezone"]


async def test_an_acknowledged_bid_survives_a_killed_server(tmp_path):
    serve = ("serve", "california", "--db", tmp_path / "market.db", "--port", 0)
    with started(*serve) as server:
        url = line_with(server, "Listening").split()[-1]
        token = run("token", "ann", "--db", tmp_path / "market.db").stdout.strip()
        async with wepex.Client(url, token) as ann:
            ticket = await ann.confirm(ann.trader.sell("SP15", 5, ann.market.hours[9], limit=90))
            server.kill()
    with started(*serve) as server:
        async with wepex.Client(line_with(server, "Listening").split()[-1], token) as ann:
            assert [open_bid.bid.id for open_bid in ann.trader.open_bids] == [ticket.bid.id]


def test_a_run_outlasts_a_scenarios_bot_that_hangs(tmp_path):
    code = "import wepex\nclass B(wepex.Bot):\n    def on_round(self, trader):\n"
    (tmp_path / "stuck.py").write_text(code + "        while True: pass\n")
    write_scenario(tmp_path, bots="bot\nstuck.py")
    result = run("simulate", tmp_path, "--set", "rounds_per_hour=1", "--bot-timeout", 0.2, "--json")
    outcome, place = json.loads(result.stdout), {"file": str(tmp_path / "stuck.py"), "line": 4}
    assert outcome["failed_bots"] == [
        {"participant": "B", **place, "reason": "did not return within 0.2 s"}
    ]
    assert outcome["traded_mwh"] >= 250
    assert "stuck.py, line 4" in result.stderr


def test_one_seed_gives_one_result_in_any_process(tmp_path):
    arguments = ("simulate", write_scenario(tmp_path), "--json")
    one, other = (run(*arguments, env=os.environ | {"PYTHONHASHSEED": n}).stdout for n in "12")
    assert json.loads(one) == json.loads(other)


def test_a_simulation_can_leave_out_the_benchmark(tmp_path):
    result = figures("simulate", write_scenario(tmp_path), "--no-benchmark", "--out", tmp_path)
    assert result["production_cost_usd"] == pytest.approx(24 * (2010 + 2510 + 29.5 * 35.1))
    assert (result["cost_gap_pct"], result["price_error_usd_per_mwh"]) == (None, None)
    assert (tmp_path / "prices.csv").read_text().splitlines()[-1].endswith(",")


@pytest.mark.long
def test_an_import_can_be_simulated(data, tmp_path):
    dates = ("--start", "2020-04-01", "--days", 1)
    run("import", "rts-gmlc", data / "rts-gmlc", "--out", tmp_path, *dates, "--zones", "single")
    result = figures(
        "simulate",
        tmp_path,
        "--set",
        "horizon_hours=24",
        "--set",
        "opening_rounds=30",
        "--set",
        "rounds_per_hour=2",
    )
    assert (result["hours"], result["intervals_dispatched"]) == (24, 144)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("simulate nowhere", "nowhere is not california"),
        ("simulate california --set tick=0", "--set tick=0"),
        ("simulate california --bot missing.py", "missing.py: there is no such Python file"),
        ("simulate california --bot arbitrager", "did you mean arbitrageur?"),
        ("simulate california --out broken.py", "needs a folder"),
        ("simulate california --bot idle.py", "B has no on_round method"),
        ("simulate california --set price_rule=idle.py:f", "idle.py"),
        ("serve california --db no/such/folder.db", "folder.db: No such file"),
        ("serve california --db broken.py", "broken.py: file is not a database"),
        ("token ann --db none.db", "none.db: there is no such database"),
        ("token @exchange --db none.db", "cannot name a participant"),
        ("bot Coal", "a resource needs --scenario"),
        ("bot broken.py", "WEPEX_TOKEN is not set"),
        ("import rts-gmlc . --out s --start 2020-01-01", "has no SourceData folder"),
    ],
)
def test_bad_input_gets_a_message_and_no_traceback(tmp_path, monkeypatch, arguments, complaint):
    monkeypatch.delenv("WEPEX_TOKEN", raising=False)
    bot = "import wepex\nclass B(wepex.Bot):\n    def on_round(self, trader):\n        1 / 0\n"
    (tmp_path / "broken.py").write_text(bot)
    (tmp_path / "idle.py").write_text(bot.replace("on_round", "onround"))
    result = run(*arguments.split(), cwd=tmp_path)
    assert (result.returncode, result.stdout) == (1, "")
    assert complaint in result.stderr
    assert "Traceback" not in result.stderr


def test_a_port_that_is_taken_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"port {port}: Address already in use" in run("demo", "--port", port).stderr


def test_the_version_is_the_packages():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert run("--version").stdout == f"wepex {project['version']}\n"


def test_every_public_name_can_be_imported():
    found = {name: getattr(wepex, name) for name in wepex.__all__}
    aliases = [name for name, x in found.items() if getattr(x, "__name__", "") != name]
    assert aliases == ["Leg", "Notice", "ServiceName", "Side"]


def test_a_simulations_summary_is_short_and_leaves_out_no_trouble(tmp_path):
    quick = "--set", "horizon_hours=6", "--set", "days=1"
    run("init", tmp_path / "mine")
    lines = run("simulate", tmp_path / "mine", *quick).stdout.splitlines()
    assert len(lines) <= 12
    assert re.fullmatch(r"Mean closing price \(\$/MWh\): North [\d.]+, South [\d.]+", lines[-2])
    (tmp_path / "cheap.py").write_text(PEAKER.read_text().replace("22.10", "5.0"))
    with_bot = run("simulate", tmp_path / "mine", *quick, "--bot", tmp_path / "cheap.py").stdout
    assert "no known cost" in with_bot
    assert "no known cost" not in "".join(lines)
