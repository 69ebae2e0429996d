"""Scenarios made from pandapower networks, against pandapower's own power flows."""

import copy
import json
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from typer.testing import CliRunner

from iso.network.dc import DcNetwork
from replay.importers.libraries import quietly
from replay.importers.matpower import ImportOptions
from replay.importers.pandapower_import import import_pandapower, read_numbered_case
from replay.io.errors import InputError
from replay.scenario.load import load_scenario
from wepex.cli import app

with quietly():
    pp = pytest.importorskip("pandapower", minversion="3.5")
    networks = pytest.importorskip("pandapower.networks")

CABLE = "149-AL1/24-ST1A 110.0"


@cache
def _meshed():
    with quietly():
        net = pp.create_empty_network(sn_mva=10)
        for index, kv in {
            3: 380,
            10: 110,
            11: 110,
            12: 110,
            13: 110,
            20: 20,
            21: 20,
            30: 10,
        }.items():
            pp.create_bus(net, kv, index=index, zone="high" if kv > 100 else "low")
        pp.create_bus(net, 110, index=40, in_service=False)
        pp.create_ext_grid(net, 3)
        pp.create_transformer(net, 3, 10, "160 MVA 380/110 kV", tap_pos=3)
        pp.create_transformer_from_parameters(
            *(net, 3, 11, 100, 380, 110, 0.3, 12, 50, 0.05),
            **{"shift_degree": 2, "tap_side": "hv", "tap_neutral": 0, "tap_pos": -2},
            **{"tap_step_degree": 1.5, "tap_changer_type": "Ideal"},
        )
        pp.create_transformer3w(net, 12, 20, 30, "63/25/38 MVA 110/20/10 kV", tap_pos=2)
        pp.create_transformer3w(net, 11, 21, 30, "63/25/38 MVA 110/20/10 kV")
        pp.create_line(net, 10, 11, 20, CABLE, parallel=2)
        pp.create_line(net, 10, 12, 30, CABLE)
        pp.create_line(net, 10, 12, 35, CABLE)
        pp.create_line(net, 11, 13, 10, CABLE)
        pp.create_line(net, 11, 12, 10, CABLE, in_service=False)
        pp.create_switch(net, 12, pp.create_line(net, 11, 12, 15, CABLE), "l", closed=False)
        pp.create_line(net, 11, 40, 5, CABLE)
        pp.create_switch(net, 12, 13, "b")
        pp.create_switch(net, 10, 11, "b", closed=False)
        pp.create_switch(net, 20, 21, "b", z_ohm=0.5)
        pp.create_loads(net, [13, 20, 30, 40], [40, 15, 12, 5], scaling=0.9)
        pp.create_load(net, 11, 99, in_service=False)
        pp.create_sgen(net, 20, 6, scaling=0.5)
        pp.create_sgen(net, 21, 99, in_service=False)
        pp.create_gen(net, 11, 20, max_p_mw=30)
        pp.create_storage(net, 21, 2, 10)
        pp.create_shunt(net, 10, 1, 0.5)
        pp.create_dcline(net, 10, 12, 8, 1, 0.1, 1, 1)
    return net


def meshed():
    """A network with an element of each kind, in service and out."""
    return copy.deepcopy(_meshed())


def built(name):
    with quietly():
        return meshed() if name == "meshed" else getattr(networks, name)()


def saved(net, folder):
    with quietly():
        pp.to_json(net, str(folder / "net.json"))
    return folder / "net.json"


def wepex(*words):
    result = CliRunner().invoke(app, [*map(str, words), "--json"], catch_exceptions=False)
    return json.loads(result.stdout)


def own_flows(net):
    """By branch, in the order of the rows."""
    with quietly():
        pp.rundcpp(net)
    flows = {f"line {i}": mw for i, mw in net.res_line.p_from_mw.items()}
    flows |= {f"trafo {i}": mw for i, mw in net.res_trafo.p_hv_mw.items()}
    for i, row in net.res_trafo3w.iterrows():
        sides = {"hv": row.p_hv_mw, "mv": -row.p_mv_mw, "lv": -row.p_lv_mw}
        flows |= {f"trafo3w {i} {side}": mw for side, mw in sides.items()}
    flows |= {f"impedance {i}": mw for i, mw in net.res_impedance.p_from_mw.items()}
    return {name: np.nan_to_num(mw) for name, mw in flows.items()}


@pytest.mark.parametrize(
    "name", ["meshed", "case14", "case89pegase", "example_multivoltage", "mv_oberrhein"]
)
def test_flows_are_pandapowers_in_the_command_and_in_the_scenario(tmp_path, name):
    file = saved(net := built(name), tmp_path)
    expected = own_flows(net)
    shown_mw = wepex("grid", "flow", file)["branch_flow_mw"]
    assert shown_mw[: len(expected)] == pytest.approx(list(expected.values()), abs=1e-6)

    said = wepex("import", "pandapower", file, "--out", tmp_path / "out")
    assert list(said) == ["scenario", "left_out", "notes"]
    case = load_scenario(tmp_path / "out").network.case
    read = read_numbered_case(file)
    injection_mw = dict(zip(read.buses.names, DcNetwork(read).incidence.T @ shown_mw, strict=True))
    flows_mw = DcNetwork(case).flows_mw(np.array([injection_mw[x] for x in case.buses.names]))
    found = dict(zip(case.branches.names, flows_mw, strict=True))
    assert {x: found.get(x, 0) for x in expected} == pytest.approx(expected, abs=1e-6)


def test_two_slacks_in_one_island_share_as_in_pandapower(tmp_path):
    net = meshed()
    with quietly():
        pp.create_ext_grid(net, 12, va_degree=-1)
    shown_mw, expected = (
        wepex("grid", "flow", saved(net, tmp_path))["branch_flow_mw"],
        own_flows(net),
    )
    assert shown_mw[: len(expected)] == pytest.approx(list(expected.values()), abs=1e-6)


def test_costs_give_pandapowers_optimal_prices(tmp_path):
    net = built("case9")
    with quietly():
        net.line.loc[6, "max_loading_percent"] = 40
        load = pp.create_load(net, 4, 10, controllable=True, min_p_mw=5, max_p_mw=30)
        net.load.loc[load, ["min_q_mvar", "max_q_mvar"]] = 0
        pp.create_poly_cost(net, load, "load", -60)
        file = saved(net, tmp_path)
        pp.rundcopp(net)
    found = wepex("grid", "prices", file)
    assert found["cost_usd_per_h"] == pytest.approx(net.res_cost, rel=1e-5)
    assert list(found["nodal_price"].values()) == pytest.approx(
        net.res_bus.lam_p.tolist(), abs=0.01
    )


def test_the_scenario_keeps_indexes_zones_and_costs_and_says_what_changed(tmp_path):
    net = meshed()
    with quietly():
        pp.create_pwl_cost(net, 0, "gen", [[0, 10, 20], [10, 30, 35]])
        pp.create_poly_cost(net, 0, "ext_grid", 50)
        pp.control.ContinuousTapControl(net, 0, 1.0)
    remarks = import_pandapower(saved(net, tmp_path), tmp_path / "out", ImportOptions())
    scenario, said = load_scenario(tmp_path / "out"), "\n".join(remarks.lines())
    assert scenario.network.case.buses.names[:7] == ("3", "10", "11", "12", "20", "21", "30")
    assert scenario.settings.zones == ("high", "low")
    assert scenario.by_name["gen 0"].curve == ((10, 20), (30, 35))
    assert scenario.by_name["sgen 0"].curve == ((3, 0),)
    assert set(remarks.left_out) == {
        *("bus 40", "branch line 6", "load 3", "load 4", "sgen 1", "controller 0")
    }
    for remark in ("bus 13 into 12", "Open at an end, so out of service: line 5", "loop_flow"):
        assert remark in said


def test_a_table_of_zones_uses_pandapowers_indexes(tmp_path):
    file, rows = saved(meshed(), tmp_path), "bus,zone\n3,X\n10,X\n11,X\n12,Y\n20,Y\n21,Y\n30,Y\n"
    options = replace(ImportOptions(), zones=str(table := tmp_path / "z.csv"))
    table.write_text(rows + "13,X\n")
    with pytest.raises(InputError, match="line 9, column zone: line 5 puts this bus"):
        import_pandapower(file, tmp_path / "out", options)
    table.write_text(rows + "13,Y\n")
    import_pandapower(file, tmp_path / "out", options)
    assert "".join(load_scenario(tmp_path / "out").network.zones) == "XXXYYYYYX"


@pytest.mark.parametrize(
    ("kind", "column", "value", "message"),
    [
        ("load", "bus", 77, "load 0 has bus = 77, an unknown bus"),
        ("load", "p_mw", np.nan, "load 0 has no number for p_mw"),
        ("line", "length_km", 0, "line 0 has no reactance"),
        ("ext_grid", "in_service", False, "needs an ext_grid"),
    ],
)
def test_a_bad_element_is_named_and_leaves_no_folder(tmp_path, kind, column, value, message):
    net = meshed()
    net[kind].loc[0, column] = value
    with pytest.raises(InputError, match=message):
        import_pandapower(saved(net, tmp_path), tmp_path / "out", ImportOptions())
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{\n,", "line 2: is not JSON"),
        ("[1]", "is not a network"),
        ('{"bus": 1}', "pandapower cannot read it"),
        ('{"bus": {"_module": "my_own", "_class": "A"}}', "names the Python module 'my_own'"),
        (json.dumps({"bus": {"_object": '[{"_module": "my_own"}]'}}), "module 'my_own'"),
    ],
)
def test_what_is_no_network_is_refused(tmp_path, text, message):
    (tmp_path / "n.json").write_text(text)
    with pytest.raises(InputError, match=message):
        import_pandapower(tmp_path / "n.json", tmp_path / "out", ImportOptions())


def test_without_the_library_the_error_says_what_to_install(tmp_path, monkeypatch):
    (tmp_path / "n.json").write_text('{"bus": 1}')
    monkeypatch.setitem(sys.modules, "pandapower", None)
    with pytest.raises(InputError, match=r'pip install "\.\[pandapower\]"'):
        import_pandapower(tmp_path / "n.json", tmp_path / "out", ImportOptions())
