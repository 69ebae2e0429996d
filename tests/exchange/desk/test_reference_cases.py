import numpy as np
import pytest

from exchange.protocol.operator_orders import Derate, Outage
from exchange.protocol.requests import Schedule
from iso.schedule import Reference
from replay.io.errors import InputError
from replay.scenario.load import load_scenario
from tests.support.desk import NETWORK, OperatedPit
from tests.support.pit import hour
from tests.support.scenarios import TWO_ZONES, simulate, write_scenario

# One line of 0.05 p.u. resistance, so 100 MW lose 5 MW in the DC approximation.
RADIAL = TWO_ZONES | {
    "factors.csv": None,
    "costs.csv": None,
    "buses.csv": "bus,zone\nn,North\ns,South",
    "branches.csv": "branch,from_bus,to_bus,resistance,reactance,path\nns,n,s,0.05,0.1,Tie",
    "resources.csv": """
        resource,type,zone,mw,price
        Coal,generator,North,300,19.1
        Town,load,South,100,
        """,
    "paths.csv": "path,limit_mw\nTie,1000",
}
# Half of zone A's weight is at bus 2, but all of its generation is at bus 1.
LOPSIDED = {
    "toml": NETWORK["scenario.toml"].replace('"B", ', ""),
    "buses": "bus,zone,weight,load_mw\n1,A,1,\n2,A,1,\n3,C,1,200\n4,C,0,",
    "paths": "path,limit_mw\nAB,500\nAC,100\nBC,500",
    "resources": NETWORK["resources.csv"].replace("Gas,generator,B,400,30.1,2", ""),
}


def test_scaled_multipliers_make_the_plant_generate_the_losses(tmp_path):
    _, score = simulate(write_scenario(tmp_path, RADIAL), "losses=scaled", "loss_model=dc")
    figures = score.figures()
    assert score.schedules_mw["Coal", "North"] == pytest.approx([105] * 24, abs=0.002)
    assert (figures["losses_mwh"], figures["allocated_losses_mwh"]) == pytest.approx((120, 120))
    assert score.prices("South") == pytest.approx([19.1 * 1.05] * 24, abs=0.5)


def test_full_marginal_losses_charge_twice_the_losses(tmp_path):
    pit = OperatedPit(tmp_path, "losses=marginal", "loss_model=dc", files=RADIAL)
    assert set(pit.view.meter_multipliers("North", "n")) == {0.9}
    with pytest.raises(KeyError, match="no bus 'm'"):
        pit.view.meter_multipliers("North", "m")
    assert (pit.series("losses_mw", "system"), pit.series("losses_approximate", "system")) == (5, 1)


def test_a_coordinators_own_load_bears_losses_at_its_zones_multiplier(tmp_path):
    pit = OperatedPit(tmp_path, "losses=marginal", "loss_model=dc", files=RADIAL)
    pit.register("WORKS", 9, "load", "North", "sc")
    pit.submit("sc", Schedule("s", hour(0), {"North": [18]}, {"North": [9], "South": [9]}))
    assert [x.losses_kw for x in pit.close().injections] == [2000, 0]


def test_where_the_ac_flow_has_no_solution_it_says_so_and_approximates(tmp_path, caplog):
    branches = RADIAL["branches.csv"].replace("0.1,", "2,")
    pit = OperatedPit(tmp_path, "losses=scaled", files=RADIAL, branches=branches)
    assert (pit.series("losses_mw", "system"), pit.series("losses_approximate", "system")) == (5, 1)
    assert caplog.text.count("did not converge") == 1


def test_without_loop_flow_a_lopsided_zone_overloads_the_real_line(tmp_path):
    _, score = simulate(write_scenario(tmp_path, NETWORK, **LOPSIDED), "days=1")
    assert set(score.schedules_mw["Coal", "A"]) == {200}


def test_with_loop_flow_the_market_settles_on_what_the_real_line_can_carry(tmp_path):
    """Two thirds of what bus 1 sends take the 100 MW line."""
    folder = write_scenario(tmp_path, NETWORK, **LOPSIDED)
    settings = "days=1", "opening_rounds=300", "loop_flow=true", "refresh_share=0.001"
    _, score = simulate(folder, *settings)
    assert score.schedules_mw["Coal", "A"] == pytest.approx([150] * 24, rel=0.01)


def test_a_phase_shifters_flow_is_taken_off_the_limit(tmp_path):
    """A shift of 0.09 rad drives 0.09 / 0.3 p.u. round the triangle, against its branch."""
    branches = "branch,from_bus,to_bus,reactance,shift_degrees,path\n"
    branches += f"12,1,2,0.1,{np.degrees(0.09)},AB\n13,1,3,0.1,,AC\n23,2,3,0.1,,BC\n34,3,4,0.1,,"
    pit = OperatedPit(tmp_path, "loop_flow=true", branches=branches)
    limits = [pit.series(f"path_{name}_mw", "AC") for name in ("limit", "reverse_limit")]
    assert (pit.series("path_loop_flow_mw", "AC"), limits) == (30, [90, 150])
    pit.order(Derate("d", "AC", mw=25))
    pit.rounds()
    assert pit.series("path_limit_mw", "AC") == 0.2 * 25


def test_a_reference_case_is_refreshed_by_an_outage_and_not_by_the_clock(tmp_path):
    pit = OperatedPit(tmp_path, "losses=scaled")
    pit.rounds(60)
    posted, before = [], pit.view.series("losses_mw", "system")
    apply, pit.apply = pit.apply, lambda command: (posted.append(command), apply(command))
    pit.rounds(40)
    pit.order(Outage("o", "13", hour=hour(1), hours=1))
    pit.rounds()
    assert [command.hour for command in posted if isinstance(command, Reference)] == [hour(1)]
    assert pit.view.series("losses_mw", "system")[1] > 1.3 * before[1]


def test_losses_need_a_network_and_a_bus_for_each_plant(tmp_path):
    with pytest.raises(InputError, match=r"need buses\.csv and branches\.csv"):
        load_scenario(write_scenario(tmp_path / "one"), ["losses=scaled"])
    resources = NETWORK["resources.csv"].replace("60.1,4", "60.1,")
    with pytest.raises(InputError, match="line 4, column bus: losses and loop flow need a bus"):
        load_scenario(write_scenario(tmp_path, NETWORK, resources=resources), ["losses=scaled"])


def test_a_huge_trade_within_a_zone_adds_no_losses(tmp_path):
    pit = OperatedPit(tmp_path, "losses=scaled", "loss_model=dc", files=RADIAL)
    pit.sell("ann", 100_000, "North")
    pit.buy("Town", 100_000, "North")
    pit.rounds(60)
    assert pit.series("losses_mw", "system") <= 5
