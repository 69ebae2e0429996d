import asyncio
from functools import partial

import pytest

from clients.bot import BotError
from clients.client import Client
from replay.io.errors import InputError
from tests.support.servers import client, running
from wepex import Bot
from wepex.cli.trading.remote import trade
from wepex.host.live import open_exchange


class Visitor(Bot):
    def __init__(self):
        self.traders = asyncio.Queue()

    def on_round(self, trader):
        self.traders.put_nowait(trader)


async def test_a_bot_starts_anew_after_an_outage_that_the_client_gives_up_on(tmp_path, monkeypatch):
    monkeypatch.setattr("wepex.cli.trading.remote.Client", partial(Client, reconnect_seconds=0))
    monkeypatch.setattr("wepex.cli.trading.remote._FIRST_PAUSE_SECONDS", 0.01)
    bot = Visitor()
    async with asyncio.timeout(60):
        async with running(tmp_path) as live:
            trading = asyncio.create_task(
                trade(lambda: bot, live.url, await live.tokens.issue("ann"))
            )
            first = await bot.traders.get()
        async with open_exchange(live.scenario, tmp_path / "market.db", "fast") as again:
            await again.listen(port=int(live.url.rpartition(":")[2]))
            second = await bot.traders.get()
            trading.cancel()
            await asyncio.wait([trading])
    assert (second.name, second is first) == ("ann", False)


async def test_a_resources_bot_needs_that_resources_token(tmp_path):
    async with running(tmp_path) as live:
        with pytest.raises(InputError, match="is for ann, and this bot must trade as Coal"):
            await trade(Visitor, live.url, live.tokens.lend("ann"), "Coal")


async def test_a_bot_that_fails_ends_the_command_and_leaves_no_bid(tmp_path):
    class Offline(Bot):
        def on_round(self, trader):
            trader.sell("South", 5, limit=900)
            raise ConnectionError("its own data feed")

    async with running(tmp_path) as live:
        with pytest.raises(BotError, match="its own data feed"):
            await trade(Offline, live.url, live.tokens.lend("ann"))
        async with client(live, "ann") as ann:
            assert ann.trader.open_bids == []
