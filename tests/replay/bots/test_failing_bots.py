"""A bot that fails is dismissed, and the others trade on."""

import asyncio
import contextlib
import linecache
import signal
import sys
import time

import pytest

from replay.bots.scenario_bots import scenario_bots
from replay.scenario.load import load_scenario
from replay.simulation.simulation import Simulation
from tests.support.scenarios import write_scenario
from tests.support.servers import end_round, running
from wepex import Bot


class Failing(Bot):
    """Leaves a bid far from the price in its first round, and calls `fail` in its second."""

    def __init__(self, fail):
        self._fail = fail

    def on_round(self, trader):
        if trader.open_bids:
            self._fail(trader)
        else:
            trader.sell("South", 5, trader.market.hours[-1], limit=900)


class Stubborn(Failing):
    def on_error(self, trader, error):
        trader.buy("South", 0)  # here


def raises(trader):
    trader.buy("South", 50, at_market=True)
    trader.market.prices("West")  # here


def exits(trader):
    sys.exit(3)  # here


def spins(trader):
    while True: pass  # here  # noqa: E701  # fmt: skip


def sleeps(trader):
    time.sleep(3600)  # here


def swallows_and_returns(trader):
    with contextlib.suppress(BaseException):
        time.sleep(3600)  # here


def swallows_for_ever(trader):
    while True:
        try:
            time.sleep(3600)  # here
        except:  # here  # noqa: E722
            continue  # here


def floods(trader):
    while True:
        trader.buy("South", 1, at_market=True)  # here


@pytest.fixture(autouse=True)
def _low_limits(monkeypatch):
    monkeypatch.setattr("clients.bot._MAX_REQUESTS", 50)
    monkeypatch.setattr("clients.bot._MAX_FOLLOW_UPS", 50)


def simulated(tmp_path, bot, seconds=0.1):
    pace = "opening_rounds=20", "rounds_per_hour=1", "horizon_hours=48"
    scenario = load_scenario(write_scenario(tmp_path), pace)
    simulation = Simulation(scenario, scenario_bots(scenario) | {"x": bot}, 1, bot_seconds=seconds)
    simulation.run()
    return simulation


@pytest.mark.parametrize(
    ("bot", "reason"),
    [
        (Failing(raises), "no zone 'West'"),
        (Failing(exits), "SystemExit(3)"),
        (Failing(spins), "did not return within 0.1 s"),
        (Failing(sleeps), "did not return"),
        (Failing(swallows_and_returns), "did not return"),
        (Failing(swallows_for_ever), "did not return"),
        (Failing(floods), "bids without end"),
        (Stubborn(lambda trader: trader.buy("South", 0)), "bids without end"),
    ],
)
def test_a_failing_bot_is_named_and_leaves_nothing_behind(tmp_path, caplog, bot, reason):
    simulation = simulated(tmp_path, bot)
    [failure] = simulation.failed_bots
    assert (failure.participant, failure.file) == ("x", __file__)
    assert "# here" in linecache.getline(__file__, failure.line)
    assert reason in failure.reason
    assert str(failure) in caplog.text
    account = simulation.market.account("x")
    assert (account.open_bids, account.fills) == ([], 0)
    assert {x.participant: x.kw for x in simulation.schedules[23].injections}["Town"] == -250_000
    assert signal.getitimer(signal.ITIMER_REAL) == (0, 0)


def test_legs_that_are_no_legs_do_not_reach_the_core(tmp_path):
    [failure] = simulated(tmp_path, Failing(lambda x: x.bid(["South"], 1, limit=3))).failed_bots
    assert (failure.file, "a leg is an Energy" in failure.reason) == (__file__, True)


def test_a_bot_that_fails_to_list_its_resources_is_dismissed(tmp_path):
    class Vague(Bot):
        def resources(self, market):
            return [market.zones[9]]

    assert "IndexError" in simulated(tmp_path, Vague()).failed_bots[0].reason


def test_follow_ups_up_to_the_limit_in_every_round_are_let_be(tmp_path):
    class Busy(Bot):
        def on_round(self, trader):
            self.left = 50
            trader.buy("South", 0)

        def on_error(self, trader, error):
            if self.left:
                self.left -= 1
                trader.buy("South", 0)

    simulation = simulated(tmp_path, Busy(), seconds=0)
    assert (simulation.failed_bots, len(simulation.closed)) == ([], 24)


def test_ctrl_c_in_a_bot_still_stops_the_run(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        simulated(tmp_path, Failing(lambda trader: signal.default_int_handler(2, None)))


LIVE_BOTS = """
import time
from wepex import Bot, Resource

class Sleeper(Bot):
    def resources(self, market):
        return [Resource("Mill", "generator", "South", 5)]

    def on_round(self, trader):
        if trader.open_bids:
            time.sleep(3600)
        trader.sell("South", 5, limit=900)

class Mule(Bot):
    def on_round(self, trader):
        trader.sell("South", 5, limit=900)
        trader.buy("South", 0)

    def on_error(self, trader, error):
        trader.buy("South", 0)
"""


async def test_a_server_dismisses_its_failing_bots_and_serves_on(tmp_path):
    (tmp_path / "mine.py").write_text(LIVE_BOTS)
    async with running(tmp_path, bots="bot\n../mine.py:Sleeper\n../mine.py:Mule") as live:
        bots = await live.start_bots(0.1)
        async with asyncio.timeout(60):
            while len(live.failed_bots) < 2 or any(x.trader.open_bids for x in bots[-2:]):
                await end_round(live, *bots)
        assert {x.participant: x.line for x in live.failed_bots} == {"Sleeper": 11, "Mule": 20}
        assert [live.market.account(x).open_bids for x in ("Sleeper", "Mule")] == [[], []]
        assert live.market.status.resources["Mill"].participant == "Sleeper"
