"""Public cases, against results that PYPOWER gave for them."""

import json
from types import SimpleNamespace

import numpy as np
import pytest

from iso.network.ac import ac_power_flow
from iso.network.losses import case_losses
from iso.network.power_flow import dc_power_flow
from replay.io.matpower import read_case

PGLIB = ["14_ieee", "30_ieee", "118_ieee", "240_pserc", "300_ieee", "500_goc"]
NAMES = ["case5", "case14", "case30", "case300", "case_ACTIVSg2000", "RTS_GMLC"]


@pytest.fixture(scope="module", params=NAMES + [f"pglib_opf_case{name}" for name in PGLIB])
def known(data, request):
    folder = "rts-gmlc/FormattedData/MATPOWER" if request.param == "RTS_GMLC" else "matpower"
    case = read_case(data / folder / f"{request.param}.m")
    expected = json.loads((data / f"matpower/expected/{request.param}.json").read_text())
    index = {int(name): i for i, name in enumerate(case.buses.names)}
    return SimpleNamespace(
        case=case,
        index=index,
        dc=dc_power_flow(case),
        **{key: value for key, value in expected.items() if key != "case"},
    )


def test_the_tables_are_read_whole(known):
    buses, units, branches = known.case.buses, known.case.generators, known.case.branches
    found = {
        "buses": len(buses.names),
        "max_bus_number": max(known.index),
        "areas": len(set(buses.areas)),
        "generators": len(set(units.names)),
        "generators_in_service": units.in_service.sum(),
        "branches": len(branches.names),
        "branches_in_service": branches.in_service.sum(),
        "branches_rate_a_zero": np.isinf(branches.rating_mw).sum(),
        "phase_shifters": np.count_nonzero(branches.shift_degrees),
        "branches_negative_x": (branches.reactance < 0).sum(),
        "buses_negative_load": (buses.load_mw < 0).sum(),
        "buses_with_shunt_g": np.count_nonzero(buses.shunt_mw),
    }
    assert found == {key: known.counts[key] for key in found}
    assert buses.load_mw.sum() == pytest.approx(known.total_load_mw, abs=1e-3)


def test_dc_flows(known):
    expected = known.dc_power_flow
    assert known.dc.slack_buses.tolist() == [known.index[known.slack_bus_used]]
    assert known.dc.generation_mw[known.dc.slack_buses] == pytest.approx(
        [expected["slack_bus_generation_mw"]], abs=1e-3
    )
    assert known.dc.flows_mw == pytest.approx(expected["branch_flow_mw"], abs=1e-3)


def test_transfer_factors(known):
    found = []
    for entry in known.ptdf:
        transfer = np.zeros(len(known.index))
        transfer[[known.index[entry["source_bus"]], known.index[entry["sink_bus"]]]] = 1, -1
        found.append(known.dc.network.transfer_flows(transfer)[entry["branch"] - 1])
    assert found == pytest.approx([entry["ptdf"] for entry in known.ptdf], abs=1e-6)


def test_outage_factors(known):
    factors = known.dc.network.outage_factors
    outaged, monitored = (
        np.array([entry[key] - 1 for entry in known.lodf])
        for key in ("outaged_branch", "monitored_branch")
    )
    found = factors(outaged)[monitored, np.arange(len(outaged))]
    assert found == pytest.approx([entry["lodf"] for entry in known.lodf], abs=1e-6)
    assert np.isnan(factors(np.array(known.islanding_outage_examples, dtype=int) - 1)).all()


def test_ac_flows_and_loss_rates(known):
    expected, flow = known.ac_power_flow, ac_power_flow(known.case)
    losses = case_losses(known.case)
    assert (flow is not None) == (losses.method == "ac") == expected["converged"]
    if flow is not None:
        volts, slack = np.abs(flow.voltage_pu), known.index[known.slack_bus_used]
        assert volts.min() == pytest.approx(expected["vm_min_pu"], abs=1e-6)
        assert volts.max() == pytest.approx(expected["vm_max_pu"], abs=1e-6)
        assert losses.losses_mw == pytest.approx(expected["branch_losses_mw"], abs=1e-3)
        assert losses.generation_mw[slack] == pytest.approx(
            expected["slack_bus_generation_mw"], abs=1e-3
        )
        rates = {
            known.index[r["bus"]]: r["mlr_derivative"] for r in expected["marginal_loss_rates"]
        }
        assert losses.marginal_rate[list(rates)] == pytest.approx(list(rates.values()), abs=1e-4)


@pytest.mark.parametrize("options", [{}, {"slack": "distributed"}, {"method": "dc"}])
def test_generators_are_allocated_exactly_the_losses(known, options):
    losses = case_losses(known.case, **options)
    assert losses.generation_mw @ (1 - losses.meter_multiplier) == pytest.approx(losses.losses_mw)
    scale = losses.losses_mw / (losses.generation_mw @ losses.marginal_rate)
    assert losses.meter_multiplier == pytest.approx(1 - scale * losses.marginal_rate)
