"""The hash chain, checkpoints, verification and backups."""

import asyncio
import hashlib
import shutil
import zlib
from datetime import UTC, datetime, timedelta

import msgspec
import pytest

from exchange.journal.backup import back_up
from exchange.journal.records import JournalError
from exchange.journal.saved_parts import encode_parts, restore_parts
from exchange.journal.state import ServerState
from exchange.protocol.operator_orders import Halt, SetLimits
from replay.io.errors import silent
from replay.records.audit import actions
from replay.records.monitoring import monitored_market
from replay.records.verification import verify
from replay.scenario.load import load_scenario
from tests.support.requests import EXAMPLES, prepared
from tests.support.scenarios import ROOT
from tests.support.servers import ask, bid, client, end_round, heard, raw, run_sql, running
from wepex.host.live import open_exchange

FORMATS = ROOT / "tests/formats"


@pytest.fixture
async def folder(tmp_path):
    """Record 1 is ann's sale, 2 is bob's purchase, and 3 closes the hour."""
    async with running(tmp_path) as live, client(live, "ann") as ann, client(live, "bob") as bob:
        await ann.confirm(ann.trader.sell("South", [10, 10, 10], limit=20))
        await bob.outcome(bob.trader.buy("South", [4, 4]))
        await end_round(live, seconds=3600)
    return tmp_path


async def verdict(folder, expected=None, name="market.db"):
    return await verify(folder / name, None, expected, silent)


def forge(folder, number, old, new, is_chained=True):
    """Change a record, and if asked give it and all that follow the right hashes."""
    digest = b""
    for i, record in run_sql(folder, "SELECT * FROM journal ORDER BY number"):
        body = record[32:]
        if i == number:
            assert old in zlib.decompress(body)
            body = zlib.compress(zlib.decompress(body).replace(old, new, 1))
        digest = hashlib.sha256(digest + body).digest() if is_chained else record[:32]
        run_sql(folder, "UPDATE journal SET record = ? WHERE number = ?", digest + body, i)


async def test_a_good_journal_has_the_hash_of_its_chain(folder):
    digest = b""
    for (record,) in run_sql(folder, "SELECT record FROM journal ORDER BY number"):
        digest = hashlib.sha256(digest + record[32:]).digest()
    found = await verdict(folder, digest.hex())
    assert (found.ok, found.records, found.journal_hash) == (True, 4, digest.hex())
    async with running(folder) as live:
        assert found.state_hash == live.market.state_hash()


@pytest.mark.parametrize(
    ("is_chained", "complaint"), [(False, "does not match its hash"), (True, "no longer gives")]
)
async def test_a_record_that_was_altered_is_named(folder, is_chained, complaint):
    forge(folder, 2, b"[4.0,4.0]", b"[4.0,5.0]", is_chained)
    found = await verdict(folder)
    assert (found.ok, found.first_bad_record, complaint in found.error) == (False, 2, True)
    run_sql(folder, "DELETE FROM snapshot")
    with pytest.raises(JournalError, match=f"record 2 .*{complaint}"):
        await running(folder).__aenter__()


@pytest.mark.parametrize("number", [1, 3])
async def test_a_record_that_was_removed_is_named(folder, number):
    run_sql(folder, "DELETE FROM journal WHERE number = ?", number)
    assert (await verdict(folder)).first_bad_record == number


async def test_a_journal_that_was_written_anew_lacks_a_hash_that_was_noted(folder):
    noted = (await verdict(folder)).journal_hash
    run_sql(folder, "DELETE FROM snapshot")
    forge(folder, 1, b'"written":"2', b'"written":"1')
    assert [(await verdict(folder, x)).ok for x in (None, noted)] == [True, False]


async def test_a_restart_runs_only_what_follows_the_checkpoint(folder, monkeypatch):
    repeated, repeat = [], ServerState.repeat
    monkeypatch.setattr(ServerState, "repeat", lambda *x: repeated.append(x) or repeat(*x))
    (crashed := folder / "crashed").mkdir()
    async with running(folder) as live:
        await end_round(live)
        await back_up(folder / "market.db", crashed / "market.db")
    async with running(crashed) as again:
        assert (len(repeated), again.market.state_hash()) == (1, live.market.state_hash())


@pytest.mark.parametrize("damage", ["x'00'", "substr(data, 1, 300)"])
async def test_a_damaged_checkpoint_costs_only_time(folder, damage, caplog):
    before = await verdict(folder)
    run_sql(folder, f"UPDATE snapshot SET data = {damage}")
    assert "checkpoint is damaged" in (await verdict(folder)).error
    async with running(folder) as live:
        assert live.market.state_hash() == before.state_hash
    assert "running the whole journal" in caplog.text
    assert (await verdict(folder)).ok


async def test_a_checkpoint_that_was_altered_fails_verification(folder):
    [(data,)] = run_sql(folder, "SELECT data FROM snapshot")
    header, _, body = data.partition(b"\n")
    altered = zlib.decompress(body).replace(b'"fills":{"ann":1', b'"fills":{"ann":2')
    run_sql(folder, "UPDATE snapshot SET data = ?", header + b"\n" + zlib.compress(altered))
    assert "checkpoint differs" in (await verdict(folder)).error


async def test_a_market_from_a_checkpoint_goes_on_just_as_the_original(tmp_path):
    """With every kind of request taken, and the bots trading through two delivered hours."""
    async with prepared(tmp_path, "pre_open_rounds=9") as live:
        async with raw(live, "Gas") as trader, raw(live, "op", "operator") as operator:
            for kind, (roles, request) in EXAMPLES.items():
                if not kind.startswith(("withdraw", "halt", "cancel")):
                    await ask(trader if "trader" in roles else operator, request | {"id": kind})
                    await heard(live, trader)
        bots, copies, apply = await live.start_bots(), [], live.market.apply

        def apply_to_both(market, command):
            if market is not live.market:
                return original(market, command)
            events = msgspec.json.encode([x.apply(command) for x in copies[-1:]])
            expected = original(market, command)
            assert events == msgspec.json.encode([expected] if copies else [])
            return expected

        with pytest.MonkeyPatch.context() as patch:
            original = apply.__func__
            patch.setattr(type(live.market), "apply", apply_to_both)
            for i in range(18):
                if i % 6 == 0:
                    copies.append(monitored_market(live.market.setup, live.scenario))
                    restore_parts(copies[-1].parts(), encode_parts(live.market.parts()))
                await end_round(live, *bots, seconds=600)
                assert copies[-1].state_hash() == live.market.state_hash()
        assert live.market._parts.forward.booking.traded_kw.any()
    assert (await verdict(tmp_path)).error is None


async def test_the_first_releases_snapshot_is_passed_over_once(tmp_path, caplog):
    """In it, ann sold bob 4 MW of 10, bob got a credit limit and cy was halted."""
    caplog.set_level("INFO")
    scenario = load_scenario(FORMATS / "scenario-1-real-time")
    shutil.copy(FORMATS / "database-1-snapshot.db", tmp_path / "market.db")
    async with open_exchange(scenario, tmp_path / "market.db", "fast") as live:
        await live.end_round(live.market.time)
        while "Saved a checkpoint" not in caplog.text:
            await live.engine.record([])
        await back_up(tmp_path / "market.db", tmp_path / "killed.db")
    async with open_exchange(scenario, tmp_path / "killed.db", "fast") as live:
        ann, bob, cy = map(live.market.account, ("ann", "bob", "cy"))
        assert list(live.engine.state.tokens) == ["ann"]
    assert (ann.open_bids[0].mw, bob.limits[0].credit_usd, len(cy.halts)) == ([6], 50_000, 1)
    assert (caplog.text.count("of an earlier release"), "damaged" in caplog.text) == (1, False)


async def test_a_backup_under_load_is_whole_and_replaces_nothing(tmp_path):
    async with running(tmp_path) as live, client(live, "ann") as ann:
        await ann.confirm(ann.trader.buy("South", 1))
        tickets = [ann.trader.buy("South", 1) for _ in range(2000)]
        head = await back_up(tmp_path / "market.db", tmp_path / "copy.db")
        await ann.confirm(tickets[-1])
        with pytest.raises(JournalError, match="already exists"):
            await back_up(tmp_path / "market.db", tmp_path / "copy.db")
    copy = await verdict(tmp_path, name="copy.db")
    assert (copy.ok, copy.records, head.length > 1) == (True, head.length, True)
    assert (await verdict(tmp_path, copy.journal_hash)).ok


async def test_a_second_server_is_refused_under_any_name_for_the_file(tmp_path):
    async with running(tmp_path) as live, client(live, "ann") as ann:
        (tmp_path / "link.db").symlink_to(tmp_path / "market.db")
        for name in ("market.db", "link.db"):
            with pytest.raises(JournalError, match="another server is running"):
                await open_exchange(live.scenario, tmp_path / name, "fast").__aenter__()
        assert (await ann.confirm(ann.trader.buy("South", 1))).status == "open"


async def test_after_downtime_hours_close_in_order(tmp_path):
    closed = []
    async with running(tmp_path) as live:
        first = live.market.window.first
    async with open_exchange(live.scenario, tmp_path / "market.db", "fast", closed.append) as live:
        await live.catch_up(live.market.time + timedelta(hours=200))
    hours = [x.hour.timestamp() // 3600 for _, x in closed if type(x).__name__ == "Closed"]
    assert hours == list(range(first, first + 200))


async def test_a_clock_that_steps_back_reopens_nothing(tmp_path, monkeypatch, caplog):
    class Behind(datetime):
        @classmethod
        def now(cls, tz):
            return datetime.now(UTC) - timedelta(hours=5)

    async with (
        running(tmp_path, "round_seconds=0.1", clock="wall") as live,
        client(live, "ann") as ann,
    ):
        time, first = ann.market.time, ann.market.first_hour
        monkeypatch.setattr("exchange.server.runner.datetime", Behind)
        clock = asyncio.create_task(live.follow_wall_clock())
        for _ in range(2):
            await asyncio.wait_for(ann.next_round(), 30)
        clock.cancel()
        late = ann.trader.buy("South", 1, first - timedelta(hours=1))
        await ann.confirm(ann.trader.buy("South", 1))
        assert (ann.market.time, ann.market.first_hour) == (time, first)
    assert (late.error.code, "stepped back" in caplog.text) == ("hour_closed", True)


async def test_what_operators_do_is_journalled_under_their_names(tmp_path):
    async with running(tmp_path) as live:
        await live.tokens.issue("ann")
        await live.listen()
        await live.take_order("kim", SetLimits("l", "ann", credit_usd=5))
        await live.take_order("lee", Halt("h", "storm"))
        async with raw(live, "kim", "operator") as kim:
            await ask(kim, {"type": "resume", "id": "r", "participant": "ann"})
    found = [(x.operator, x.action, x.refusal) for x in await actions(tmp_path / "market.db")]
    assert found == [
        ("@database", "issue_token", None),
        ("kim", "set_limits", None),
        ("lee", "halt", None),
        ("kim", "resume", "ann is not halted"),
    ]


async def test_a_connection_that_leaves_as_the_server_stops_does_not_spoil_the_checkpoint(tmp_path):
    async with running(tmp_path) as live:
        async with raw(live, "ann", hello={"withdraw_on_disconnect": True}) as ann:
            await ask(ann, bid())
            [session] = live.sessions.sessions
            stopping = asyncio.create_task(live.engine.stop())
            await asyncio.sleep(0)
            live.engine.leave(session)
            await stopping
            live.engine.is_running = False
        assert len(live.market.account("ann").open_bids) == 1
    assert (await verdict(tmp_path)).ok
