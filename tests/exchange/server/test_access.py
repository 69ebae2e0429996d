"""Roles, tokens, and that nobody sees or touches what is another's."""

import json
import logging
import ssl
from datetime import UTC, datetime
from typing import get_args

import pytest
import trustme
from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed, InvalidStatus

from clients.client import Client
from exchange.protocol.codec import Inbound
from replay.scenario.load import load_scenario
from tests.support.requests import EXAMPLES, prepared
from tests.support.scenarios import write_scenario
from tests.support.servers import ask, bid, heard, raw, running, stored_bytes
from wepex.host.live import open_exchange

pytestmark = pytest.mark.protocol

ROLES = "trader", "operator", "observer"
OF_GAS = [kind for kind, (roles, x) in EXAMPLES.items() if "trader" in roles and "Gas" in str(x)]
RESERVE = {"product": "service", "side": "sell", "service": "spinning", "resource": "Gas"}


async def answers(live, socket, request):
    await socket.send(json.dumps(request))
    return await heard(live, socket)


def test_there_is_an_example_of_every_request():
    assert {x.__struct_config__.tag for x in get_args(Inbound)} == {"hello", *EXAMPLES}


@pytest.mark.parametrize("kind", EXAMPLES)
async def test_every_command_as_every_role(tmp_path, kind):
    allowed, request = EXAMPLES[kind]
    async with prepared(tmp_path) as live:
        # The name is that of the resource's owner, so that the role alone decides.
        for role in sorted(ROLES, key=lambda x: x in allowed):
            before = live.market.state_hash(), live.engine.head
            async with raw(live, "Gas", role) as socket:
                said = await answers(live, socket, request)
            codes = [x["code"] for x in said if x["type"] == "error"]
            assert (bool(said), codes) == (True, [] if role in allowed else ["forbidden"]), role
            if role not in allowed:
                assert (live.market.state_hash(), live.engine.head) == before


@pytest.mark.parametrize(
    "request_",
    [
        *(EXAMPLES[kind][1] for kind in [*OF_GAS, "withdraw"]),
        bid(legs=[RESERVE], hour="2026-07-20T06:00:00Z", curve=[{"price": 40}]),
    ],
    ids=lambda x: x["type"],
)
async def test_every_command_on_another_participants_data(tmp_path, request_):
    async with prepared(tmp_path) as live, raw(live, "eve") as eve, raw(live, "Gas") as owner:
        before = live.market.state_hash()
        [refusal] = await answers(live, eve, request_)
        assert (refusal["type"], live.market.state_hash()) == ("error", before)
        assert await heard(live, owner) == []
        assert "error" not in [x["type"] for x in await answers(live, owner, request_)]


@pytest.mark.parametrize("role", ["trader", "observer"])
async def test_nothing_that_others_are_sent_names_a_participant(tmp_path, role):
    def private(messages):
        return [
            x for x in ("Gas", "Town", "Coal", "resting", "lasting") if x in json.dumps(messages)
        ]

    legs, hour = [{"product": "energy", "side": "sell", "zone": "South"}], "2026-07-20T02:00:00Z"
    async with (
        prepared(tmp_path) as live,
        raw(live, "eve", role) as eve,
        raw(live, "Gas") as gas,
        raw(live, "Town") as town,
    ):
        await ask(gas, bid("lasting", hour="2026-07-20T20:00:00Z"))
        await ask(gas, bid(legs=legs, hour=hour))
        await ask(town, bid(hour=hour))
        await live.catch_up(datetime(2026, 7, 20, 5, 10, tzinfo=UTC))
        asked = [
            {"type": "get_statements", "id": "s", "hour": hour},
            {"type": "get_missed", "id": "m", "seq": 0},
            {"type": "withdraw_all", "id": "w"},
        ]
        seen = eve.greeting + [x for request in asked for x in await answers(live, eve, request)]
        async with raw(live, "eve", role) as later:
            seen += later.greeting + await answers(live, later, asked[1])
        assert private(seen) == []
        assert [x.id for x in live.market.account("Gas").open_bids] == ["lasting"]
        await heard(live, gas)
        assert private(await answers(live, gas, asked[0])) == ["Gas"]


async def test_a_token_is_stored_hashed_and_is_never_logged(tmp_path, caplog):
    caplog.set_level(logging.DEBUG)
    # The test's own end of the socket logs its frames.
    quiet = logging.Logger("quiet", logging.CRITICAL)
    async with running(tmp_path) as live:
        token = await live.tokens.issue("ann")
        hello = {"type": "hello", "protocol": 1, "token": token}
        for first in (hello, hello | {"protocol": 9}, hello | {"token": f"{token}x"}):
            async with raw(live, logger=quiet) as socket:
                assert token not in str(await ask(socket, first))
        async with Client(live.url, token) as ann:
            await ann.confirm(ann.trader.buy("South", 1))
        with pytest.raises(InvalidStatus, match="400"):
            await connect(f"{live.url}/?token={token}", proxy=None, logger=quiet)
        await live.revocation.check()
        stored = stored_bytes(tmp_path)
    assert ("ann signed in" in caplog.text, token[6:30] in caplog.text) == (True, False)
    assert token[6:30].encode() not in stored


@pytest.mark.parametrize("change", ["revoke", "issue"])
async def test_a_token_that_is_revoked_or_replaced_ends_its_connections(tmp_path, change):
    async with running(tmp_path) as live, raw(live, "bob") as bob:
        token = await live.tokens.issue("ann")
        async with Client(live.url, token) as ann:
            await getattr(live.tokens, change)("ann")
            with pytest.raises(ConnectionError, match="not valid"):
                await ann.next_round()
        assert (await ask(bob, bid()))["type"] == "accepted"


async def test_a_page_of_another_site_connects_only_if_it_is_named(tmp_path):
    async with running(tmp_path) as live:
        await live.listen(origins=["https://desk.example.org"])
        for origin in (live.url.replace("ws", "http"), "https://desk.example.org"):
            async with raw(live, "ann", origin=origin) as socket:
                assert socket.greeting[0]["type"] == "welcome"
        for origin in ("https://other.example.org", "null", "http://127.0.0.1:1"):
            with pytest.raises(InvalidStatus, match="403"):
                await connect(live.url, origin=origin, proxy=None)


@pytest.mark.one_process
async def test_tls_serves_those_who_trust_its_certificate(tmp_path, monkeypatch):
    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "authority.pem")
    scenario = load_scenario(write_scenario(tmp_path / "scenario"))
    async with open_exchange(scenario, tmp_path / "market.db", "fast") as live:
        await live.listen(tls=context)
        token = await live.tokens.issue("ann")
        for url, reason in ((live.url, "certificate"), (live.url.replace("wss", "ws"), "127")):
            with pytest.raises(ConnectionError, match=reason):
                await Client(url, token).__aenter__()
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "authority.pem"))
        async with Client(live.url, token) as ann:
            assert (await ann.confirm(ann.trader.buy("South", 1))).status == "open"
        assert len(await live.start_bots()) == 5


async def test_a_second_hello_cannot_change_who_a_connection_is(tmp_path):
    async with running(tmp_path) as live:
        async with raw(live, "ann") as ann:
            hello = {"type": "hello", "protocol": 1, "token": live.tokens.lend("op", "operator")}
            assert (await ask(ann, hello))["code"] == "malformed"
            assert (await ask(ann, EXAMPLES["halt"][1]))["code"] == "forbidden"
        async with raw(live, "op", "operator", {"withdraw_on_disconnect": True}) as op:
            assert op.greeting[0]["code"] == "forbidden"
            with pytest.raises(ConnectionClosed):
                await op.recv()
