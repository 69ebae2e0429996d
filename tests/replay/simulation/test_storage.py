"""Stores of energy, forecasts and bilateral contracts, in small markets."""

import asyncio
import shutil
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from websockets.asyncio.client import ClientConnection

from exchange.protocol.base.hours import HOUR
from replay.bots.lineup import Lineup
from replay.io.errors import InputError, silent
from replay.scenario.load import load_scenario
from replay.scenario.plugins import load_bot
from replay.simulation.benchmark.closing_schedules import closing_output_mw
from tests.support.scenarios import (
    ROOT,
    TWO_ZONES,
    one_zone_toml,
    run_with_restarts,
    simulate,
    write_scenario,
)
from wepex.host.demo import Demo
from wepex.host.live import LiveExchange, open_exchange

# Power costs $10 until 04:00, $30 through the day, and $80 from 18:00 to 22:00.
FACTORS = [0.25] * 4 + [1] * 14 + [2] * 4 + [1] * 2
HEAD = "resource,type,zone,mw,price,shape,storage_mwh,initial_mwh,charge_mw,efficiency,flow_mw"
BATTERY = "Store,storage,A,30,,,60,0,20,0.8,"


def market(folder, store):
    files = {
        "scenario.toml": one_zone_toml("rounds_per_hour = 6"),
        "resources.csv": f"{HEAD}\nPlant,generator,A,600\nTown,load,A,200,,day\n{store}",
        "costs.csv": "resource,up_to_mw,price\nPlant,100,10\nPlant,300,30\nPlant,600,80",
        "shapes.csv": "period,day\n" + "\n".join(f"h{h:02},{x}" for h, x in enumerate(FACTORS)),
    }
    return write_scenario(folder, files)


def check_one_cycle(mw):
    """It fills at $10, stands idle all day, and empties at $80."""
    levels = np.cumsum(np.where(mw < 0, -0.8 * mw, -mw))
    assert -20 <= mw.min() <= mw.max() <= 30
    assert -0.001 < levels.min() <= levels.max() < 60.001
    assert levels[3:18] == pytest.approx([60] * 15, abs=0.1)
    assert mw[18:22].sum() == pytest.approx(60, abs=0.1)


def test_a_battery_carries_its_charge_through_idle_hours_and_earns_money(tmp_path):
    simulation, score = simulate(market(tmp_path, BATTERY))
    check_one_cycle(score.output_mw["Store"])
    figures = score.figures()
    without_usd = 4 * 500 + 16 * 4000 + 4 * 15000
    assert figures["least_cost_usd"] == pytest.approx(without_usd + 75 * 10 - 60 * 80, abs=1)
    assert (figures["cost_gap_pct"] < 0.01, figures["unrunnable_hours"]) == (True, 0)
    usd = sum(x.total_usd for x in simulation.statements if x.participant == "Store")
    assert usd == pytest.approx(60 * 80 - 75 * 10, rel=0.1)


def test_a_battery_that_starts_again_knows_its_charge(tmp_path):
    scenario = load_scenario(market(tmp_path, BATTERY))
    simulation = run_with_restarts(scenario, "Store", at_hours=(2, 9, 19))
    check_one_cycle(closing_output_mw(scenario, simulation.schedules)["Store"])


async def run_demos(folder, monkeypatch, *spells):
    """One after another on the same database, each for its number of hours."""
    monkeypatch.setattr("wepex.host.demo._ROUND_SECONDS", 0)
    scenario = load_scenario(market(folder / "scenario", BATTERY), ["rounds_per_hour=4"])
    hooks = dict.fromkeys(["opened", "round_ended", "hour_closed", "dispatched"], lambda *_: None)
    for hours in spells:
        await Demo(scenario, SimpleNamespace(**hooks), 0).run(hours, folder / "m.db", 0, silent)
    return scenario


async def test_the_demo_ends_no_round_while_a_slow_bot_replaces_its_bids(tmp_path, monkeypatch):
    """The battery would take a hole in the depth for a shortage, and sell into it."""
    send, end_round = ClientConnection.send, LiveExchange.end_round
    on_the_way, accounts = [], []

    async def send_late(socket, message, **options):
        on_the_way.append(message)
        await asyncio.sleep(0.04 if b'"withdraw"' in message else 0.005)
        on_the_way.remove(message)
        await send(socket, message, **options)

    async def look_and_end_round(live, *times):
        assert on_the_way == []
        accounts.append(live.market.account("Plant"))
        await end_round(live, *times)

    monkeypatch.setattr(ClientConnection, "send", send_late)
    monkeypatch.setattr(LiveExchange, "end_round", look_and_end_round)
    await run_demos(tmp_path, monkeypatch, 2, 1)
    assert len(accounts) == 50 + 3 * 4
    # Each of its MW is offered, or is sold and bid for, unless it has only just changed hands.
    for before, plant in pairwise(accounts):
        closed = (plant.first_hour - before.first_hour) // HOUR
        now_mw, before_mw = (x.positions_mw.get("A", [0] * 24) for x in (plant, before))
        traded_mw = abs(now_mw[0] - before_mw[closed])
        resting_mw = sum(x.mw[0] for x in plant.open_bids if x.hour == plant.first_hour)
        assert resting_mw + traded_mw > 599.999


async def test_a_batterys_charge_outlasts_the_server(tmp_path, monkeypatch):
    scenario = await run_demos(tmp_path, monkeypatch, 10, 14)
    async with open_exchange(scenario, tmp_path / "m.db", "fast") as live:
        closed = live.market.account("Store").closed_positions_mw["A"]
    mw = np.zeros(24)
    mw[closed.hour.hour :][: len(closed.mw)] -= closed.mw
    check_one_cycle(mw)


def test_the_example_battery_keeps_its_limits_and_earns_money(tmp_path):
    bot = load_bot(str(ROOT / "examples/battery.py"), {"zone": "A", "mw": "20", "mwh": "60"})
    simulation, score = simulate(market(tmp_path, ""), "days=2", extra_bots={"mine": bot})
    mw = score.schedules_mw["mine", "A"]
    levels = np.cumsum(np.where(mw < 0, -0.85 * mw, -mw))
    assert (levels.min() > -0.001, 50 < levels.max() <= 60, abs(mw).max()) == (True, True, 20)
    assert simulation.bot_sessions["mine"].trader.cash_usd > 1000


def test_hydro_saves_its_water_for_the_dearest_hours(tmp_path):
    _, score = simulate(market(tmp_path, "Store,hydro,A,50,,,500,100,,,10"))
    mw = score.output_mw["Store"]
    assert (mw[:4].sum(), mw[18:22].sum()) == pytest.approx((0, 200), abs=0.1)
    assert (100 + np.cumsum(10 - mw)).min() > -0.001


def test_a_flexible_load_buys_early_and_never_goes_short(tmp_path):
    _, score = simulate(market(tmp_path, "Store,flexible_load,A,40,,,80,20,,,10"))
    mw = -score.output_mw["Store"]
    assert (mw[:4].sum(), mw[18:22].sum()) == pytest.approx((100, 0), abs=0.1)
    assert (20 + np.cumsum(mw - 10)).min() > -0.001
    assert score.figures()["unserved_mwh"] == 0


def test_a_store_sells_only_the_reserve_that_its_energy_backs(tmp_path):
    folder = write_scenario(market(tmp_path, BATTERY), {}, services="service,mw\nspinning,420")
    simulation, score = simulate(folder, "real_time=true", "reserve_payment=capacity")
    mw = score.output_mw["Store"]
    levels = np.cumsum(np.where(mw < 0, -0.8 * mw, -mw))
    lines = [x.lines for x in simulation.statements if x.participant == "Store"]
    assert sum(x.usd for hour in lines for x in hour if x.service == "spinning") > 0
    assert (levels.min() > -0.001, score.figures()["unrunnable_hours"]) == (True, 0)


@pytest.mark.parametrize(
    ("store", "complaint"),
    [
        ("Store,storage,A,30,,,60,0,20,80,", "column efficiency: is a fraction"),
        ("Store,storage,A,30,,,60,70,20,0.8,", "column initial_mwh: 70 is more than 60"),
        ("Store,storage,A,30,,,,,,0.8,", "column storage_mwh"),
        ("Store,hydro,A,30,,,60,,,,", "column flow_mw"),
        ("Store,hydro,A,30,,,60,,,0.8,5", "column efficiency: means nothing for hydro"),
        ("Store,renewable,A,30,,,60,,,,", "column storage_mwh: is for storage"),
    ],
)
def test_a_bad_store_is_named(tmp_path, store, complaint):
    with pytest.raises(InputError, match=f"resources.csv, line 4, {complaint}"):
        load_scenario(market(tmp_path, store))


def with_column(name, resource, value):
    head, *rows = TWO_ZONES["resources.csv"].split()
    cells = [f"{row},{value if row.startswith(resource) else ''}" for row in rows]
    return "\n".join([f"{head},{name}", *cells])


def test_a_forecast_improves_until_it_is_right_a_day_ahead(tmp_path):
    table = with_column("week_ahead_error", "Wind", 0.2)
    scenario = load_scenario(write_scenario(tmp_path, resources=table))
    wind, first = scenario.by_name["Wind"], scenario.settings.hours.start
    errors = np.mean([abs(wind.forecast(first + 6 * i, 168) - 20.5) for i in range(200)], axis=0)
    assert errors[24] == 0 < errors[40] < errors[90] < errors[167]


def test_a_coordinator_carries_its_own_power_and_trades_the_rest(tmp_path):
    table = with_column("supplied_by", "Town", "Coal")
    simulation, score = simulate(write_scenario(tmp_path, resources=table))
    assert "Town" not in simulation.bot_sessions
    schedules = [set(score.output_mw[name]) for name in ("Coal", "Gas", "Town")]
    assert schedules == [{100}, {129.5}, {-250}]
    lines = [x for s in simulation.statements if s.participant == "Coal" for x in s.lines]
    assert "transmission" in {x.line for x in lines}
    with pytest.raises(InputError, match="that of Coal supplies it"):
        Lineup(load_scenario(tmp_path), 1, ["Town"])


@pytest.mark.parametrize(
    ("resource", "supplier", "complaint"),
    [("Town", "Gas", "same zone"), ("Gas", "Coal", "plain load"), ("Town", "Cole", "mean Coal")],
)
def test_a_bad_contract_is_named(tmp_path, resource, supplier, complaint):
    table = with_column("supplied_by", resource, supplier)
    with pytest.raises(InputError, match=f"column supplied_by: .*{complaint}"):
        load_scenario(write_scenario(tmp_path, resources=table))


async def test_a_database_and_a_scenario_with_plants_in_format_1_open_whole(tmp_path):
    """In it, the battery bought 40 and 10 MW, an hour closed, and it stored its charge."""
    shutil.copy(ROOT / "tests/formats/database-1-plants.db", tmp_path / "market.db")
    scenario = load_scenario(ROOT / "tests/formats/scenario-1-plants")
    async with open_exchange(scenario, tmp_path / "market.db", "fast") as live:
        account = live.market.account("Battery")
    assert (account.closed_positions_mw["South"].mw, account.resources[0].stored.mwh) == ([40], 114)
    assert scenario.by_name["Coal"].commitment.start_cost == 9000
    assert [*Lineup(scenario)] == [
        "Coal",
        "Battery",
        "Dam",
        "Pumps",
        "Wind",
        "arbitrageur",
        "Second",
    ]
