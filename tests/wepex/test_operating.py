"""A server process, as an operator runs it."""

import asyncio
import json
import resource

import pytest
import trustme
from prometheus_client.parser import text_string_to_metric_families

from clients.client import Client
from exchange.protocol.messages import Refused
from replay.io.errors import InputError, silent
from replay.records.verification import verify
from tests.support.scenarios import write_scenario
from tests.support.servers import ServerProcess, ask, bid, get, raw, running, wepex
from wepex.cli.operating import server_setting


async def test_an_operators_day_over_tls(tmp_path, monkeypatch):
    authority, db = trustme.CA(), tmp_path / "market.db"
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "pem")
    authority.cert_pem.write_to_path(tmp_path / "authority")
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "authority"))
    flags = "--tls-cert", tmp_path / "pem", "--quota", "open_bids=1"
    async with ServerProcess(write_scenario(tmp_path / "scenario"), db, *flags) as server:
        token, kim = await wepex("token", "ann", "--db", db), await server.token("kim", "operator")
        async with Client(server.url, token, reconnect_seconds=0) as ann:
            await ann.confirm(ann.trader.buy("South", 1, ann.market.hours[3], limit=5))
            with pytest.raises(Refused, match="1 open bids"):
                await ann.confirm(ann.trader.buy("South", 1))
            await wepex("order", "halt", "--reason", "storm", "--url", server.url, WEPEX_TOKEN=kim)
            await ann.next_round()
            assert ann.trader.is_halted
            copy = json.loads(await wepex("backup", db, tmp_path / "copy.db", "--json"))
            server.process.terminate()
            with pytest.raises(ConnectionError, match="the exchange is stopping"):  # noqa: PT012
                while True:
                    await ann.next_round()
        assert await server.process.wait() == 0
    verified, audit = await asyncio.gather(
        wepex("verify", db, "--expect", copy["journal_hash"]), wepex("audit", db)
    )
    assert "Every record is in its place" in verified
    assert ",kim,halt," in audit
    log = server.log.read_text()
    assert [x in log for x in ("kim orders", "Saved a checkpoint", token, kim)] == [1, 1, 0, 0]


async def test_a_full_disk_stops_trading_and_loses_nothing_that_was_acknowledged(tmp_path):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, 300_000))

    scenario, db, tickets = write_scenario(tmp_path / "scenario"), tmp_path / "market.db", []
    async with ServerProcess(scenario, db, preexec_fn=small_disk) as server:
        async with Client(server.url, await server.token("ann"), reconnect_seconds=0) as ann:
            with pytest.raises(ConnectionError, match="the exchange has failed"):  # noqa: PT012
                for _ in range(1000):
                    tickets.append(ann.trader.buy("South", 1, ann.market.hours[3], limit=5))
                    await ann.confirm(tickets[-1])
        assert await server.process.wait() == 1
    assert server.log.read_text().endswith("all that was acknowledged is on disk\n")
    assert (await verify(db, None, None, silent)).ok
    async with running(tmp_path, clock="wall") as live:
        kept = [x.id for x in live.market.account("ann").open_bids]
    assert kept == [x.bid.id for x in tickets[:-1]] != []


async def test_health_and_metrics(tmp_path):
    async with running(tmp_path) as live, raw(live, "ann") as ann:
        for request in (bid(), bid(), bid(mw=1), "{"):
            await ask(ann, request)
        (status, health), (_, text) = [await get(live.url, x) for x in ("/healthz", "/metrics")]
        live.engine._last_round_at -= 60
        assert [(await get(live.url, x))[0] for x in ("/healthz", "/other")] == [503, 404]
    assert (status, json.loads(health)["ok"], "ann" in text) == (200, True, False)
    found = {
        (x.name.removeprefix("wepex_"), *x.labels.values()): x.value
        for family in text_string_to_metric_families(text)
        for x in family.samples
    }
    ones = [("accepted_total",), ("repeated_total",), ("open_bids",), ("connections", "trader")]
    ones += [("refused_total", "duplicate_id"), ("refused_total", "malformed")]
    assert [found[x] for x in ones] == [1] * 6


@pytest.mark.parametrize(
    ("read", "given", "complaint"),
    [
        (server_setting.read_quotas, ["open_bid=5"], "--quota open_bid=5: .*open_bids"),
        (server_setting.read_quotas, ["open_bids=0"], "--quota open_bids=0: "),
        (server_setting.read_origin, "example.org", "like https://example.org"),
    ],
)
def test_a_bad_flag_is_named(read, given, complaint):
    with pytest.raises(InputError, match=complaint):
        read(given)
