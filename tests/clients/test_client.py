import asyncio
import math
from datetime import timedelta

import numpy as np
import pytest

from clients.bot import BotError
from clients.view import FeedGap
from tests.support.pit import Pit
from tests.support.servers import client, end_round, running
from wepex import Bot, Client, Energy, Refused, Transmission

pytestmark = pytest.mark.protocol


async def test_a_ticket_follows_its_bid(tmp_path):
    async with running(tmp_path) as live, client(live, "ann") as ann, client(live, "bob") as bob:
        ticket = await ann.confirm(ann.trader.sell("South", 10))
        assert (await bob.outcome(bob.trader.buy("South", 4))).status == "filled"
        await end_round(live, ann)
        assert (ticket.status, ticket.filled_mwh) == ("rejected", 4)
        assert (ann.market.prices("South")[0], ann.trader.open_bids) in [(29.75, []), (30, [])]


async def test_a_bid_carries_the_price_that_the_trader_saw(tmp_path):
    async with running(tmp_path, "sit_out=0") as live, client(live, "ann") as ann:
        await ann.confirm(ann.trader.buy("South", 1))
        await end_round(live, ann)
        legs = [Energy("sell", "South"), Energy("buy", "North"), Transmission("North", "South")]
        assert ann.trader.buy("South", [1, 1]).bid.price == [30.25, 30]
        assert ann.trader.bid(legs, 1).bid.price == 0.25


@pytest.mark.parametrize(
    ("zone", "mw", "terms", "field"),
    [
        ("South", math.nan, {}, "mw"),
        ("South", 1 / 3, {}, "mw"),
        ("South", 1, {"hour": 0}, "hour"),
        ("West", 1, {}, "legs[0].zone"),
        ("South", 1, {"limit": math.nan}, "price"),
        ("South", 1, {"limit": 30, "at_market": True}, "price"),
    ],
)
async def test_a_refusal_is_raised_with_its_field(tmp_path, zone, mw, terms, field):
    async with running(tmp_path) as live, client(live, "ann") as ann:
        with pytest.raises(Refused) as refusal:
            await ann.confirm(ann.trader.buy(zone, mw, **terms))
    assert refusal.value.field == field


async def test_a_bid_that_cannot_be_sent_fails_at_once_and_blocks_no_other(tmp_path):
    async with running(tmp_path) as live, client(live, "ann") as ann:
        with pytest.raises(TypeError):
            ann.trader.buy(object(), 1, at_market=True)
        ticket = await ann.confirm(ann.trader.buy("South", 1, all_or_none=np.True_))
        assert ann.trader.open_bids == [ticket]


async def test_a_wrong_token_is_refused(tmp_path):
    async with running(tmp_path) as live:
        with pytest.raises(Refused, match="token is not valid"):
            await Client(live.url, "guess").__aenter__()


async def test_a_wait_ends_with_an_error_when_the_server_stops(tmp_path):
    async with running(tmp_path) as live:
        ann = await client(live, "ann", reconnect_seconds=0.2).__aenter__()
    with pytest.raises(ConnectionError, match="ended"):
        await ann.next_round()
    await ann.__aexit__()


async def test_a_bid_made_just_before_leaving_is_still_sent(tmp_path):
    async with running(tmp_path) as live:
        async with client(live, "ann") as ann:
            ann.trader.sell("South", 10, limit=50)
        async with client(live, "ann") as ann:
            assert [ticket.bid.mw for ticket in ann.trader.open_bids] == [[10]]


async def test_all_of_a_participants_connections_see_its_fills(tmp_path):
    async with running(tmp_path) as live, client(live, "ann") as one, client(live, "ann") as two:
        await one.confirm(one.trader.bid([Transmission("North", "South")], 7))
        await end_round(live, two)
        assert (two.trader.position("North")[0], two.trader.position("South")[0]) == (-7, 7)


async def test_a_bot_that_raises_is_named_with_its_line(tmp_path):
    class Broken(Bot):
        def on_round(self, trader):
            trader.market.prices("West")

    async with running(tmp_path) as live, client(live, "ann") as ann:
        with pytest.raises(BotError, match=r"bot ann \(.*test_client.py, line \d+\).*North, South"):
            await asyncio.wait_for(ann.run(Broken()), 30)


def test_a_gap_in_the_feed_is_noticed():
    pit = Pit()
    view = pit.view
    pit.rounds(2)
    with pytest.raises(FeedGap):
        view.apply(pit.events[-1][1])


def test_prices_kept_from_an_earlier_round_do_not_change():
    pit = Pit()
    view = pit.view
    kept = view.prices("A")
    pit.buy("town", [1, 1])
    view.apply(pit.close()[-1])
    assert (kept[0], kept[1], view.prices("A")[0]) == (30, 30, 30.25)
    with pytest.raises(KeyError):
        view.index(view.first_hour - timedelta(hours=1))
