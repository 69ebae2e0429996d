"""The docs' examples and tables, held against the product."""

import re
import tomllib

import msgspec
import numpy as np
import pytest

from exchange.desk.system import GridSettings
from exchange.protocol.codec import decode_message, decode_request
from exchange.protocol.editions import edition_settings
from exchange.protocol.messages import Accepted, Ended
from exchange.protocol.quotas import Quotas
from exchange.protocol.rules import Rules
from replay.scenario.load import BUILT_IN
from replay.scenario.plugins import load_bot
from replay.scenario.settings import Settings
from tests.support.desk import OperatedPit
from tests.support.pit import Pit
from tests.support.scenarios import ROOT, simulate, write_scenario

CALIFORNIA = {file.name: file.read_text("utf-8") for file in BUILT_IN["california"].glob("*.*")}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


def test_the_protocols_examples_are_accepted(tmp_path):
    hello, *requests, order, delta = blocks("docs/reference/protocol.md", "json")
    pit = OperatedPit(tmp_path, files=CALIFORNIA)
    answers = [pit.submit("SP15 steam 1", decode_request(text)) for text in requests]
    assert answers[:3] == [Accepted("b1"), Accepted("b2"), Ended("b2", "withdrawn")]
    assert answers[3:] == [Accepted(name) for name in ("s1", "r1", "v1", "e1")]
    assert pit.order(decode_request(order)) == Accepted("storm")
    assert (decode_request(hello).protocol, decode_message(delta).seq) == (1, 1)


def test_the_protocol_lists_every_series():
    page = (ROOT / "docs/reference/protocol.md").read_text("utf-8")
    assert [name for name in Pit().market.greet("")[1].series if f"`{name}`" not in page] == []


def test_the_protocol_has_every_quota_and_its_default():
    table = (ROOT / "docs/reference/protocol.md").read_text("utf-8").partition("## Quotas")[2]
    expected = {k: f"{v:,g}" for k, v in msgspec.structs.asdict(Quotas()).items()}
    assert dict(re.findall(r"\| `(\w+)` \| (\S+) \|", table)) == expected


def test_the_promise_names_tests_that_exist():
    named = set(
        re.findall(r"`(test_\w+)`", (ROOT / "docs/how-it-works/promise.md").read_text("utf-8"))
    )
    code = "".join(file.read_text("utf-8") for file in (ROOT / "tests").rglob("test_*.py"))
    assert named
    assert named - set(re.findall(r"def (test_\w+)", code)) == set()


def test_the_example_orders_are_carried_out(tmp_path):
    [orders] = blocks("docs/reference/scenarios.md", "csv")
    pit = OperatedPit(tmp_path, files=CALIFORNIA, orders=orders)
    pit.close(72)
    assert [type(order).__name__ for order in pit.market.orders.values()] == [
        "Outage",
        "Trip",
        "Derate",
    ]


@pytest.mark.parametrize(
    ("pages", "settings"),
    [
        ("market reserves real-time settlement", Rules(**edition_settings())),
        ("iso", GridSettings()),
    ],
)
def test_the_tables_of_settings_have_every_default(pages, settings):
    texts = ((ROOT / f"docs/how-it-works/{page}.md").read_text("utf-8") for page in pages.split())
    table = "".join(text.partition("## Settings")[2] for text in texts)
    defaults = msgspec.structs.asdict(settings)
    expected = {
        k: str(v).lower() if isinstance(v, str | bool | None) else f"{v:g}"
        for k, v in defaults.items()
    }
    assert dict(re.findall(r"\| `(\w+)` \| (\S+) \|", table)) == expected


def test_the_example_settings_are_valid():
    [text] = blocks("docs/reference/scenarios.md", "toml")
    assert len(msgspec.convert(tomllib.loads(text), Settings).hours) == 168


def test_the_readmes_bot_trades(tmp_path):
    [code] = blocks("README.md", "python")
    (tmp_path / "plant.py").write_text(code)
    bots = {"plant": load_bot(str(tmp_path / "plant.py"))}
    quick = (
        "days=1",
        "opening_rounds=60",
        "real_time=false",
        "horizon_hours=24",
        "rounds_per_hour=2",
    )
    simulation, _ = simulate("california", *quick, extra_bots=bots)
    sold_kw = {
        x.kw for hour in simulation.schedules for x in hour.injections if x.participant == "plant"
    }
    assert max(sold_kw) == 50_000
    assert simulation.seats["plant"].trader.cash_usd > 25 * 50


def test_the_guides_bots_trade(tmp_path):
    bots = {}
    for i, code in enumerate(blocks("docs/guides/writing-bots.md", "python")):
        (tmp_path / f"{i}.py").write_text(code.replace("SP15", "South").replace("25.0", "15.0"))
        bots[str(i)] = load_bot(str(tmp_path / f"{i}.py"))
    _, score = simulate(write_scenario(tmp_path / "scenario"), extra_bots=bots)
    # The South needs 129.5 MW of its own, so Gas stays marginal at $25.10.
    assert [np.median(score.schedules_mw[name, "South"]) for name in bots] == [50, 50]
