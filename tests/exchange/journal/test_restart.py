import shutil

import pytest

from clients.client import Client
from exchange.journal.records import JournalError
from replay.io.errors import InputError
from replay.scenario.load import load_scenario
from tests.support.scenarios import ROOT
from tests.support.servers import client, end_round, run_sql, running
from wepex.host.live import open_exchange


async def trade_a_little(tmp_path):
    async with running(tmp_path) as live, client(live, "ann") as ann, client(live, "bob") as bob:
        await ann.confirm(ann.trader.sell("South", [10, 10, 10], limit=20))
        await bob.outcome(bob.trader.buy("South", [4, 4]))
        await end_round(live, seconds=3600)
        return live.market.state_hash(), await live.tokens.issue("ann")


async def reopen(tmp_path, *overrides, **options):
    async with running(tmp_path, *overrides, **options) as live:
        return live.market.state_hash()


async def test_a_restart_resumes_with_the_same_state_bids_and_tokens(tmp_path):
    state_hash, token = await trade_a_little(tmp_path)
    async with running(tmp_path) as live, Client(live.url, token) as ann:
        assert live.market.state_hash() == state_hash
        assert (ann.trader.position("South")[0], ann.trader.cash_usd) == (-4, 239.92)
        [ticket] = ann.trader.open_bids
        assert ticket.bid.mw == [6, 10]
        ann.trader.withdraw(ticket)
        assert (await ann.outcome(ticket)).status == "withdrawn"


async def test_a_busy_market_resumes_to_the_same_state(tmp_path):
    async with running(tmp_path) as live:
        bots = await live.start_bots()
        for _ in range(30):
            await end_round(live, *bots, seconds=600)
        assert bots[0].market.series("traded_mw", "South").any()
    assert await reopen(tmp_path) == live.market.state_hash()


async def test_a_clean_stop_withdraws_what_the_servers_bots_left_standing(tmp_path):
    async with running(tmp_path, "settle_rounds=5", "horizon_hours=1") as live:
        bots = await live.start_bots()
        for _ in range(1000):
            await end_round(live, *bots)
            await live.engine.operate([])
            if any(bid.kind == "gtc" for bid in live.market._parts.forward.open_bids.in_order()):
                break
        assert any(bid.kind == "gtc" for bid in live.market._parts.forward.open_bids.in_order())
    async with running(tmp_path, "settle_rounds=5", "horizon_hours=1") as live:
        assert all(bid.kind == "posted" for bid in live.market._parts.forward.open_bids.in_order())


async def test_a_setting_that_cannot_change_must_be_the_databases(tmp_path):
    await reopen(tmp_path)
    with pytest.raises(InputError, match=r"market\.db holds a market with horizon_hours = 24, not"):
        await reopen(tmp_path, "horizon_hours=12")


async def test_a_demo_cannot_run_the_clock_of_a_live_market_forward(tmp_path):
    await reopen(tmp_path)
    async with running(tmp_path, clock="wall") as live:
        await end_round(live)
    with pytest.raises(InputError, match="holds a live market"):
        await reopen(tmp_path)


@pytest.mark.parametrize(
    ("damage", "complaint"),
    [
        ("DELETE FROM journal WHERE number = 1", "record 1 is missing"),
        ("UPDATE journal SET record = x'00' WHERE number = 2", "record 2 is damaged"),
        ("PRAGMA user_version = 2", "needs a later wepex"),
        ("PRAGMA application_id = 0", "is not a wepex database"),
    ],
)
async def test_a_database_that_cannot_be_trusted_is_refused(tmp_path, damage, complaint):
    await trade_a_little(tmp_path)
    run_sql(tmp_path, damage)
    run_sql(tmp_path, "DELETE FROM snapshot")
    with pytest.raises(JournalError, match=complaint):
        await reopen(tmp_path)


async def test_some_other_file_is_left_as_it_is(tmp_path):
    (tmp_path / "market.db").write_text("my notes " * 100)
    with pytest.raises(JournalError, match="not a database"):
        await reopen(tmp_path)
    assert (tmp_path / "market.db").read_text() == "my notes " * 100


async def test_a_database_and_a_scenario_in_format_1_open_whole(tmp_path):
    """In it, ann offered 10 MW for three hours at $20 or more, bob bought 4 MW of the first two
    at $30, and cy a right of 30 MW. The operator derated a path and split a zone, and the first
    hour closed."""
    shutil.copy(ROOT / "tests/formats/database-1.db", tmp_path)
    scenario = load_scenario(ROOT / "tests/formats/scenario-1")
    async with open_exchange(scenario, tmp_path / "database-1.db", "fast") as live:
        account, rights = live.market.account("ann"), live.market.account("cy").rights
        assert (list(live.market.status.orders), [x.mw for x in rights]) == (
            ["repair", "storm", "split"],
            [30],
        )
    assert (account.positions_mw["C"][:2], account.cash_usd) == ([-4, 0], 239.92)
    assert [(bid.mw, bid.price) for bid in account.open_bids] == [([6, 10], [20, 20])]
