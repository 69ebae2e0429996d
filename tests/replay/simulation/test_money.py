"""Who gets what. In the two-zone scenario the tie is full, and the zones close near $20 and $35."""

import pytest

from replay.scenario.load import load_scenario
from replay.simulation.money import PricedDispatch
from tests.replay.simulation.test_commitment import TOWN
from tests.support.scenarios import TWO_ZONES, simulate, write_scenario


def test_a_new_market_shares_its_surplus_much_as_a_central_one_does(tmp_path):
    figures = simulate(write_scenario(tmp_path), "opening_rounds=300")[1].figures()
    bill_usd, rent_usd = 24 * 250 * 35.1, 24 * 100 * (35.1 - 20.1)
    # Gas makes $10 on its first 100 MW, and Wind's 20.5 MW cost nothing.
    profit_usd = 24 * (100 * 10 + 20.5 * 35.1)
    central = [figures[f"central_{x}_usd"] for x in ("loads_bill", "plants_profit", "rent")]
    assert central == pytest.approx([bill_usd, profit_usd, rent_usd])
    assert figures["loads_bill_usd"] == pytest.approx(bill_usd, rel=0.05)
    assert 0.6 < figures["rent_usd"] / rent_usd < 1.05
    assert figures["closing_rent_usd"] == pytest.approx(rent_usd, rel=0.02)


def test_a_unit_that_runs_at_a_loss_has_lost_that_and_what_it_could_have_made(tmp_path):
    folder = write_scenario(tmp_path, TOWN)
    simulation, score = simulate(folder)
    prices = [{"A": 60 if hour < 3 else 20} for hour in range(24)]
    output_mw = score.output_mw | {"Mid": score.output_mw["Mid"] * 0}
    output_mw["Mid"][17:21] = 70
    dispatch = PricedDispatch(load_scenario(folder), simulation.schedules, prices, output_mw)
    # It pays for a start and four hours of no-load. Being on in the first hours takes no start.
    assert dispatch.lost_profit_usd()["Mid"] == pytest.approx(2500 + 400 + 3 * (100 * 40 - 100))


@pytest.mark.parametrize("name", ["Wind", "Town"])
def test_the_seed_draws_the_weather(tmp_path, name):
    resources = """
        resource,type,zone,mw,shape,forecast_error,week_ahead_error
        Wind,renewable,South,100,half,0.2,0.2
        Town,load,South,250,half,0.2,0.2
        """
    folder = write_scenario(
        tmp_path, resources=resources, costs=None, shapes="period,half\nJul,0.5"
    )
    scenario = load_scenario(folder)
    first = scenario.settings.hours.start

    def seen(seed):
        resource = scenario.by_name[name].in_weather(seed)
        return resource.actuals(first)[0], resource.forecast(first, 168)[-1]

    assert seen(1) == seen(1)
    assert all(a != b for a, b in zip(seen(1), seen(2), strict=True))


def test_a_markets_draws_depend_on_costs_that_no_other_bot_knows(tmp_path):
    dearer = TWO_ZONES["costs.csv"].replace("35.1", "35.2")
    one, other = (
        load_scenario(write_scenario(tmp_path / x, costs=costs))
        for x, costs in (("a", TWO_ZONES["costs.csv"]), ("b", dearer))
    )
    assert one.market_seed(1) == one.market_seed(1) != other.market_seed(1) != other.market_seed(2)
