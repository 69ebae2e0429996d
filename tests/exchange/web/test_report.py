import csv
import json
import re

import pytest
from playwright.async_api import expect

from tests.support.scenarios import ROOT, TWO_ZONES, write_scenario
from tests.support.servers import wepex

NAME = "</script><b>Coal"


def charts(folder):
    text = (folder / "report.html").read_text("utf-8")
    return list(map(json.loads, re.findall(r'type="application/json">(.*?)</script>', text)))


async def opens_offline(tab, folder):
    await tab.goto((folder / "report.html").as_uri())
    await expect(tab.locator(".js-plotly-plot")).to_have_count(len(charts(folder)))
    assert [x for x in tab.requests if not x.startswith(("data:", folder.as_uri()))] == []
    assert await tab.locator("b").count() == 0
    return await tab.locator("h2").all_text_contents()


async def test_a_simulations_report_agrees_with_its_tables(tab, tmp_path):
    files = {name: text.replace("Coal", NAME) for name, text in TWO_ZONES.items()}
    await wepex("simulate", write_scenario(tmp_path / "scenario", files), "--out", tmp_path)
    titles = (
        "Convergence",
        "Prices",
        "Dispatch",
        "Congestion",
        "Who got what",
        "Profit by participant",
    )
    assert await opens_offline(tab, tmp_path) == ["Summary", *titles, "All figures"]
    distance, _, prices, _, dispatch, loading, lost, profit = charts(tmp_path)
    to_closing = distance["choices"][""][0]["y"]
    assert to_closing[0] > 5 > 0.5 > to_closing[-1]
    # The Tie carries its 100 MW of coal at $20.10, and gas sets the South's price at $35.10.
    assert [x["y"] for x in prices["choices"]["South"]][1] == [35.1] * 24
    generation = {x["name"]: x["y"][-1] for x in dispatch["choices"]["zone"]}
    assert generation == pytest.approx({"North": 100, "South": 150}, abs=0.01)
    assert loading["choices"][""][0]["y"] == pytest.approx([100] * 24, abs=0.01)
    with (tmp_path / "lost_profit.csv").open() as file:
        lost_usd = sorted((float(x["usd"]) for x in csv.DictReader(file)), reverse=True)
    assert lost["choices"]["Lost profit ($)"][0]["y"] == pytest.approx(lost_usd, abs=0.01)
    with (tmp_path / "statements.csv").open() as file:
        usd = sum(float(x["usd"]) for x in csv.DictReader(file) if x["participant"] == NAME)
    found = dict(zip(profit["names"], profit["choices"]["Profit ($)"][0]["y"], strict=True))
    assert (found[NAME], "Town" in found) == (pytest.approx(usd - 24 * 100 * 20.1, abs=1), False)


@pytest.mark.parametrize(
    ("command", "title"),
    [
        ("replay examples/sample-stream.csv --set tick=1", "Cash by participant"),
        ("replay examples/sample-stream.csv --at 2026-07-20T16:30Z", "Cash by participant"),
        ("study designs examples/stoft-5a --rule adaptive", "Convergence"),
        ("study zones examples/path-26/path-26.csv", "Summary"),
    ],
)
async def test_replays_and_studies_have_reports(tab, tmp_path, monkeypatch, command, title):
    monkeypatch.chdir(ROOT)
    await wepex(*command.split(), "--out", tmp_path / "out")
    assert title in await opens_offline(tab, tmp_path / "out")
