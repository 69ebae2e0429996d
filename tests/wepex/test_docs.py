"""The docs' examples and tables, held against the product."""

import re
import tomllib

import msgspec

from exchange.core.commands import Submit
from exchange.protocol.codec import decode_message, decode_request
from exchange.protocol.messages import Accepted, Ended
from exchange.protocol.rules import Rules
from replay.plugins import load_bot
from replay.scenario.load import load_scenario
from replay.scenario.settings import Settings
from tests.pit import Pit
from tests.scenarios import ROOT, simulate


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


def test_the_protocols_examples_are_accepted():
    hello, *requests, delta = blocks("docs/protocol.md", "json")
    pit = Pit(load_scenario("california").grid)
    answers = [pit.apply(Submit("me", decode_request(text)))[0] for text in requests]
    assert answers == [Accepted("b1"), Accepted("b2"), Ended("b2", "withdrawn")]
    assert (decode_request(hello).protocol, decode_message(delta).seq) == (1, 1)


def test_the_protocol_lists_every_series():
    page = (ROOT / "docs/protocol.md").read_text("utf-8")
    assert [name for name in Pit().market.greet("")[1].series if f"`{name}`" not in page] == []


def test_the_table_of_settings_has_every_default():
    table = (ROOT / "docs/market.md").read_text("utf-8").partition("## Settings")[2]
    defaults = msgspec.structs.asdict(Rules())
    expected = {k: v if isinstance(v, str) else f"{v:g}" for k, v in defaults.items()}
    assert dict(re.findall(r"\| `(\w+)` \| (\S+) \|", table)) == expected


def test_the_example_settings_are_valid():
    [text] = blocks("docs/scenarios.md", "toml")
    assert len(msgspec.convert(tomllib.loads(text), Settings).hours) == 168


def test_the_readmes_bot_trades(tmp_path):
    [code] = blocks("README.md", "python")
    (tmp_path / "plant.py").write_text(code)
    bots = {"plant": load_bot(str(tmp_path / "plant.py"))}
    _, score = simulate("california", "days=1", "opening_rounds=60", extra_bots=bots)
    assert score.schedules_mw["plant", "SP15"].max() == 50
