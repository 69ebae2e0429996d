"""Worked examples from Cazalet and Ellis (1996) and Stoft (1996), traded through the market."""

import pytest

from tests.support.pit import TRIANGLE, Pit
from tests.support.scenarios import ROOT, TWO_ZONES, simulate, write_scenario
from wepex import Bot, Transmission

STOFT_TOML = TWO_ZONES["scenario.toml"].replace("= 100", "= 400")


def test_the_market_posts_and_charges_the_proposals_3_2_mills():
    pit = Pit(TRIANGLE, fee=0)
    pit.market._parts.forward.prices.paths[:3, 0] = [200, 0, 600]
    pit.market._parts.forward.prices.price_transmission()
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
    for prices, expected in zip(map(score.prices, "123"), (20, 40, 30), strict=True):
        assert prices == pytest.approx(expected, abs=0.25)
    assert score.schedules_mw["G1", "1"] == pytest.approx(600, abs=0.5)
    assert score.schedules_mw["G2", "2"] == pytest.approx(300, abs=0.5)
    assert score.figures()["least_cost_usd"] == pytest.approx(24 * (600 * 20 + 300 * 40), abs=1)


def test_in_stofts_example_6_the_cheaper_generator_runs_and_the_contract_still_pays():
    simulation, score = simulate(ROOT / "examples/stoft-6")
    assert score.schedules_mw["G1B", "1"] == pytest.approx(100, abs=0.5)
    assert score.schedules_mw["G1A", "1"] == pytest.approx(0, abs=0.5)
    assert score.prices("1") == pytest.approx(10, abs=0.25)
    assert simulation.bot_sessions["G1A"].trader.cash_usd / (24 * 100) == pytest.approx(
        12, abs=0.25
    )


def stofts_example_7(folder, losses):
    """The line's flow and losses in MW, and what a MWh earns at each end.

    Supply is 2P - 7 GW at bus 1 and 2P - 10 GW at bus 2, in steps of a cent. On 1,000 MVA, a
    resistance of 0.05 gives his loss equation; the reactance keeps reactive flow small.
    """
    steps = [(unit, mw + 10) for unit in (1, 2) for mw in range(9000, 12_000, 20)]
    offsets = {1: 7000, 2: 10_000}
    costs = [f"G{unit},{mw + 10},{(mw + offsets[unit]) / 2000}" for unit, mw in steps]
    files = {
        "scenario.toml": 'format = 1\nzones = ["All"]\nstart = 2026-07-20\ndays = 1',
        "buses.csv": "bus,zone,voltage_pu\n1,All,1\n2,All,1",
        "branches.csv": "branch,from_bus,to_bus,resistance,reactance\nLine,1,2,0.05,0.3",
        "resources.csv": """
            resource,type,zone,mw,bus
            G1,generator,All,12000,1
            G2,generator,All,12000,2
            L1,load,All,10000,1
            L2,load,All,10950,2
            """,
        "costs.csv": "\n".join(["resource,up_to_mw,price", *costs]),
    }
    settings = "tick=0.01", "fee=0", "horizon_hours=24", "base_mva=1000", "refresh_share=0.0005"
    simulation, score = simulate(write_scenario(folder, files), *settings, f"losses={losses}")
    one, two = (score.schedules_mw[unit, "All"].mean() for unit in ("G1", "G2"))
    lost_mw = score.figures()["losses_mwh"] / 24
    # Full marginal rates call for more than is lost, and the plants back down pro rata.
    flow_mw = one * (20_950 + lost_mw) / (one + two) - 10_000
    multipliers = simulation.closed[-1].series["bus_meter_multiplier"]
    return flow_mw, lost_mw, [score.prices("All")[-1] * multipliers[bus] for bus in "12"]


def test_in_stofts_example_7_scaled_losses_raise_the_flow_by_35_percent(tmp_path):
    flow_mw, lost_mw, prices = stofts_example_7(tmp_path, "marginal")
    assert (flow_mw, lost_mw) == pytest.approx((1000, 50), rel=0.03)
    assert prices == pytest.approx([9, 10], abs=0.03)
    scaled_flow_mw, scaled_lost_mw, prices = stofts_example_7(tmp_path, "scaled")
    assert scaled_flow_mw / flow_mw == pytest.approx(1.35, abs=0.02)
    assert scaled_lost_mw / lost_mw == pytest.approx(1.83, abs=0.06)
    assert prices[0] == pytest.approx(9.18, abs=0.02)
