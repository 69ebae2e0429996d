"""An operator amends a market that is trading, with the commands."""

import asyncio
import json
import shlex
import shutil

import numpy as np
import pytest

from clients.client import Client
from exchange.protocol.base.hours import hour_name
from exchange.protocol.operator_orders import Amend
from exchange.server.background import background
from tests.formats.kept import KEPT
from tests.support.scenarios import WITH_WEST, write_scenario
from tests.support.servers import ServerProcess, client, end_round, run_sql, running, wepex
from wepex import Transmission

FAST = "--set", "round_seconds=0.1"


def holdings(client, hour):
    trader, at = client.trader, client.market.index(hour)
    bids = [(x.bid.id, np.sum(x.bid.mw) - x.filled_mwh) for x in trader.open_bids]
    return trader.position("South")[at], round(trader.cash_usd, 5), bids


def terms(client, hour):
    view, at = client.market, client.market.index(hour)
    rules, limits = view.rules_at(hour), view.series("path_limit_mw", "Tie")
    return rules.fee, rules.price_cap, limits[at], view.grid(hour).zones[-1]


async def until(client, condition):
    async with asyncio.timeout(120):
        while not condition():
            await client.next_round()


async def amend_while_trading(server, folder):
    """Return ann's token, the hour of the amendment, and what she holds in it."""
    ann_token, bob_token = await server.token("ann"), await server.token("bob")
    operator = {"WEPEX_TOKEN": await server.token("kim", "operator")}
    async with Client(server.url, ann_token) as ann, Client(server.url, bob_token) as bob:
        before, hour = ann.market.hours[3:5]
        await ann.confirm(ann.trader.sell("South", 10, hour, limit=20))
        await bob.outcome(bob.trader.buy("South", 4, hour, at_market=True))
        await until(ann, lambda: holdings(ann, hour)[0] == -4)
        held, edited = holdings(ann, hour), write_scenario(folder / "edited", **WITH_WEST)
        changes = "--set", "fee=0.5", "--set", "price_cap=200", "--rating", "Tie=150"
        flags = "--grid", edited, "--hour", hour_name(hour), "--url", server.url
        said = await wepex("order", "amend", *changes, *flags, **operator)
        assert "The scenario has new zones: West" in said
        await until(ann, lambda: "West" in ann.market.zones)
        assert terms(ann, before) == (0.01, 1000, 100, "South")
        assert (terms(ann, hour), holdings(ann, hour)) == ((0.5, 200, 150, "West"), held)

        ticket = await bob.outcome(bob.trader.buy("South", 2, hour, at_market=True))
        await until(ann, lambda: holdings(ann, hour)[0] == -6)
        gain = holdings(ann, hour)[1] - held[1]
        assert gain == pytest.approx(2 * (ticket.fills[0].price[0] - 0.5))
        for source, sink, mw in (("North", "South", 150), ("West", "South", 40)):
            carried = bob.trader.bid([Transmission(source, sink)], mw, hour, at_market=True)
            assert (await bob.outcome(carried)).filled_mwh == mw
        listed = await wepex("order", "list", "--url", server.url, **operator)
        assert [x in listed for x in ("fee 0.5", "zones West", "Tie at 150 MW")] == [True] * 3
        return ann_token, hour, holdings(ann, hour)


async def check_whole(server, token, hour, held):
    async with Client(server.url, token) as ann:
        assert (terms(ann, hour), holdings(ann, hour)) == ((0.5, 200, 150, "West"), held)


@pytest.mark.long
async def test_amendments_outlast_a_kill_and_a_clean_stop_and_are_audited(tmp_path):
    scenario, db = write_scenario(tmp_path / "scenario"), tmp_path / "market.db"
    async with ServerProcess(scenario, db, *FAST) as server:
        amended = await amend_while_trading(server, tmp_path)
        await server.kill()
        await server.start()
        await check_whole(server, *amended)
    async with ServerProcess(scenario, db, *FAST) as server:
        await check_whole(server, *amended)
    verified, audit = await asyncio.gather(wepex("verify", db), wepex("audit", db))
    assert "Every record is in its place, and gives" in verified
    [row] = [x for x in audit.splitlines() if ",kim,amend," in x]
    assert [x in row for x in ("fee", "price_cap", "West", "150")] == [True] * 4
    assert "fee has been amended, and is 0.5 in the market" in server.log.read_text()


@pytest.mark.long
async def test_a_standby_takes_over_an_amended_market(tmp_path, nats):
    scenario, address = write_scenario(tmp_path / "scenario"), nats.address(tmp_path)
    leader, standby = (
        ServerProcess(scenario, address, *FAST, "--lease", "3", log=tmp_path / x) for x in "ab"
    )
    async with leader, standby:
        amended = await amend_while_trading(leader, tmp_path)
        await leader.kill()
        async with asyncio.timeout(120):
            while b"To admit a trader" not in await standby.process.stdout.readline():
                pass
        await check_whole(standby, *amended)
    assert json.loads(await wepex("verify", address, "--json"))["ok"]


@pytest.mark.long
async def test_a_restart_with_an_edited_scenario_gives_the_command_that_adopts_it(tmp_path):
    scenario, db = write_scenario(tmp_path / "my scenario"), tmp_path / "market.db"
    async with ServerProcess(scenario, db) as server:
        token = await server.token("kim", "operator")
    write_scenario(scenario, **WITH_WEST)
    async with ServerProcess(scenario, db, "--set", "fee=0.05") as server:
        log = server.log.read_text()
        assert "fee is 0.01 in the market and 0.05 in the scenario" in log
        command = shlex.split(log.partition("To adopt the differences: ")[2].splitlines()[0])
        async with Client(server.url, token) as kim:
            assert (kim.market.rules.fee, kim.market.zones[-1]) == (0.01, "South")
            await wepex(*command[1:], "--url", server.url, WEPEX_TOKEN=token)
            await until(kim, lambda: (kim.market.rules.fee, kim.market.zones[-1]) == (0.05, "West"))
    server.log.unlink()
    async with ServerProcess(scenario, db, "--set", "fee=0.05") as server:
        assert "scenario" not in server.log.read_text()


async def test_a_long_round_ends_once_an_amendment_shortens_it(tmp_path):
    async with (
        running(tmp_path, "round_seconds=3600", clock="wall") as live,
        background(live.follow_wall_clock()),
        client(live, "ann") as ann,
    ):
        await live.take_order("kim", Amend("a", settings={"round_seconds": 0.05}))
        await until(ann, lambda: ann.market.seq > 3)


@pytest.fixture
async def amended(tmp_path):
    """A market in which 5 MW trade after an amendment, and the flags that replay it."""
    rule = "def step(surplus_mw, last_step):\n    return 2\n"
    (write_scenario(tmp_path / "scenario") / "rule.py").write_text(rule)
    async with running(tmp_path) as live, client(live, "ann") as ann, client(live, "bob") as bob:
        settings = {"fee": 1, "tick": 1, "price_rule": "rule.py:step"}
        await live.take_order("kim", Amend("a", settings=settings))
        await ann.confirm(ann.trader.sell("South", 9, at_market=True))
        await bob.outcome(bob.trader.buy("South", 5, at_market=True))
        for _ in range(5):
            await end_round(live)
    return "replay", tmp_path / "market.db", "--scenario", tmp_path / "scenario"


async def test_a_what_if_keeps_its_settings_through_an_amendment(amended, tmp_path):
    await wepex(*amended, "--set", "fee=0.01", "--out", tmp_path / "out")
    assert "bob,-150.05" in (tmp_path / "out/cash.csv").read_text()


async def test_a_what_if_stops_at_an_amendment_that_does_not_fit_it(amended):
    complaint = await wepex(*amended, "--set", "price_cap=500.25")
    assert "the amendment a does not fit these settings: price_cap must be a multiple" in complaint


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        ((), "give --set, --rating or --grid"),
        (("--set", "fea=1"), "did you mean fee?"),
        (("--set", "losses=scaled"), "only the settings under [market] can be amended"),
        (("--rating", "Tie"), "--rating Tie: write it as PATH=MW"),
        (("--rating", "Tie=1", "--rating", "Tie=2"), "Tie is rated twice"),
    ],
)
async def test_bad_flags_are_named_before_any_server_is_asked(flags, complaint):
    assert complaint in await wepex("order", "amend", *flags, WEPEX_TOKEN="")


@pytest.mark.long
async def test_verify_can_start_from_a_checkpoint_and_still_checks_the_chain(tmp_path):
    kept = KEPT["release-1/tolerance"]
    db, copy = kept.unpack(tmp_path), tmp_path / "copy.db"
    demo = "demo", kept.folder / "scenario", "--db", db, "--port", 0, "--hours", 1, "--json"
    await wepex(*demo)
    shutil.copy(db, copy)
    await wepex(*demo)
    starts = (), ("--since", copy), ("--from-checkpoint",)
    whole, since, last = [json.loads(await wepex("verify", db, "--json", *x)) for x in starts]
    assert {(x["ok"], x["state_hash"]) for x in (since, last)} == {(True, whole["state_hash"])}
    assert 0 == whole["skipped_records"] < since["skipped_records"] < last["skipped_records"]
    run_sql(tmp_path, "UPDATE journal SET record = x'00' WHERE number = 5")
    assert "record 5" in await wepex("verify", db, "--from-checkpoint")
