import math

import pytest

from iso.network.power_flow import dc_power_flow
from tests.support.matpower import TRIANGLE, bus, gen, line, small_case


def test_the_reference_bus_takes_the_imbalance(tmp_path):
    flow = dc_power_flow(small_case(tmp_path))
    assert flow.flows_mw == pytest.approx([10, 50, 40])
    assert flow.generation_mw == pytest.approx([60, 30, 0])


def test_a_distributed_slack_follows_output(tmp_path):
    flow = dc_power_flow(small_case(tmp_path, gen=[gen(1, 10), gen(2, 20)]), "distributed")
    assert flow.generation_mw == pytest.approx([30, 60, 0])


def test_a_shunt_is_load_and_a_tap_weakens_a_branch(tmp_path):
    buses, branches = [bus(1, 3), bus(2, 1, 80, shunt=10)], [line(1, 2), line(2, 1, tap=2)]
    flow = dc_power_flow(small_case(tmp_path, bus=buses, gen=[gen(1)], branch=branches))
    assert flow.flows_mw == pytest.approx([60, -30])


def test_a_phase_shifter_drives_power_around_a_loop(tmp_path):
    branches = [line(1, 2, shift=math.degrees(0.03)), line(1, 3), line(2, 3)]
    # 0.03 radians around 0.3 p.u. is 10 MW.
    assert dc_power_flow(small_case(tmp_path, branch=branches)).flows_mw == pytest.approx(
        [0, 60, 30]
    )


@pytest.mark.parametrize(
    ("units", "slack"),
    [([gen(3), gen(2), gen(1)], 0), ([gen(1, on=0), gen(3), gen(2)], 1), ([gen(3)], 2)],
)
def test_the_slack_is_a_reference_then_a_pv_then_any_bus_that_generates(tmp_path, units, slack):
    assert dc_power_flow(small_case(tmp_path, gen=units)).slack_buses.tolist() == [slack]


def test_each_island_has_its_own_slack_or_goes_dark(tmp_path):
    buses = [*TRIANGLE["bus"], bus(4, 2), bus(5, 1, 7), bus(6), bus(7, 1, 5), bus(8, 4, 99)]
    branches = [*TRIANGLE["branch"], line(4, 5), line(6, 7, shift=5), line(6, 7), line(3, 8)]
    units = [*TRIANGLE["gen"], gen(4), gen(8, 50)]
    flow = dc_power_flow(small_case(tmp_path, bus=buses, gen=units, branch=branches))
    assert flow.flows_mw == pytest.approx([10, 50, 40, 7, 0, 0, 0])
    assert flow.generation_mw[flow.slack_buses] == pytest.approx([60, 7])
    assert flow.unserved_mw == pytest.approx([0, 0, 0, 0, 0, 0, 5, 0])
