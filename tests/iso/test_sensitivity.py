import numpy as np
import pytest

from iso.network.case import NetworkError
from iso.network.sensitivity import Sensitivity
from tests.iso.networks import Bus, line, network


def transfer(buses, branches, source, sink, outaged=()):
    sensitivity = Sensitivity(network(buses, branches), outaged)
    zones = sensitivity.network.zone_order
    factors = sensitivity.terms(sensitivity.paths) @ sensitivity.factors
    return factors[:, zones.index(source)] - factors[:, zones.index(sink)]


NODES = [Bus(name, name) for name in "123"]
LOOP = [line("12"), line("13"), line("23")]


def test_a_third_of_the_power_goes_the_long_way_round_an_even_triangle():
    assert transfer(NODES, LOOP, "1", "3") == pytest.approx([1 / 3, 2 / 3, 1 / 3])


def test_factors_do_not_depend_on_the_order_of_buses():
    assert transfer(NODES[::-1], LOOP, "1", "3") == pytest.approx([1 / 3, 2 / 3, 1 / 3])


def test_a_tap_scales_the_reactance():
    branches = [line("12", tap=2.0), line("12", path="other")]
    assert transfer(NODES[:2], branches, "1", "2") == pytest.approx([1 / 3, 2 / 3])


def test_the_branches_of_one_path_add_up():
    assert transfer(NODES[:2], [line("12"), line("12", 0.3)], "1", "2") == pytest.approx([1])


def test_a_zones_injection_is_spread_by_weight():
    buses = [Bus("1", "A", 3), Bus("2", "A", 1), Bus("3", "B")]
    assert transfer(buses, [line("12"), line("23")], "A", "B") == pytest.approx([0.75, 1])


def test_a_zone_with_no_weight_spreads_evenly():
    buses = [Bus("1", "A", 0), Bus("2", "A", 0), Bus("3", "B")]
    assert transfer(buses, [line("12"), line("23")], "A", "B") == pytest.approx([0.5, 1])


def test_each_island_has_its_own_factors():
    islands = Sensitivity(network([Bus(n, n) for n in "1234"], [line("12"), line("34")]))
    assert islands.islands == (0, 0, 2, 2)
    assert islands.factors == pytest.approx(np.array([[0, -1, 0, 0], [0, 0, 0, -1]]))


def test_a_zone_cannot_span_islands():
    with pytest.raises(NetworkError, match="zone A has buses that no branches connect"):
        Sensitivity(network([Bus("1", "A"), Bus("2", "A")], []))


def test_reactances_that_cancel_are_reported():
    with pytest.raises(NetworkError, match="cancel"):
        transfer(NODES[:2], [line("12", 0.1), line("12", -0.1)], "1", "2")


def test_an_outage_sends_everything_the_other_way():
    assert transfer(NODES, LOOP, "1", "3", outaged=[1]) == pytest.approx([1, 0, 1])


def test_outages_that_part_two_zones_leave_one_link_with_a_limit_of_zero():
    parted = Sensitivity(network(NODES, LOOP), outaged=[1, 2])
    link = parted.grid(parted.paths).paths[-1]
    assert (link.name, link.limit_kw, link.reverse_limit_kw) == ("13 out", 0, 0)
    assert link.factors_ppm == (0, 0, -1_000_000)


def test_a_bus_cut_off_from_its_zone_takes_no_share_of_it():
    buses = [Bus("1", "A", 1), Bus("2", "A", 3), Bus("3", "B")]
    assert transfer(buses, [line("12"), line("23")], "A", "B", [0]) == pytest.approx([0, 1])


def test_new_zones_make_paths_of_the_rated_branches_between_them():
    whole = network([Bus(n, "A") for n in "123"], [line("12", path=None), line("23", path=None)])
    split = whole.rezoned({"3": "B"})
    assert (split.zone_order, [path.name for path in split.paths]) == (("A", "B"), ["23"])
