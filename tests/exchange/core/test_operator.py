from datetime import UTC, datetime, timedelta

import pytest

from clients.operator import give_order, overview
from exchange.protocol.messages import Refused
from exchange.protocol.operator_orders import Derate, Grant
from replay.io.errors import InputError
from tests.support.scenarios import write_scenario
from tests.support.servers import ask, client, end_round, raw, running

pytestmark = pytest.mark.protocol


async def test_an_order_reaches_traders_and_outlasts_a_restart(tmp_path):
    async with running(tmp_path) as live, client(live, "ann") as ann:
        token = await live.tokens.issue("op", "operator")
        await ann.confirm(ticket := ann.trader.buy_right("North", "South", 40, hours=48))
        await end_round(live, ann)
        await give_order(live.url, token, Derate("storm", "Tie", mw=25))
        await end_round(live, ann, seconds=3600)
        assert (ticket.status, ticket.receipt.hours) == ("filled", 48)
        assert set(ann.market.series("path_limit_mw", "Tie")) == {25}
        assert set(ann.trader.position("South")) == {40}
        state_hash = live.market.state_hash()
    async with running(tmp_path) as live:
        assert live.market.state_hash() == state_hash
        seen = await overview(live.url, token)
        assert ([x.id for x in seen.orders], seen.rights[0].participant) == (["storm"], "ann")
        await end_round(live, seconds=3600)
        assert live.market._parts.forward.schedules.limits_kw[0, -1] == 25_000


async def test_refusals_by_the_desk_and_by_the_core_both_reach_the_operator(tmp_path):
    async with running(tmp_path) as live:
        token = live.tokens.lend("op", "operator")
        with pytest.raises(Refused, match="path: 'Tye' is unknown"):
            await give_order(live.url, token, Derate("d", "Tye", 0.5))
        grant = Grant("g", "contract", "ann", "North", "South", 101, hours=1)
        await live.tokens.issue("Ann")
        with pytest.raises(Refused, match="participant: 'ann' has no trader's token; did you mean"):
            await give_order(live.url, token, grant)
        await live.tokens.issue("ann")
        with pytest.raises(Refused, match=r"mw: the path Tie leaves room for 100\.000 MW"):
            await give_order(live.url, token, grant)


async def test_a_trader_can_neither_give_nor_see_orders(tmp_path):
    async with running(tmp_path) as live, raw(live, "ann") as ann:
        await give_order(live.url, live.tokens.lend("op", "operator"), Derate("d", "Tie", 0.5))
        assert (await ask(ann, {"type": "cancel", "id": "d"}))["code"] == "forbidden"
        assert (live.market.account("ann").orders, list(live.market.status.orders)) == ([], ["d"])


async def test_a_scenarios_order_is_given_once_across_restarts(tmp_path, caplog):
    grant = "order,kind,participant,from,to,mw,hours\ngrant,physical,ann,North,South,10,99"
    write_scenario(tmp_path / "scenario", orders=grant)
    for _ in range(2):
        async with running(tmp_path) as live:
            await end_round(live)
            assert live.market.account("ann").positions_mw["South"][0] == 10
    assert caplog.text == ""


async def test_a_database_is_not_resumed_under_other_grid_settings(tmp_path):
    async with running(tmp_path):
        pass
    with pytest.raises(InputError, match=r"refresh_share = 0\.01, not 0\.5"):
        async with running(tmp_path, "refresh_share=0.5"):
            pass


async def test_after_downtime_a_scenarios_order_covers_the_hours_that_it_would_have(tmp_path):
    orders = "order,announced,path,mw,hours\nderate,2026-07-21T10:00Z,Tie,5,48"
    write_scenario(tmp_path / "scenario", orders=orders)
    async with running(tmp_path) as live:
        await live.catch_up(live.market.time + timedelta(hours=40))
        assert live.market.status.orders["row 2"].hour == datetime(2026, 7, 21, 11, tzinfo=UTC)


async def test_coordinators_trade_and_are_refused_through_the_client(tmp_path):
    async with running(tmp_path) as live, client(live, "ann") as ann, client(live, "bob") as bob:
        ann.trader.trade_with("bob", "sell", "North", [5, 6])
        ticket = await bob.outcome(bob.trader.trade_with("ann", "buy", "North", [5, 6]))
        assert (ticket.filled_mwh, list(bob.trader.position("North")[:3])) == (11, [5, 6, 0])
        with pytest.raises(Refused, match="to: there is no zone 'X'"):
            await ann.confirm(ann.trader.buy_right("North", "X", 1, 48.0))
