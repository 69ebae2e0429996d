"""Worked examples from Cazalet and Ellis (1996) and Stoft (1996), traded through the market."""

import pytest

from tests.pit import TRIANGLE, Pit
from tests.scenarios import ROOT, TWO_ZONES, simulate, write_scenario
from wepex import Bot, Transmission

STOFT_TOML = TWO_ZONES["scenario.toml"].replace("= 100", "= 400")


def test_the_market_posts_and_charges_the_proposals_3_2_mills():
    pit = Pit(TRIANGLE, fee=0)
    pit.market.floor.prices.paths[:3, 0] = [200, 0, 600]
    pit.market.floor.reprice()
    pit.transmit("trader", "A", "B", 10)
    pit.rounds()
    assert (pit.fills("trader")[0].price, pit.account("trader").cash_usd) == ([3.2], -32)


class Bilateral(Bot):
    """Stoft's BX: G2 in the east serves L2 in the west, 100 MW, outside the exchange."""

    def on_round(self, trader):
        trader.keep_bidding([Transmission("South", "North")], 100 - trader.position("North"))


@pytest.fixture
def example_1(tmp_path):
    resources = """
        resource,type,zone,mw,price
        G1,generator,North,1000,20
        G0,generator,South,1000,30
        L1,load,South,200,
        """
    return write_scenario(tmp_path, toml=STOFT_TOML, resources=resources, costs=None)


G2_COST = 100 * 20


def test_stofts_example_1_costs_6000_because_counterflows_net(example_1):
    simulation, score = simulate(example_1, extra_bots={"BX": Bilateral()})
    assert score.figures()["production_cost_usd"] / 24 + G2_COST == 6000
    assert set(score.schedules_mw["G1", "North"]) == {200}
    assert set(score.schedules_mw["BX", "South"]) == {100}
    assert {hour.series["path_flow_mw"]["Tie"] for hour in simulation.closed} == {100}


def test_stofts_example_1_would_cost_7000_if_the_exchange_saw_no_counterflow(example_1):
    _, score = simulate(example_1)
    assert score.figures()["production_cost_usd"] / 24 + G2_COST == pytest.approx(7000, abs=5)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_stofts_example_5a_reaches_his_prices_and_dispatch(seed):
    _, score = simulate(ROOT / "examples/stoft-5a", seed=seed)
    for prices, expected in zip(score.prices, (20, 40, 30), strict=True):
        assert prices == pytest.approx(expected, abs=0.25)
    assert score.schedules_mw["G1", "1"] == pytest.approx(600, abs=0.5)
    assert score.schedules_mw["G2", "2"] == pytest.approx(300, abs=0.5)
    assert score.figures()["least_cost_usd"] == pytest.approx(24 * (600 * 20 + 300 * 40), abs=1)
