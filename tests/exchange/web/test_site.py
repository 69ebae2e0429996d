"""The server's HTTP side, the queries behind the page, and other languages' way in."""

import asyncio
import json
import os
import shutil
from datetime import timedelta
from subprocess import PIPE

import jsonschema
import pytest

from exchange.protocol.base.hours import hour_name
from exchange.server import http, queries
from exchange.web.asyncapi import asyncapi_document
from tests.support.requests import EXAMPLES, prepared
from tests.support.scenarios import ROOT
from tests.support.servers import ask, bid, client, end_round, get, heard, raw, running


async def node(*words, given=b"", **env):
    if not shutil.which("node") or not (ROOT / "tests/js/node_modules").is_dir():
        pytest.skip("needs Node.js, and the packages that `make test` installs with npm")
    pipes = {"stdin": PIPE, "stdout": PIPE, "stderr": PIPE}
    run = await asyncio.create_subprocess_exec(
        "node", *words, cwd=ROOT, env=os.environ | env, **pipes
    )
    said, complaint = await run.communicate(given)
    assert run.returncode == 0, complaint
    return said.decode()


async def test_the_asyncapi_document_passes_its_parser(tmp_path):
    async with running(tmp_path) as live:
        _, text = await get(live.url, "/asyncapi.json")
    count = len(json.loads(text)["components"]["messages"])
    found = json.loads(await node("tests/js/validate.js", given=text.encode()))
    assert (found, count > len(EXAMPLES)) == ({"messages": count, "complaints": []}, True)


async def test_real_traffic_fits_the_asyncapi_document(tmp_path):
    document = asyncapi_document("")

    def check(message):
        payload = document["components"]["messages"][message["type"]]["payload"]
        jsonschema.Draft7Validator(payload | {"components": document["components"]}).validate(
            message
        )

    async with (
        prepared(tmp_path) as live,
        raw(live, "Gas") as gas,
        raw(live, "op", "operator") as op,
    ):
        for kind, (roles, request) in EXAMPLES.items():
            check(request)
            await (gas if "trader" in roles else op).send(json.dumps(request | {"id": kind}))
        seen = gas.greeting + op.greeting + await heard(live, gas) + await heard(live, op)
        await end_round(live, seconds=2 * 3600)
        seen += await heard(live, gas)
    for message in seen:
        check(message)
    assert len({x["type"] for x in seen}) >= 20
    with pytest.raises(jsonschema.ValidationError):
        check(bid(mw="ten"))


async def test_the_javascript_client_trades(tmp_path):
    async def keep_time():
        while True:
            await asyncio.sleep(0.05)
            await end_round(live)

    async with running(tmp_path) as live, client(live, "bob") as bob:
        sale = await bob.confirm(bob.trader.sell("South", 5, bob.market.hours[2], at_market=True))
        clock, token = asyncio.create_task(keep_time()), await live.tokens.issue("ann")
        words = "--experimental-websocket", "examples/trade.mjs", live.url, "South", "5"
        said = await node(*words, WEPEX_TOKEN=token)
        clock.cancel()
        assert f"bought 5 MWh at ${(await bob.outcome(sale)).fills[0].price[0]:.2f}" in said


async def test_only_the_pages_own_files_are_served(tmp_path, monkeypatch):
    monkeypatch.setattr(http, "_BYTES_AT_ONCE", 1e6)
    monkeypatch.setattr(http, "_BYTES_PER_SECOND", 1)
    async with running(tmp_path) as live:
        assert await get(live.url, "/guest") == (200, '{"token":null}')
        paths = "/", "/app.js", "/../files.py", "/%2e%2e/files.py", "/views", "/plotly.min.js"
        statuses = [(await get(live.url, x))[0] for x in (*paths, "/", "/healthz")]
    assert statuses == [200, 200, 404, 404, 404, 200, 503, 200]


async def test_a_history_has_the_prices_that_were_posted(tmp_path, monkeypatch):
    monkeypatch.setattr(queries, "_MOST_FRAMES", 12)
    async with running(tmp_path) as live, client(live, "ann") as ann:
        hour = ann.market.hours[5]
        posted = {hour_name(ann.market.time): 30}
        await ann.confirm(ann.trader.buy("South", 7, hour, at_market=True))
        for _ in range(30):
            await end_round(live, ann, seconds=300)
            posted[hour_name(ann.market.time)] = ann.market.prices("South")[ann.market.index(hour)]
        query = {"type": "get_history", "id": "h", "zone": "South", "hour": hour_name(hour)}
        async with raw(live, "eye", "observer") as eye:
            found = await ask(eye, query)
            wrong = [{"zone": "East"}, {"hour": hour_name(hour - timedelta(hours=5))}]
            codes = [(await ask(eye, query | x))["code"] for x in wrong]
    assert found["price"] == [posted[time] for time in found["times"]]
    assert (found["price"][0], found["price"][-1]) == (30, max(posted.values()))
    assert (len(found["price"]) <= 12, set(found["surplus_mw"][1:])) == (True, {-7})
    assert codes == ["unknown_zone", "hour_closed"]
