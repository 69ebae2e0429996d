import math
from dataclasses import replace

import numpy as np
import pytest

from iso.network.ac import ac_power_flow
from iso.network.losses import case_losses
from tests.support.matpower import bus, gen, line, small_case

LOSSY = [line(1, 2, r=0.01), line(1, 3, r=0.03, b=0.1), line(2, 3, r=0.02, tap=0.98, shift=2)]
EVERY_WAY = pytest.mark.parametrize(
    "way", [{"slack": s, "method": m} for s in ("reference", "distributed") for m in ("ac", "dc")]
)


def feeder(folder, load=100, **branch):
    buses, branches = [bus(1, 3), bus(2, 1, load)], [line(1, 2, r=0.02, **branch)]
    return small_case(folder, bus=buses, gen=[gen(1)], branch=branches)


def with_load(case, more_mw):
    return replace(case, buses=replace(case.buses, load_mw=case.buses.load_mw + more_mw))


def allocated_mw(losses):
    return losses.generation_mw * (1 - losses.meter_multiplier)


def test_one_line_has_the_losses_of_its_closed_form(tmp_path):
    # At the load, V^4 - (1 - 2rP) V^2 + (r^2 + x^2) P^2 = 0.
    squared = (0.96 + math.sqrt(0.96**2 - 4 * 0.0104)) / 2
    case = feeder(tmp_path)
    assert abs(ac_power_flow(case).voltage_pu[1]) == pytest.approx(math.sqrt(squared))
    assert case_losses(case).losses_mw == pytest.approx(2 / squared)
    assert case_losses(case).generation_mw == pytest.approx([100 + 2 / squared, 0])


def test_a_transformer_without_load_only_turns_the_voltage(tmp_path):
    flow = ac_power_flow(feeder(tmp_path, load=0, tap=1.25, shift=30))
    assert flow.voltage_pu[1] == pytest.approx(0.8 * np.exp(-1j * math.pi / 6))


def test_dc_losses_are_resistance_times_flow_squared(tmp_path):
    losses = case_losses(feeder(tmp_path), method="dc")
    assert (losses.method, losses.losses_mw) == ("dc", pytest.approx(2))
    assert losses.generation_mw == pytest.approx([102, 0])
    assert losses.marginal_rate == pytest.approx([0.04, 0])
    assert losses.meter_multiplier == pytest.approx([100 / 102, 1])


def test_a_load_past_the_lines_reach_falls_back_to_dc(tmp_path):
    losses = case_losses(feeder(tmp_path, load=1000))
    assert (losses.method, losses.losses_mw) == ("dc", pytest.approx(200))
    assert allocated_mw(losses) == pytest.approx([200, 0])


@pytest.mark.parametrize("method", ["ac", "dc"])
@pytest.mark.parametrize("centre", [[0, 0, 1], [1, 3, 0]])
def test_a_rate_is_what_a_small_sale_to_the_load_centre_loses(tmp_path, method, centre):
    case, shares = small_case(tmp_path, branch=LOSSY), np.array(centre) / sum(centre)
    rates = case_losses(case, method=method).marginal_rates_to(np.array(centre, dtype=float))
    for seller, rate in zip(np.eye(3), rates, strict=True):
        delivered = 1 - rate if method == "ac" else 1
        more, less = (
            case_losses(with_load(case, mw * (delivered * shares - seller)), method=method)
            for mw in (0.01, -0.01)
        )
        assert (more.losses_mw - less.losses_mw) / 0.02 == pytest.approx(rate, abs=1e-7)


@pytest.mark.parametrize("method", ["ac", "dc"])
def test_a_distributed_slack_needs_no_reference_bus(tmp_path, method):
    buses, units = [bus(1, 2), bus(2, 2), bus(3, 1, 90)], [gen(1, 20), gen(2, 40), gen(3, 0)]
    case = small_case(tmp_path, bus=buses, gen=units, branch=LOSSY)
    losses = case_losses(case, slack="distributed", method=method)
    assert losses.method == method
    assert losses.generation_mw == pytest.approx((90 + losses.losses_mw) * np.array([1, 2, 0]) / 3)


@EVERY_WAY
def test_each_island_carries_its_own_losses(tmp_path, way):
    buses = [bus(1, 3), bus(2, 1, 100), bus(3, 2), bus(4, 1, 50), bus(5, 1, 9), bus(6, 4)]
    branches = [line(1, 2, r=0.02), line(3, 4, r=0.02)]
    losses = case_losses(
        small_case(tmp_path, bus=buses, gen=[gen(1), gen(3)], branch=branches), **way
    )
    alone = [case_losses(feeder(tmp_path, mw), **way).losses_mw for mw in (100, 50)]
    assert allocated_mw(losses) == pytest.approx([alone[0], 0, alone[1], 0, 0, 0])
    assert losses.meter_multiplier[4:] == pytest.approx([1, 1])


@EVERY_WAY
@pytest.mark.parametrize(
    "tables",
    [
        {},
        {"bus": [bus(1), bus(2), bus(3)], "gen": [gen(1)], "branch": [line(1, 2, r=0.1)]},
        {"gen": [], "branch": LOSSY},
        {"branch": []},
    ],
    ids=["no resistance", "no load", "no generator", "no branch"],
)
def test_where_nothing_is_lost_every_multiplier_is_one(tmp_path, way, tables):
    losses = case_losses(small_case(tmp_path, **tables), **way)
    assert (losses.method, losses.losses_mw) == (way["method"], pytest.approx(0))
    assert losses.meter_multiplier == pytest.approx([1, 1, 1])


def test_losses_that_the_rates_do_not_explain_are_shared_per_mw(tmp_path):
    """Each generator serves its own bus, and only reactive power crosses the line."""
    buses, units = [bus(1, 2, 100), bus(2, 2, 100)], [gen(1, 100, volts=1.05), gen(2, 100)]
    case = small_case(tmp_path, bus=buses, gen=units, branch=[line(1, 2, r=0.02)])
    losses = case_losses(case, slack="distributed")
    assert losses.losses_mw > 0.4
    assert allocated_mw(losses).sum() == pytest.approx(losses.losses_mw)
    pro_rata = losses.losses_mw / (200 + losses.losses_mw)
    assert losses.meter_multiplier == pytest.approx(1 - losses.marginal_rate - pro_rata, abs=1e-5)
