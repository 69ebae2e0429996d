import numpy as np
import pytest

from iso.dispatch.nodal import nodal_dispatch
from iso.network.case import NetworkError, PiecewiseCost, PolynomialCost
from replay.io.matpower import read_case
from tests.iso.triangle import triangle
from tests.support.studies import case_and_expected

UNRATED = {"rating_mw": [np.inf] * 3}


def test_stofts_example_5a_has_three_prices():
    dispatch = nodal_dispatch(triangle())
    assert dispatch.prices == pytest.approx([20, 40, 30])
    assert dispatch.output_mw == pytest.approx([600, 300])
    assert dispatch.flows_mw == pytest.approx([100, 500, 400])
    assert dispatch.cost_usd_per_h == pytest.approx(24_000)
    # Stoft's congestion charge of $3,000 is the rating times its price.
    assert dispatch.branch_prices == pytest.approx([30, 0, 0])


def test_a_branch_that_binds_in_reverse_has_a_negative_price():
    case = triangle(branches={"from_bus": [1, 0, 1], "to_bus": [0, 2, 2]})
    assert nodal_dispatch(case).branch_prices == pytest.approx([-30, 0, 0])


def test_quadratic_costs_meet_at_equal_marginal_cost():
    costs = PolynomialCost((5, 20, 0.01)), PolynomialCost((0, 14, 0.02))
    case = triangle(generators={"costs": costs, "max_mw": [np.inf, 1000]}, branches=UNRATED)
    dispatch = nodal_dispatch(case)
    assert dispatch.prices == pytest.approx([30] * 3, abs=1e-3)
    assert dispatch.cost_usd_per_h == pytest.approx(5 + 10_000 + 2_500 + 5_600 + 3_200)


def test_a_piecewise_cost_extends_beyond_its_points():
    costs = PiecewiseCost(((100, 1000), (200, 2000), (300, 5000))), PolynomialCost((0, 40))
    case = triangle(generators={"costs": costs, "min_mw": [0, 50]}, branches=UNRATED)
    dispatch = nodal_dispatch(case)
    assert dispatch.output_mw == pytest.approx([850, 50])
    assert dispatch.cost_usd_per_h == pytest.approx(5000 + 550 * 30 + 50 * 40)


def test_a_phase_shifter_moves_flow_off_its_line():
    # A shift of 0.03 radians drives 10 MW around the loop, which frees 15 MW of the cheap plant.
    dispatch = nodal_dispatch(triangle(branches={"shift_degrees": [np.degrees(0.03), 0, 0]}))
    assert dispatch.output_mw == pytest.approx([615, 285])
    assert dispatch.flows_mw[0] == pytest.approx(100)


def test_each_island_has_its_own_price():
    apart = {"in_service": [False, True, False]}
    case = triangle({"load_mw": [0, 10, 900]}, branches=apart)
    assert nodal_dispatch(case).prices == pytest.approx([20, 40, 20])
    dark = triangle(generators={"in_service": [True, False]}, branches=apart)
    assert nodal_dispatch(dark).prices == pytest.approx([20, np.nan, 20], nan_ok=True)


@pytest.mark.parametrize(
    ("generators", "cause"),
    [
        ({"costs": ()}, "no generator costs"),
        ({"max_mw": [400, 400]}, "load is 900 MW, and generation at most 800 MW"),
        ({"min_mw": [500, 500]}, "generation at least 1,000 MW"),
        ({"in_service": [True, False]}, r"1-2 \(200 MW over\)"),
        ({"min_mw": [0, 2000]}, "G2's minimum is above its maximum"),
        ({"costs": (PolynomialCost((0, 20, -0.01)),) * 2}, "G1's marginal cost falls"),
    ],
)
def test_a_case_without_a_dispatch_names_the_cause(generators, cause):
    with pytest.raises(NetworkError, match=cause):
        nodal_dispatch(triangle(generators=generators))


@pytest.mark.parametrize(
    "name",
    [
        *("case5", "case14", "case30", "case300", "RTS_GMLC"),
        *(f"pglib_opf_case{size}_ieee" for size in (14, 30, 118, 300)),
        *("pglib_opf_case240_pserc", "pglib_opf_case500_goc"),
    ],
)
def test_public_cases_match_pypower(data, name):
    file, expected = case_and_expected(data, name)
    case = read_case(file)
    dispatch, optimum = nodal_dispatch(case), expected["dc_opf"]
    assert dispatch.cost_usd_per_h == pytest.approx(optimum["objective_usd_per_h"], abs=0.01)
    prices = dict(zip(case.buses.names, dispatch.prices, strict=True))
    assert prices == pytest.approx(optimum["lmp_usd_per_mwh"], abs=0.001)
    assert (np.abs(dispatch.flows_mw) <= case.branches.rating_mw + 1e-6).all()
