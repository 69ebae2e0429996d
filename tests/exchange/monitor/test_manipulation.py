"""Strategic bots against the market's caps and its monitor."""

import asyncio
import csv
import json

import pytest
from typer.testing import CliRunner

from exchange.core.market import Market
from replay.bots.lineup import Lineup
from replay.io.errors import InputError
from replay.scenario.load import load_scenario
from replay.simulation.simulation import Simulation
from tests.support.pit import LINE, TRIANGLE, Pit, wheel
from tests.support.scenarios import TWO_ZONES, write_scenario
from tests.support.servers import client, end_round, running
from wepex import Transmission
from wepex.cli import app

# The town takes 400 MW in six hours, when Oil is marginal at $45, and 250 in the rest.
PEAKY = {
    "resources": TWO_ZONES["resources.csv"]
    .replace("price", "price,shape")
    .replace("250,", "250,,day")
    + "Oil,generator,South,300,",
    "costs": TWO_ZONES["costs.csv"] + "\nOil,100,45\nOil,300,50",
    "shapes": "period,day\n" + "\n".join(f"h{x},1.6" for x in range(18, 24)),
}


def wepex(*arguments):
    result = CliRunner().invoke(app, [*map(str, arguments), "--json"], catch_exceptions=False)
    return json.loads(result.stdout)


@pytest.mark.parametrize(
    ("bot", "expected"),
    [
        ("arbitrageur", []),
        ("oversized-arbitrageur", [("unfilled_bids", "oversized-arbitrageur")]),
        ("block-bidder legs=joint", [("unfilled_bids", "block-bidder")]),
        ("block-bidder side=sell zone=South", [("unfilled_bids", "block-bidder")]),
    ],
)
def test_a_price_pusher_alone_is_named_and_costs_little(tmp_path, bot, expected):
    pace = "--set", "rounds_per_hour=3"
    result = wepex("simulate", write_scenario(tmp_path), *pace, "--bot", bot, "--out", tmp_path)
    assert [(x["kind"], x["participant"]) for x in result["alerts"]] == expected
    assert (result["cost_gap_pct"] < 0.5, result["failed_bots"]) == (True, [])
    with (tmp_path / "alerts.csv").open() as file:
        assert [(x["kind"], x["participant"]) for x in csv.DictReader(file)] == expected


def test_a_withholder_raises_the_peak_price_and_is_named(tmp_path):
    scenario = load_scenario(write_scenario(tmp_path, **PEAKY), ["rounds_per_hour=3"])
    bots = Lineup(scenario, 1, ["withholder resources=Gas markup=20 peak_share=0.25"])
    simulation = Simulation(scenario, bots, 1)
    simulation.run()
    peak = [x.series["energy_price"]["South"] for x in simulation.closed[18:]]
    assert peak == pytest.approx([50] * 6, abs=1)
    assert [(x.kind, x.participant) for x in simulation.monitor.alerts.in_order()] == [
        ("withholding", "Gas")
    ]


def test_the_monitor_changes_nothing(tmp_path, monkeypatch):
    def state_hash():
        scenario = load_scenario(
            write_scenario(tmp_path), ["rounds_per_hour=1", "opening_rounds=30"]
        )
        simulation = Simulation(scenario, Lineup(scenario, 1, ["block-bidder"]), 1)
        simulation.run()
        return simulation.market.state_hash(), len(simulation.monitor.alerts.in_order())

    watched = state_hash()
    monkeypatch.setattr("exchange.monitor.monitor.MonitoredMarket.apply", Market.apply)
    assert [watched, state_hash()] == [(watched[0], 1), (watched[0], 0)]


async def test_a_server_logs_an_alert_and_its_database_shows_it(tmp_path, caplog):
    async with running(tmp_path) as live, client(live, "ann") as ann:
        await ann.confirm(ann.trader.buy("South", 900, at_market=True, all_or_none=True))
        for _ in range(35):
            await end_round(live)
    assert caplog.text.count("Alert: unfilled_bids by ann in 1 hour") == 1
    found = await asyncio.to_thread(wepex, "monitor", tmp_path / "market.db")
    [alert] = found["alerts"]
    assert (alert["hours"], alert["mw"], alert["rounds"]) == (["2026-07-20T00:00:00Z"], 900, 35)


@pytest.mark.parametrize(
    ("bot", "complaint"),
    [
        ("withholder", "needs the option resources="),
        ("withholder resources=Gas, Town", "there is no plant 'Town'"),
        ("withholder resources=Gas peak_share=25", "peak_share must be from 0 to 1"),
        ("block-bidder zone=Sooth", "did you mean South"),
        ("block-bidder legs=join", "did you mean joint"),
        ("oversized-arbitrageur mw=0", "mw must be more than zero"),
    ],
)
def test_a_strategic_bots_bad_option_is_named(tmp_path, bot, complaint):
    with pytest.raises(InputError, match=complaint):
        Lineup(load_scenario(write_scenario(tmp_path)), 1, [bot])


def test_a_joint_block_counts_only_for_the_fixed_allowance():
    pit = Pit(TRIANGLE, allowance_mw=2)
    pit.sell("gen", 40, "A")
    pit.bid("ann", wheel("A", "B"), 5000, all_or_none=True)
    pit.rounds()
    assert [pit.series("surplus_mw", zone) for zone in "ABC"] == [39, 1, 0]


def test_a_transmission_block_does_not_price_a_path_with_room():
    pit = Pit(LINE)
    pit.sell("gen", 400, "A")
    pit.bid("ann", [Transmission("A", "B")], 5000, all_or_none=True)
    pit.rounds()
    assert pit.series("path_price", "AB") == 0


def test_a_joint_bid_at_a_loss_counts_only_for_the_fixed_allowance():
    pit = Pit(LINE, allowance_mw=2)
    pit.post_path_price(3)
    pit.sell("gen", 40, "A")
    pit.bid("ann", wheel("A", "B"), 5000)
    pit.rounds()
    assert pit.series("surplus_mw", "A") == 38


def test_a_block_halves_what_joint_bids_have_left_of_a_surplus():
    pit = Pit(TRIANGLE, allowance_mw=2)
    pit.sell("gen", 40, "A")
    pit.bid("bob", wheel("A", "B"), 5000)
    pit.buy("ann", 5000, "A", all_or_none=True)
    pit.rounds()
    assert pit.series("surplus_mw", "A") == (40 - 21) / 2
