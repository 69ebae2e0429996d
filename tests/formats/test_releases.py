"""What a release stored opens whole, and gives the outcomes and the state hash that it had."""

import asyncio
import json
import os
import shutil
import subprocess
import sys

import pytest
from msgspec.structs import replace

from clients.client import Client
from clients.operator import give_order
from exchange.protocol.editions import EDITIONS, LATEST_EDITION
from exchange.protocol.messages import Refused
from exchange.protocol.operator_orders import Amend
from exchange.protocol.quotas import Quotas
from replay.io.errors import silent
from replay.records.stores import open_store
from replay.records.verification import verify
from tests.formats.kept import FORMATS, KEPT
from tests.support.desk import WEST
from tests.support.scenarios import write_scenario
from tests.support.servers import ServerProcess, on_nats, running, wepex
from wepex.host.live import open_exchange
from wepex.host.resuming import resume

each_market = pytest.mark.parametrize("kept", KEPT.values(), ids=KEPT)


@each_market
async def test_a_kept_market_verifies_and_resumes_to_its_own_hashes(kept, tmp_path, request):
    scenario, expected = kept.scenario(), kept.expected
    if kept.is_on_nats:
        location = await kept.put_on(request.getfixturevalue("nats"), tmp_path)
        opening = on_nats(location, scenario)
    else:
        location = kept.unpack(tmp_path)
        opening = open_exchange(scenario, location, "wall" if "live" in kept.name else "fast")
    found = await verify(location, scenario, expected["journal_hash"], silent)
    assert (found.error, found.records) == (None, expected["records"])
    assert found.state_hash == expected["state_hash"]
    async with open_store(location) as (journal, _):
        resumed = await resume(journal, scenario, "wall", Quotas(), silent)
    assert resumed.state.market.state_hash() == expected["state_hash"]
    async with opening as live:
        if not kept.is_on_nats:
            await live.listen()
        for name in ("ann", "bob"):
            async with Client(live.url, expected["tokens"][name]) as client:
                assert client.trader.cash_usd == pytest.approx(expected["cash_usd"][name], 1e-11)


@each_market
async def test_a_kept_recording_replays_to_its_own_hash(kept):
    said = await wepex("replay", kept.stream, "--scenario", kept.folder / "scenario", "--json")
    assert json.loads(said)["state_hash"] == kept.expected["state_hash"]


async def test_an_old_market_says_what_it_lacks_until_it_adopts_the_latest_edition(
    tmp_path, caplog
):
    kept = KEPT["release-1/tolerance"]
    database, scenario = kept.unpack(tmp_path), kept.scenario()
    async with open_exchange(scenario, database, "fast") as live:
        [notice] = [x.message for x in caplog.records if x.levelname == "WARNING"]
        assert "follows edition 1 of the rules, which lacks a limit on each account" in notice
        await live.take_order("op", Amend("a", settings={"edition": LATEST_EDITION}))
    caplog.clear()
    async with open_exchange(scenario, database, "fast"):
        assert not caplog.text
    found = await verify(database, None, None, silent)
    assert (found.error, found.edition) == (None, LATEST_EDITION)


@pytest.mark.parametrize(("changed", "is_same"), [("message", True), ("code", False)])
async def test_a_refusal_is_held_to_its_code_and_not_its_wording(
    tmp_path, monkeypatch, changed, is_same
):
    answer = Refused.answer
    monkeypatch.setattr(Refused, "answer", lambda *x: replace(answer(*x), **{changed: "other"}))
    database = KEPT["release-1/forward"].unpack(tmp_path)
    assert (await verify(database, None, None, silent)).ok == is_same


async def test_a_market_of_a_later_edition_is_refused(tmp_path, monkeypatch):
    async with running(tmp_path):
        pass
    monkeypatch.delitem(EDITIONS, LATEST_EDITION)
    found = await verify(tmp_path / "market.db", None, None, silent)
    assert "needs a later wepex" in found.error


@pytest.mark.long
async def test_a_kept_sweep_keeps_its_runs_when_a_later_wepex_runs_them_again(tmp_path):
    shutil.copy(FORMATS / "release-1/sweep.jsonl", stored := tmp_path / "sweep.jsonl")
    before = stored.read_bytes()
    settings = "matching=continuous,tolerance", "opening_rounds=40", "rounds_per_hour=4"
    flags = [x for setting in settings for x in ("--set", setting)]
    scenario = KEPT["release-1/tolerance"].folder / "scenario"
    await wepex("sweep", scenario, *flags, "--no-benchmark", "--out", tmp_path)
    assert (stored.read_bytes().startswith(before), stored.read_bytes().count(b"\n")) == (True, 5)


async def test_the_first_releases_library_trades_before_and_after_an_amendment(tmp_path):
    async with ServerProcess(
        write_scenario(tmp_path / "scenario"), tmp_path / "market.db", "--set", "round_seconds=0.1"
    ) as server:
        tokens = [await server.token(x) for x in ("ann", "bob")]
        env = os.environ | {"PYTHONPATH": str(FORMATS / "release-1/client.zip")}
        program = await asyncio.create_subprocess_exec(
            *(sys.executable, FORMATS / "old_trader.py", server.url, *tokens),
            stdout=subprocess.PIPE,
            env=env,
        )
        try:
            async with asyncio.timeout(240):
                assert b"client.zip" in await program.stdout.readline()
                amendment = Amend("a", settings={"fee": 0.5}, grid=WEST)
                await give_order(server.url, await server.token("kim", "operator"), amendment)
                position, cash_usd, has_stopped = json.loads((await program.communicate())[0])
        finally:
            if program.returncode is None:
                program.kill()
        async with Client(server.url, tokens[1]) as bob:
            assert (position, has_stopped) == (3, False)
            assert cash_usd == pytest.approx(bob.trader.cash_usd) != 0
