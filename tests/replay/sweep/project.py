"""A user's folder, with a scenario small enough to run in a few milliseconds."""

import json
import socket
from contextlib import contextmanager
from pathlib import Path

from typer.testing import CliRunner

from tests.support.scenarios import write_scenario
from wepex.cli import app

PATIENCE_SECONDS = 120

SCENARIO = {
    "scenario.toml": """
        format = 1
        zones = ["A"]
        start = 2026-07-20
        days = 1
        [market]
        horizon_hours = 2
        [simulation]
        opening_rounds = 4
        rounds_per_hour = 1
        [bots]
        arbitrage_mw_per_usd = 0
        """,
    "resources.csv": "resource,type,zone,mw,price\nCoal,generator,A,300,20\nTown,load,A,100,",
}

# `act` is a statement for the bot's first round, in which `tick` is the market's.
BOT = """
import os, socket, subprocess, sys
from wepex import Bot
import sweep_helper

class Seller(Bot):
    is_first = True

    def on_round(self, trader):
        if self.is_first:
            self.is_first, tick = False, trader.market.rules.tick
            {act}
        trader.trade_to("A", -sweep_helper.MW)
"""


def write_project(folder):
    write_scenario(folder / "town", SCENARIO)
    (folder / "bots").mkdir()
    (folder / "bots/sweep_helper.py").write_text("MW = 5\n")


def bot(act="pass"):
    Path("bots/seller.py").write_text(BOT.format(act=act))
    return "--bot", "bots/seller.py"


def wepex(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


def sweep(*words, status=0):
    """Its JSON, and what it says on standard error."""
    done = wepex("sweep", "town", "--json", "--no-benchmark", *words)
    assert done.exit_code == status, done.stderr
    return json.loads(done.stdout), done.stderr


@contextmanager
def lifeline():
    """A statement that starts a process and hangs with it, and a server whose line both hold."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(PATIENCE_SECONDS)
        connect = f"line = socket.create_connection({server.getsockname()})"
        child = "subprocess.Popen(['cat'], stdin=line)"
        yield f"{connect}; {child}; line.send(b'!'); line.recv(1)", server


@contextmanager
def hanging_run(server):
    """The block begins once a run hangs. After it, every process of that run must end."""
    with server.accept()[0] as line:
        line.settimeout(PATIENCE_SECONDS)
        assert line.recv(1) == b"!"
        yield
        assert line.recv(1) == b""
