"""No fault and no plug-in stops a market for good."""

import asyncio
import json
import logging

import pytest

from clients.client import Client
from clients.operator import OperatorClient, give_order
from exchange.core.accounts.invariants import InvariantError
from exchange.desk.desk import Desk
from exchange.journal.records import MarketFault
from exchange.protocol.messages import Refused
from exchange.protocol.operator_orders import Halt, Resume
from exchange.server.queries import Queries
from replay.io.errors import silent
from replay.records.verification import verify
from replay.scenario import plugins
from tests.support.scenarios import write_scenario
from tests.support.servers import ServerProcess, client, end_round, get, running

RULE = "def step(surplus_mw, last_step):\n    {}\n"
# A price rule's file is the one way to get a fault into a server's process.
FAULTY_ROUNDS = """
from exchange.core.forward.state import ForwardState
from exchange.core.accounts.invariants import InvariantError

def faulty(forward, match, reprice=ForwardState.reprice):
    if match and forward.open_bids.has_any("eve"):
        raise InvariantError("a kW is lost")
    reprice(forward, match=match)

ForwardState.reprice = faulty
"""


def fail(error):
    def failing(*arguments):
        raise error

    return failing


async def trade(live):
    async with client(live, "ann") as ann, client(live, "bob") as bob:
        await ann.confirm(ann.trader.sell("South", [10] * 3, limit=20))
        await bob.outcome(bob.trader.buy("South", [4] * 3))


async def run_into_a_fault(tmp_path):
    async with running(tmp_path) as live:
        await trade(live)
        await end_round(live, seconds=3600)


@pytest.mark.parametrize(
    ("place", "error", "told"),
    [
        ("exchange.core.market.check_closed_hour", InvariantError("a kW is lost"), "a kW is lost"),
        ("exchange.core.market.check_closed_hour", KeyError("ann"), "KeyError; the server's log"),
        (f"{Desk.__module__}.Desk.end_round", ValueError("ann"), "ValueError; the server's log"),
    ],
)
async def test_after_a_fault_the_market_comes_up_halted_and_says_why(
    tmp_path, monkeypatch, caplog, place, error, told
):
    with monkeypatch.context() as patch:
        patch.setattr(place, fail(error))
        with pytest.raises(MarketFault, match=told):
            await run_into_a_fault(tmp_path)
        async with running(tmp_path) as live, client(live, "bob") as bob:
            first = live.market.window.first
            await live.end_round(live.market.rules.gate_closure(first))
            assert (live.market.window.first, bob.trader.position("South")[0]) == (first, 4)
            with pytest.raises(Refused, match=f"on hold after a fault: {told}"):
                await bob.confirm(bob.trader.buy("South", 1))
            status, health = await get(live.url, "/healthz")
            assert (status, told in json.loads(health)["fault"]) == (200, True)
    assert f"The market is on hold after a fault: {told}" in caplog.text
    async with running(tmp_path) as live, client(live, "bob") as bob:
        await give_order(live.url, live.tokens.lend("op", "operator"), Resume("r"))
        await end_round(live, bob, seconds=3600)
        await bob.confirm(bob.trader.buy("South", 1))
        assert (live.market.window.first, live.is_on_hold) == (first + 1, False)
    assert (await verify(tmp_path / "market.db", None, None, silent)).ok


@pytest.mark.long
@pytest.mark.parametrize("store", ["sqlite", "nats"])
async def test_a_server_comes_back_on_hold_by_itself_and_lets_its_operator_in(
    tmp_path, request, store
):
    scenario, db = write_scenario(tmp_path / "scenario"), tmp_path / "market.db"
    (scenario / "rule.py").write_text(FAULTY_ROUNDS + RULE.format("return 1"))
    location = db if store == "sqlite" else request.getfixturevalue("nats").address(tmp_path)
    flags = "--set", "price_rule=rule.py:step", "--set", "round_seconds=0.1"
    async with ServerProcess(scenario, location, *flags, log=tmp_path / "log") as server:
        kim = await server.token("kim", "operator")
        async with Client(server.url, await server.token("ann")) as ann, asyncio.timeout(240):
            ticket = await ann.confirm(ann.trader.sell("South", 5, ann.market.hours[5], limit=900))
            async with Client(server.url, await server.token("eve")) as eve:
                eve.trader.buy("South", 1, eve.market.hours[5], limit=-20)
                while not ann.trader.is_halted:
                    await ann.next_round()
            assert "a kW is lost" in ann.trader.halts[0].reason
            await give_order(server.url, kim, Halt("h", participant="eve"))
            await give_order(server.url, kim, Resume("r"))
            while ann.trader.is_halted:
                await ann.next_round()
            await ann.confirm(ann.trader.buy("North", 1, ann.market.hours[5]))
            assert ticket.status == "open"
    assert (await verify(location, None, None, silent)).ok


async def test_a_fault_in_an_answer_ends_one_connection_and_holds_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(Queries, "answer", fail(KeyError()))
    async with running(tmp_path) as live:
        async with OperatorClient(live.url, live.tokens.lend("op", "operator")) as operator_client:
            with pytest.raises(ConnectionError, match="the exchange has failed"):
                await operator_client.rated_grid()
        await trade(live)
        assert not live.is_on_hold


async def falls_in_three_rounds(tmp_path, body):
    """How far a price with a surplus has fallen, and the alerts."""
    (write_scenario(tmp_path / "scenario") / "rule.py").write_text(RULE.format(body))
    async with running(tmp_path, "price_rule=rule.py:step", "sit_out=0") as live:
        async with Client(live.url, await live.tokens.issue("ann")) as ann:
            await ann.confirm(ann.trader.sell("South", 5, limit=-30))
            price = ann.market.prices("South")[0]
            for _ in range(3):
                await end_round(live, ann)
            fall = price - ann.market.prices("South")[0]
        return fall, live.monitor.alerts.in_order()


@pytest.mark.parametrize(
    ("body", "told"),
    [
        ("return {}[1]", "rule.py, line 2: KeyError"),
        ("raise SystemExit", "rule.py, line 2: SystemExit"),
        ("return -surplus_mw", "a size of zero or more"),
        ("while True: pass", "rule.py, line 2"),
    ],
)
async def test_a_price_rule_that_fails_gives_way_to_the_adaptive_one_with_an_alert(
    tmp_path, monkeypatch, caplog, body, told
):
    monkeypatch.setattr(plugins, "RULE_SECONDS", 0.2 if "while" in body else 60)
    caplog.set_level(logging.WARNING)
    fall, [alert] = await falls_in_three_rounds(tmp_path, body)
    assert (fall, alert.kind, told in str(alert)) == (0.75, "price_rule", True)
    assert told in caplog.text


async def test_a_market_verifies_and_restarts_whatever_becomes_of_its_rules_file(
    tmp_path, monkeypatch
):
    monkeypatch.setattr("sys.dont_write_bytecode", False)
    assert await falls_in_three_rounds(tmp_path, "return 2") == (6, [])
    assert (await falls_in_three_rounds(tmp_path, "return 1"))[0] == 3
    (tmp_path / "scenario/rule.py").unlink()
    assert (await verify(tmp_path / "market.db", None, None, silent)).ok
    async with running(tmp_path, "sit_out=0") as live:
        await end_round(live)
        assert "rule.py: there is no such Python file" in str(live.monitor.alerts.in_order()[0])
