import json
import re

import numpy as np
import pytest

from iso.network import Branch, Bus, Network, NetworkError
from iso.sensitivity import zonal_factors


def line(ends, reactance=0.1, **more):
    return Branch(ends, ends[0], ends[1], reactance, **{"path": ends} | more)


def transfer(buses, branches, source, sink):
    zones = sorted({bus.zone for bus in buses})
    paths = list(dict.fromkeys(branch.path for branch in branches))
    factors = zonal_factors(Network(tuple(buses), tuple(branches)), zones, paths).factors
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
    network = Network(tuple(Bus(n, n) for n in "1234"), (line("12"), line("34")))
    factors, islands = zonal_factors(network, "1234", ["12", "34"])
    assert islands == (0, 0, 2, 2)
    assert factors == pytest.approx(np.array([[0, -1, 0, 0], [0, 0, 0, -1]]))


def test_a_zone_cannot_span_islands():
    network = Network((Bus("1", "A"), Bus("2", "A")), ())
    with pytest.raises(NetworkError, match="zone A has buses that no branches connect"):
        zonal_factors(network, ["A"], [])


def test_reactances_that_cancel_are_reported():
    with pytest.raises(NetworkError, match="cancel"):
        transfer(NODES[:2], [line("12", 0.1), line("12", -0.1)], "1", "2")


def test_factors_match_pypowers_on_the_73_bus_system(data):
    case = (data / "rts-gmlc/FormattedData/MATPOWER/RTS_GMLC.m").read_text()
    rows = re.search(r"mpc\.branch = \[(.*?)\]", case, re.DOTALL)[1].strip().splitlines()
    branches = [
        Branch(str(i), c[0], c[1], float(c[3]), float(c[8]) or 1.0, str(i))
        for i, c in enumerate(map(str.split, rows))
    ]
    buses = [Bus(n, n) for n in {end for b in branches for end in (b.from_bus, b.to_bus)}]
    reference = data / "matpower/expected/RTS_GMLC.json"
    if not reference.exists():
        pytest.skip(f"no {reference}")
    expected = json.loads(reference.read_text())["ptdf"]
    assert len(expected) > 5
    for entry in expected:
        factors = transfer(buses, branches, str(entry["source_bus"]), str(entry["sink_bus"]))
        assert factors[entry["branch"] - 1] == pytest.approx(entry["ptdf"], abs=1e-6)
