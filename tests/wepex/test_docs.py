"""The docs' examples and tables, held against the product."""

import re
import tomllib
from collections import Counter
from functools import cache

import msgspec
import numpy as np
import pytest

import wepex
from docs import generate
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
MANUAL = sorted((ROOT / "docs").rglob("*.md"))
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *MANUAL]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)


def links(page):
    """Each relative link as it is written, with the file and the anchor that it names."""
    for link in re.findall(r"\]\((?![a-z]+:)([^)\s]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        yield link, (page.parent / path).resolve() if path else page, anchor


@cache
def anchors(page):
    """As GitHub makes them from the headings. It numbers those that repeat."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    texts = (re.sub(r"\]\(.*?\)", "", heading).lower() for heading in headings)
    counts = Counter(re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in texts)
    return {f"{name}-{i}" if i else name for name, count in counts.items() for i in range(count)}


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
    assert [type(order).__name__ for order in pit.market.status.orders.values()] == [
        "Outage",
        "Trip",
        "Derate",
    ]


@pytest.mark.parametrize(
    ("headings", "settings"),
    [
        (["Market", "Reserves", "Real time", "Settlement"], Rules(**edition_settings())),
        (["Grid"], GridSettings()),
        (["Quotas"], Quotas()),
    ],
    ids=["market", "grid", "quotas"],
)
def test_the_tables_of_settings_have_every_default(headings, settings):
    page = (ROOT / "docs/reference/settings.md").read_text("utf-8")
    tables = "".join(page.partition(f"\n## {x}\n")[2].partition("\n## ")[0] for x in headings)
    rows = re.findall(r"^\| `(\w+)` \| (\S+) \|", tables, re.MULTILINE)
    listed = [(k, v.strip("`") if "`" in v else float(v.replace(",", ""))) for k, v in rows]
    expected = {
        k: str(v).lower() if isinstance(v, str | bool | None) else v
        for k, v in msgspec.structs.asdict(settings).items()
    }
    assert (dict(listed), len(listed)) == (expected, len(expected))


@pytest.mark.parametrize("page", generate.PAGES, ids=lambda page: page.name)
def test_the_generated_pages_are_up_to_date(page):
    text = page.read_text("utf-8")
    assert generate.PAGES[page](text) == text, "run `python docs/generate.py`"


def test_the_generator_mends_a_default_and_keeps_its_meaning():
    text = (ROOT / "docs/reference/settings.md").read_text("utf-8")
    stale = text.replace("| `tick` | 0.25 |", "| `tick` | 9 |")
    assert stale != text
    assert generate.settings_page(stale) == text


def test_the_generator_names_a_setting_with_no_row_and_a_row_with_no_setting():
    text = (ROOT / "docs/reference/settings.md").read_text("utf-8")
    with pytest.raises(generate.PageError, match=r"(?s)tick has no row.*tock names no setting"):
        generate.settings_page(text.replace("| `tick` |", "| `tock` |"))


def test_every_link_leads_to_a_file_and_a_heading():
    broken = [
        f"{page.relative_to(ROOT)}: {link}"
        for page in PAGES
        for link, file, anchor in links(page)
        if not file.exists() or (anchor and file.suffix == ".md" and anchor not in anchors(file))
    ]
    assert broken == []


def test_every_source_path_exists():
    folders = "benchmarks|clients|docs|examples|exchange|iso|replay|tests|wepex"
    named = [
        (str(page.relative_to(ROOT)), path)
        for page in PAGES
        for path in re.findall(rf"`((?:{folders})/[\w./*-]*)[^`]*`", prose(page))
    ]
    assert named
    assert [(page, path) for page, path in named if not any(ROOT.glob(path.rstrip("/")))] == []


def test_the_index_links_every_page():
    index = ROOT / "docs/README.md"
    linked = {index, *(file for _, file, _ in links(index))}
    assert [str(x.relative_to(ROOT)) for x in MANUAL if x not in linked] == []


def test_the_python_api_has_every_public_name():
    page = (ROOT / "docs/reference/python-api.md").read_text("utf-8")
    assert [name for name in wepex.__all__ if not re.search(rf"`{name}[`(]", page)] == []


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
    assert simulation.bot_sessions["plant"].trader.cash_usd > 25 * 50


def test_the_guides_bots_trade(tmp_path):
    bots = {}
    for i, code in enumerate(blocks("docs/guides/writing-bots.md", "python")):
        (tmp_path / f"{i}.py").write_text(code.replace("SP15", "South").replace("25.0", "15.0"))
        bots[str(i)] = load_bot(str(tmp_path / f"{i}.py"))
    _, score = simulate(write_scenario(tmp_path / "scenario"), extra_bots=bots)
    # The South needs 129.5 MW of its own, so Gas stays marginal at $25.10.
    assert [np.median(score.schedules_mw[name, "South"]) for name in bots] == [50, 50]
