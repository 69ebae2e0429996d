"""The least-cost dispatch holds the reserves that the ISO had."""

from collections import defaultdict
from functools import partial

import pytest

from exchange.protocol.real_time import Procured, Reserve
from replay.simulation.benchmark import least_cost
from tests.support.scenarios import one_zone_toml, simulate, write_scenario

HEAD = "resource,type,zone,mw,price,min_mw,no_load_cost,ramp_mw_per_min,start_minutes,services\n"
NONE = partial(Reserve, 0, 0, 0, 0, 0)
SERVICES = "regulation_up", "regulation_down", "spinning", "non_spinning", "replacement"


def run(folder, rows, **required_mw):
    needs = [f"{x},system,{required_mw.get(x, 0)}" for x in SERVICES]
    files = {
        "scenario.toml": one_zone_toml("benchmark_gap_pct = 0", "rounds_per_hour = 4"),
        "resources.csv": HEAD + "\n".join(rows),
        "services.csv": "\n".join(["service,region,mw", *needs]),
    }
    return simulate(write_scenario(folder, files), "real_time=true")


TOWN = "Town,load,A,100,,,,,,"
COAL = "Coal,generator,A,110,10,20,0,{},60,spinning replacement regulation_down"
GAS = "Gas,generator,A,100,30,20,50,{},{},spinning replacement regulation_down"


@pytest.mark.parametrize(
    ("rows", "required_mw", "hourly_usd"),
    [
        # Coal's spare 10 MW are enough.
        ([COAL.format(5), GAS.format(5, 30)], {"spinning": 10}, 1000),
        # They are not, so Gas runs at its minimum load.
        ([COAL.format(5), GAS.format(5, 30)], {"spinning": 40}, 800 + 600 + 50),
        # Coal has the room, but cannot ramp that far in ten minutes.
        ([COAL.format(0.5), GAS.format(5, 30)], {"spinning": 10}, 800 + 600 + 50),
        # Gas can start within the hour, and so need not run.
        ([COAL.format(5), GAS.format(5, 30)], {"replacement": 40}, 1000),
        ([COAL.format(5), GAS.format(5, 90)], {"replacement": 40}, 800 + 600 + 50),
        # Coal can come down by 50 MW in ten minutes, and Gas must be able to give the other 5.
        ([COAL.format(5), GAS.format(5, 30)], {"regulation_down": 55}, 750 + 750 + 50),
    ],
)
def test_the_least_cost_includes_what_reserves_cost(tmp_path, rows, required_mw, hourly_usd):
    simulation, score = run(tmp_path, [TOWN, *rows])
    held = {f"{x}:system": Reserve(required_mw.get(x, 0), 0, 0, 0, 0) for x in SERVICES}
    procured = [Procured(x.hour, defaultdict(NONE, held)) for x in simulation.schedules]
    best = least_cost(score._scenario, simulation.schedules, procured=procured)
    assert best.cost_usd == pytest.approx(24 * hourly_usd)


def test_the_market_starts_a_unit_for_a_reserve_as_the_benchmark_does(tmp_path):
    figures = run(tmp_path, [TOWN, COAL.format(5), GAS.format(5, 30)], spinning=40)[1].figures()
    assert (figures["reserve_shortfall_mwh"], figures["unserved_mwh"]) == (0, 0)
    costs = figures["production_cost_usd"], figures["least_cost_usd"]
    assert costs == pytest.approx((24 * 1450, 24 * 1450), rel=0.01)


def test_load_is_served_before_a_reserve_is_held(tmp_path):
    rows = [TOWN, "Coal,generator,A,110,10,20,0,5,60,spinning"]
    figures = run(tmp_path, rows, spinning=40)[1].figures()
    assert figures["unserved_mwh"] == 0
    assert figures["reserve_shortfall_mwh"] == pytest.approx(24 * 30, abs=1)
    assert figures["least_cost_usd"] == pytest.approx(24 * 1000)
