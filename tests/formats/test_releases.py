"""What a release stored opens whole, and gives the outcomes and the state hash that it had."""

import json

import pytest

from clients.client import Client
from exchange.protocol.quotas import Quotas
from replay.live import open_exchange
from replay.progress import silent
from replay.resuming import resume
from replay.stores import open_store
from replay.verification import verify
from tests.formats.kept import KEPT
from tests.servers import on_nats, wepex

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
