"""Backtests, against a linear programme and sums that are worked out here."""

import asyncio
import json
import random
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import wepex
from tests.replay.sweep.project import wepex as command
from tests.support.scenarios import ROOT
from tests.support.servers import client, end_round, running
from wepex import Bot, InputError, Planner, Plant

START = datetime(2026, 7, 20, tzinfo=UTC)


def table(*prices, freq="h"):
    return pd.DataFrame({"A": prices}, pd.date_range(START, periods=len(prices), freq=freq))


def daily_prices(hours, seed):
    rng = random.Random(seed)
    return [round(45 + 30 * np.sin(i * np.pi / 12) + rng.gauss(0, 6), 2) for i in range(hours)]


def best_battery_usd(prices, mw, mwh, efficiency):
    """It starts empty. The variables are each hour's charge, and then its discharge."""
    so_far = np.tril(np.ones((len(prices),) * 2))
    level = np.hstack([efficiency * so_far, -so_far])
    limits = np.repeat([mwh, 0], len(prices))
    costs = np.concatenate([prices, np.negative(prices)])
    return -linprog(costs, np.vstack([level, -level]), limits, bounds=(0, mw)).fun


class Buyer(Bot):
    def __init__(self, **terms):
        self.terms, self.seen = terms, []

    def on_round(self, trader):
        if not self.seen:
            trader.buy("A", [1, 2, 3], **self.terms)
        self.seen.append((trader.market.first_hour, trader.market.prices("A"), trader.profit_usd))


@pytest.mark.parametrize(("hours", "mw"), [(48, 0.005), (240, 50)])
def test_a_planned_battery_earns_what_a_linear_programme_gives(hours, mw):
    prices = daily_prices(hours, seed=hours)
    battery = Plant("Store", "A", mw, storage_mwh=4 * mw, efficiency=0.8)
    figures = wepex.backtest(table(*prices), Planner(battery), settings={"fee": 0}).figures
    best_usd = best_battery_usd(prices, mw, 4 * mw, 0.8)
    assert figures["profit_usd"]["Planner"] == pytest.approx(best_usd, rel=0.01, abs=0.01)
    assert (figures["unrunnable_hours"], figures["sees_final_prices"]) == (0, True)


def test_a_planned_unit_runs_through_a_dip_that_costs_less_than_a_start():
    unit = Plant("Unit", "A", 100, price=30, min_mw=40, start_cost=1000)
    prices = [10] * 8 + [60, 60, 25, 60] + [10] * 12
    result = wepex.backtest(table(*prices), Planner(unit), settings={"fee": 0})
    assert result.table("schedules").mw.tolist() == [0] * 8 + [100, 100, 40, 100] + [0] * 12
    assert result.figures["profit_usd"] == {"Planner": 3 * 100 * 30 - 40 * 5 - 1000}


@pytest.mark.parametrize(
    ("terms", "usd"),
    [({}, 10 - 40 + 9000), ({"all_or_none": True}, 10 - 40 + 9000), ({"limit": 15}, 10 - 40)],
)
def test_a_live_bid_fills_at_the_tables_price_and_pays_the_fee(terms, usd):
    result = wepex.backtest(table(10, -20, 3000), Buyer(**terms), settings={"fee": 0.5})
    mwh = 3 if "limit" in terms else 6
    assert (result.figures["profit_usd"], result.figures["bought_mwh"]) == (
        {"Buyer": -usd - 0.5 * mwh},
        mwh,
    )
    assert "could see the final price" in repr(result)
    assert "states no running costs" in result._repr_html_()


def test_an_open_position_counts_at_the_posted_price():
    wepex.backtest(table(10, 20, 30), bot := Buyer(), settings={"fee": 0.5})
    assert bot.seen[2][2] == -6 * 0.5


def test_forecast_errors_hide_later_prices_and_cannot_be_traded_on():
    bot, prices = Buyer(at_market=True), [50] * 168
    result = wepex.backtest(table(*prices), bot, forecast_error=0.1, settings={"fee": 0})
    assert (result.figures["profit_usd"], result.figures["sees_final_prices"]) == (
        {"Buyer": -300},
        False,
    )
    assert {x[0] for _, x, _ in bot.seen} == {50}
    day_ahead = {hour: x[24] for hour, x, _ in bot.seen if hour < START + timedelta(days=6)}
    assert np.std([*day_ahead.values()]) == pytest.approx(5, rel=0.3)


def test_no_spread_between_zones_is_free():
    class Carrier(Bot):
        def on_round(self, trader):
            legs = wepex.Energy("buy", "A"), wepex.Transmission("A", "B"), wepex.Energy("sell", "B")
            trader.bid(legs, 1)

    assert wepex.backtest(table(10).assign(B=90), Carrier()).figures["profit_usd"] == {"Carrier": 0}


def test_quarter_hours_give_their_hours_mean():
    result = wepex.backtest(table(*range(12), freq="15min"), Buyer())
    assert result.table("schedules").price.tolist() == [1.5, 5.5, 9.5]


@pytest.mark.parametrize(
    ("prices", "given", "complaint"),
    [
        (table(1, None, 3), {}, "^prices.csv, line 3, column A: is empty"),
        (table(1, 2, 3, 4).drop(START + timedelta(hours=2)), {}, "no price .* 2026-07-20T02:00"),
        (pd.concat([table(1, 2)] * 2), {}, "appears twice"),
        (table(1, 2).tz_localize(None), {}, "could be in any time zone"),
        (table(1), {"settings": {"real_time": True}}, "a backtest takes only fee"),
        (table(1), {"forecast_error": 20}, "is a share"),
        ("nowhere.csv", {}, "nowhere.csv: No such file"),
    ],
)
def test_bad_input_names_its_cause(prices, given, complaint):
    with pytest.raises(InputError, match=complaint):
        wepex.backtest(prices, Buyer(), **given)


def test_the_command_runs_the_example_battery_at_any_size(tmp_path):
    table(*([10] * 12 + [50] * 12) * 2).rename_axis("hour").to_csv(file := tmp_path / "p.csv")
    bot = f"{ROOT / 'examples/battery.py'} zone=A efficiency=1"
    for mw in (0.005, 50):
        given = "--set", f"Battery.mw={mw}", "--set", f"Battery.mwh={4 * mw}", "--set", "fee=0"
        figures = json.loads(command("backtest", file, "--bot", bot, *given, "--json").stdout)
        assert figures["profit_usd"]["Battery"] == pytest.approx(2 * 4 * mw * 40)


async def test_a_recorded_market_gives_its_prices_round_by_round(tmp_path):
    class Watcher(Bot):
        def __init__(self):
            self.seen = []

        def on_round(self, trader):
            if not self.seen:
                trader.sell("South", 2, limit=31)
            self.seen.append(trader.market.prices("South")[0])

    async with running(tmp_path) as live, client(live, "ann") as ann:
        posted = [30.0]
        await ann.confirm(ann.trader.buy("South", 5, limit=32))
        for _ in range(12):
            await end_round(live, ann, seconds=60)
            posted.append(ann.market.prices("South")[0])
        await end_round(live, ann, seconds=3600)

    def backtests():
        command("export", tmp_path / "market.db", "--posted", tmp_path / "posted.csv")
        for file in ("market.db", "posted.csv"):
            result = wepex.backtest(tmp_path / file, bot := Watcher())
            assert list(dict.fromkeys(bot.seen)) == list(dict.fromkeys(posted))
            price = next(x for x in posted if x >= 31)
            assert result.figures["profit_usd"] == {"Watcher": pytest.approx(2 * (price - 0.01))}
            assert not result.figures["sees_final_prices"]

    await asyncio.to_thread(backtests)
