import shutil
from datetime import UTC, datetime, timedelta

from exchange.journal.records import recorded_messages
from exchange.journal.sqlite import SqliteJournal, connect
from replay.scenario.load import load_scenario
from tests.support.scenarios import ROOT
from tests.support.servers import client, run_sql, running
from wepex.host.live import open_exchange

SETTINGS = ("real_time=true", "horizon_hours=2", "reserve_payment=capacity")
FIRST = datetime(2026, 7, 20, tzinfo=UTC)


async def go_to(live, minutes):
    if (time := FIRST + timedelta(minutes=minutes)) >= live.market.time:
        await live.end_round(time)


async def trade_the_first_hour(live):
    await go_to(live, -90)
    async with client(live, "Gas") as gas, client(live, "Town") as town:
        plant = gas.trader.facilities["Gas"]
        await gas.confirm(gas.trader.sell("South", 100, at_market=True))
        await town.outcome(town.trader.buy("South", 100, at_market=True))
        await gas.confirm(plant.stand_by("spinning", 50, 3, 45))
        await gas.confirm(plant.supplement(FIRST, inc=[(10, 40)], dec=[(30, 20)]))
        await go_to(live, -60)
        await town.confirm(
            town.trader.facilities["Town"].telemeter(FIRST, [95, 105, 120, 130, 90, 100])
        )


async def deliver_it(live):
    for minutes in range(0, 100, 10):
        await go_to(live, minutes)
    async with client(live, "Gas") as gas:
        await gas.confirm(gas.trader.facilities["Gas"].meter(FIRST, [80] * 6))
    await go_to(live, 95)


async def history(folder):
    async with connect(folder / "market.db", create=False) as connection:
        kinds = ("procured", "instruction", "dispatched", "statement")
        return [event async for event in recorded_messages(SqliteJournal(connection, ""), kinds)]


async def test_a_crash_after_any_commit_neither_loses_nor_repeats_a_dispatch_or_a_charge(tmp_path):
    whole, count = tmp_path / "whole", "SELECT count(*) FROM journal"
    whole.mkdir()
    async with running(whole, *SETTINGS) as live:
        await trade_the_first_hour(live)
        [(before,)] = run_sql(whole, count)
        await deliver_it(live)
        cash = [live.market.account(who).cash_usd for who in ("Gas", "Town")]
    expected, [(after,)] = await history(whole), run_sql(whole, count)
    assert [x.version for who, x in expected if who == "Gas" and hasattr(x, "version")] == [1, 2]
    assert after - before > 20

    for kept in range(before, after):
        cut = shutil.copytree(whole, tmp_path / str(kept))
        run_sql(cut, "DELETE FROM journal WHERE number >= ?", kept)
        run_sql(cut, "DELETE FROM snapshot")
        async with running(cut, *SETTINGS) as live:
            await deliver_it(live)
            assert [live.market.account(who).cash_usd for who in ("Gas", "Town")] == cash
        assert await history(cut) == expected


async def test_an_owner_who_reconnects_mid_hour_finds_its_schedule_and_instructions(tmp_path):
    async with running(tmp_path, *SETTINGS) as live:
        await trade_the_first_hour(live)
        await go_to(live, 10)
    async with running(tmp_path, *SETTINGS) as live, client(live, "Gas") as gas:
        plant, time = gas.trader.facilities["Gas"], gas.market.dispatched.time
        assert (plant.schedules[FIRST].mw, plant.instruction(time).mw) == (100, 105)


async def test_after_downtime_the_missed_intervals_are_marked_and_settled(tmp_path):
    async with running(tmp_path, *SETTINGS) as live:
        await trade_the_first_hour(live)
        await go_to(live, 10)
        await live.catch_up(FIRST + timedelta(hours=30, minutes=5))
        async with client(live, "Town") as town:
            [statement] = await town.statements(FIRST, 30)
    missed = [x.missed for _, x in await history(tmp_path) if hasattr(x, "missed")]
    assert missed == [False] * 2 + [True] * 178 + [False]
    assert [x.mwh for x in statement.lines if x.estimated][:1] == [round(-640 / 6, 6)]


async def test_a_changed_resource_is_registered_again_at_a_restart(tmp_path):
    async with running(tmp_path) as live:
        await go_to(live, -90)
    changed = {
        "resources": "resource,type,zone,mw,price\nCoal,generator,North,250,20",
        "costs": None,
    }
    (tmp_path / "scenario/costs.csv").unlink()
    async with running(tmp_path, **changed) as live:
        await go_to(live, -89)
        assert live.market.account("Coal").resources[0].resource.mw == 250


async def test_a_database_with_real_time_in_format_1_opens_whole(tmp_path):
    """In it, Gas sold energy and spinning reserve, was dispatched, and sent a late reading."""
    shutil.copy(ROOT / "tests/formats/database-1-real-time.db", tmp_path / "market.db")
    scenario = load_scenario(ROOT / "tests/formats/scenario-1-real-time")
    async with open_exchange(scenario, tmp_path / "market.db", "fast") as live:
        account = live.market.account("Gas")
    totals = [
        x.total_usd for who, x in await history(tmp_path) if who == "Gas" and hasattr(x, "version")
    ]
    assert (totals, account.cash_usd) == ([3509.83333, -1388.825], 2121.00833)
    assert [x.resource.name for x in account.resources] == ["Gas", "Jet"]
