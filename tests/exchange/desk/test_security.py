import numpy as np
import pytest

from exchange.protocol.operator_orders import Derate
from iso.network.conditions import Conditions, GridModel
from iso.network.sensitivity import Sensitivity
from replay.io.errors import InputError
from replay.scenario.load import load_scenario
from tests.iso.networks import Bus, line, network
from tests.support.desk import NETWORK, OperatedPit
from tests.support.scenarios import TWO_ZONES, write_scenario


def most_mw(pit, source, sink):
    pit.transmit("ann", source, sink, 10_000)
    pit.rounds()
    return pit.position("ann", sink)


def test_n_minus_1_holds_a_transfer_to_what_the_last_line_could_carry(tmp_path):
    """Intact, two thirds take the 120 MW line. With the other way round lost, all of it does."""
    assert most_mw(OperatedPit(tmp_path), "A", "C") == pytest.approx(180, abs=0.002)
    assert most_mw(OperatedPit(tmp_path, "security=n-1"), "A", "C") == 150


def test_a_derating_lowers_the_emergency_limit_in_proportion(tmp_path):
    pit = OperatedPit(tmp_path, "security=n-1")
    pit.order(Derate("d", "AC", 0.5))
    assert most_mw(pit, "A", "C") == 75


@pytest.mark.parametrize("seed", range(5))
def test_what_the_posted_limits_allow_survives_every_outage(seed):
    """The check solves each outage afresh, with no distribution factors."""
    random = np.random.default_rng(seed)
    buses = [Bus(name, "AABBCD"[i], random.random()) for i, name in enumerate("123456")]
    ends = ["12", "23", "34", "45", "56", "61", "14", "25", "36"]
    mesh = network(buses, [line(x, random.uniform(0.05, 0.5)) for x in ends], 100, 1.2)
    grid = GridModel(None, mesh, "all").grid(Conditions())
    assert len(ends) < len(grid.paths) < len(ends) ** 2

    exports = random.normal(size=(4, 200))
    exports -= exports.mean(axis=0)
    loading = grid.directed_factors_ppm() / 1e6 @ exports / grid.directed_limits_kw()[:, None]
    exports /= 1000 * loading.max(axis=0)
    after = [abs(Sensitivity(mesh, [k]).factors @ exports).max(axis=0) / 120 for k in range(9)]
    intact = abs(Sensitivity(mesh).factors @ exports).max(axis=0) / 100
    # No more than one, or it is insecure; and no less, or capacity is wasted.
    assert np.max([intact, *after], axis=0) == pytest.approx(1, abs=1e-4)


def test_an_interface_limits_the_sum_of_its_branches(tmp_path):
    paths = NETWORK["paths.csv"] + "\nInto C,90,"
    pit = OperatedPit(tmp_path, paths=paths, interfaces="path,branch\nInto C,13\nInto C,23")
    assert most_mw(pit, "B", "C") == 90


def test_a_nomogram_limits_a_weighted_sum_of_paths(tmp_path):
    """From A to C, 2/3 + 0.5 x -1/3 is a half."""
    paths = NETWORK["paths.csv"] + "\nN,40,"
    pit = OperatedPit(tmp_path, paths=paths, interfaces="path,of_path,weight\nN,AC,\nN,BC,-0.5")
    assert most_mw(pit, "A", "C") == 80


def test_a_nomogram_needs_no_network(tmp_path):
    tables = {
        "paths": "path,limit_mw\nTie,100\nN,10",
        "interfaces": "path,of_path,weight\nN,Tie,0.25",
    }
    assert most_mw(OperatedPit(tmp_path, files=TWO_ZONES, **tables), "North", "South") == 40


@pytest.mark.parametrize(
    ("interfaces", "complaint"),
    [
        ("path,branch\nAC,12", "line 2, column path: AC already has branches"),
        ("path,branch\nN,14", "line 2, column branch: '14' is unknown"),
        ("path,branch\nN,12\nN,12", "line 3, column branch: 12 is already part of N"),
        ("path,branch,of_path\nN,12,AB", "line 2, column branch: give either"),
        ("path,branch,weight\nN,12,50", "line 2, column weight: 50 is more than 10"),
    ],
)
def test_a_faulty_interface_is_named(tmp_path, interfaces, complaint):
    paths = NETWORK["paths.csv"] + "\nN,40,"
    with pytest.raises(InputError, match=complaint):
        load_scenario(write_scenario(tmp_path, NETWORK, paths=paths, interfaces=interfaces))
