import numpy as np
import pytest

from exchange.protocol.messages import Refused
from exchange.protocol.requests import Step
from tests.support.servers import client, end_round, running

SETTINGS = ("real_time=true", "horizon_hours=2")


async def test_one_plant_buys_back_what_another_sells(tmp_path):
    async with running(tmp_path, *SETTINGS, services="service,mw\nspinning,30") as live:
        await end_round(live)
        async with client(live, "Gas") as gas, client(live, "Coal") as coal:
            first, second = gas.trader.facilities["Gas"], coal.trader.facilities["Coal"]
            await gas.confirm(first.sell("spinning", [30, 30], curve=25))
            await end_round(live, gas, coal)
            await gas.confirm(first.buy_back("spinning", 10))
            await coal.confirm(
                second.sell("spinning", np.array([50, 50]), curve=20, at_market=True)
            )
            await end_round(live, gas, coal)
            assert [list(x.sold_mw("spinning")) for x in (first, second)] == [[20, 30], [10, 0]]


async def test_a_new_connection_gets_what_is_left_of_a_dispatch_curve(tmp_path):
    async with running(tmp_path, *SETTINGS, services="service,mw\nspinning,30") as live:
        await end_round(live)
        async with client(live, "Gas") as gas:
            curve = [Step(20, 25), Step(28)]
            await gas.confirm(
                gas.trader.facilities["Gas"].sell("spinning", 50, curve=curve, limit=0)
            )
        await end_round(live)
        async with client(live, "Gas") as gas:
            assert gas.trader.open_bids[0].bid.curve == [Step([20], [0]), Step([28], [20])]


async def test_a_request_that_is_no_bid_is_done_or_refused(tmp_path):
    async with running(tmp_path, *SETTINGS) as live:
        await end_round(live)
        async with client(live, "Gas") as gas:
            plant = gas.trader.facilities["Gas"]
            assert (await gas.outcome(plant.declare([150, 150]))).status == "done"
            with pytest.raises(Refused, match=r"available_mw\[0\]: must be a number from 0 to 200"):
                await gas.outcome(plant.declare(201))
