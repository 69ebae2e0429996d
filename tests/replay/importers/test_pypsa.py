"""Scenarios made from PyPSA networks, against PyPSA's own optimum."""

import json
import logging
import sys

import numpy as np
import pytest
from typer.testing import CliRunner

from replay.importers import pypsa_network
from replay.importers.libraries import quietly
from replay.importers.pypsa_import import PypsaOptions, import_pypsa
from replay.io.errors import InputError
from replay.scenario.load import load_scenario
from wepex.cli import app

with quietly():
    pypsa = pytest.importorskip("pypsa")
    pd = pytest.importorskip("pandas")

DAY = pd.date_range("2030-01-07", periods=24, freq="h")
QUICK = ("--set", "opening_rounds=40", "--set", "rounds_per_hour=2")


@pytest.fixture(autouse=True)
def _offline():
    with pypsa.option_context("general.allow_network_requests", False):
        yield


def loop(snapshots=DAY, hours=1.0, phase=2.0):
    """Cheap power at A reaches the town at C around a loop, whose direct line often binds."""
    with quietly():
        n = pypsa.Network()
        n.set_snapshots(snapshots)
        n.snapshot_weightings.loc[:, :] = hours
        turn = np.linspace(0, 2 * np.pi, len(snapshots), endpoint=False)
        n.add("Bus", ["A", "B", "C"], v_nom=[380, 380, 220])
        n.add("Line", "AB", bus0="A", bus1="B", x=20, s_nom=500)
        n.add("Line", "AC", bus0="A", bus1="C", x=30, s_nom=150, s_max_pu=0.8)
        n.add("Transformer", "BC", bus0="B", bus1="C", x=0.1, s_nom=400, tap_ratio=1.05)
        n.add("Generator", "coal", bus="A", p_nom=400, marginal_cost=20)
        n.add("Generator", "gas", bus="B", p_nom=200, marginal_cost=45)
        n.add("Generator", "peaker", bus="C", p_nom=300, marginal_cost=90)
        n.add("Generator", "wind", bus="B", p_nom=60, p_max_pu=0.5 + 0.4 * np.sin(turn))
        n.add("Load", "town", bus="C", p_set=230 - 110 * np.cos(turn + phase))
    return n


def add(n, *arguments, **attributes):
    with quietly():
        n.add(*arguments, **attributes)
    return n


def with_store(n, kind, share=0.0, cyclic=False):
    if kind == "unit":
        losses = {"efficiency_store": 0.95, "efficiency_dispatch": 0.9}
        level = {"state_of_charge_initial": 160 * share, "cyclic_state_of_charge": cyclic}
        return add(n, "StorageUnit", "store", bus="C", p_nom=40, max_hours=4, **losses, **level)
    if kind == "linked":
        add(n, "Bus", "cells", carrier="battery")
        add(n, "Link", "in", bus0="C", bus1="cells", p_nom=30, efficiency=0.95)
        add(n, "Link", "out", bus0="cells", bus1="C", p_nom=45, efficiency=0.9)
    bus = "cells" if kind == "linked" else "C"
    return add(n, "Store", "store", bus=bus, e_nom=160, e_initial=160 * share, e_cyclic=cyclic)


def optimum(n, **options):
    with quietly():
        assert n.optimize(solver_options={"output_flag": False, "threads": 1}, **options)[0] == "ok"
    return n.objective


def saved(n, folder, name="network.nc"):
    with quietly():
        (n.export_to_netcdf if name.endswith(".nc") else n.export_to_csv_folder)(folder / name)
    return folder / name


def imported(n, folder, **options):
    """The scenario, its resources by name, and what the import said."""
    remarks = import_pypsa(saved(n, folder), folder / "out", PypsaOptions(**options))
    scenario = load_scenario(folder / "out")
    return scenario, scenario.by_name, "\n".join(remarks.lines())


def wepex(*words):
    result = CliRunner().invoke(app, [*map(str, words), "--json"], catch_exceptions=False)
    return json.loads(result.stdout)


def least_cost(folder, flags=QUICK):
    return wepex("simulate", folder / "out", *flags)["least_cost_usd"]


def agrees(n, folder, rel=1e-4, flags=QUICK):
    """Import the unsolved network, compare the least costs, and return what the import said."""
    said = imported(n, folder)[2]
    assert least_cost(folder, flags) == pytest.approx(optimum(n), rel=rel)
    return said


@pytest.mark.parametrize("kind", ["unit", "direct", "linked"])
@pytest.mark.parametrize(("share", "cyclic"), [(0, False), (0.5, False), (0, True)])
def test_a_congested_loop_with_a_store_has_pypsas_least_cost(tmp_path, kind, share, cyclic):
    n = with_store(loop(), kind, share, cyclic)
    said = agrees(n, tmp_path, flags=() if kind == "unit" else QUICK)
    assert n.lines_t.p0["AC"].max() == pytest.approx(120)
    assert ("the level in PyPSA's optimize()" in said) == cyclic


def test_the_command_reads_a_solved_folder_with_extendable_capacity(tmp_path):
    n = with_store(loop(), "unit", cyclic=True)
    add(n, "Generator", "new", bus="C", p_nom_extendable=True, capital_cost=200, marginal_cost=30)
    running_usd = optimum(n) - 200 * n.generators.p_nom_opt["new"]
    said = wepex("import", "pypsa", saved(n, tmp_path, "csv"), "--out", tmp_path / "out")
    assert (list(said), said["left_out"]) == (["scenario", "left_out", "notes"], [])
    assert ["the file's results" in note for note in said["notes"]] == [True, True]
    assert least_cost(tmp_path) == pytest.approx(running_usd, rel=1e-4)


def test_a_cyclic_store_in_a_large_unsolved_network_starts_half_full(tmp_path, monkeypatch):
    monkeypatch.setattr(pypsa_network, "_SMALL", 0)
    _, resources, said = imported(with_store(loop(), "unit", cyclic=True), tmp_path)
    store = resources["store"].store
    assert (store.initial_mwh, store.final_mwh, store.capacity_mwh) == (72, 72, 144)
    assert "half full" in said


def test_a_network_with_a_line_of_no_reactance_is_not_solved(tmp_path):
    n = with_store(loop(), "unit", cyclic=True)
    n.lines.loc["AB", "x"] = 0
    said = imported(n, tmp_path)[2]
    assert "is not run, as it needs an impedance: Line AB" in said
    assert "given a negligible one: Line AB" in said


def test_plants_of_every_kind_and_a_radial_link(tmp_path):
    n = loop()
    limits = {"committable": True, "p_min_pu": 0.5, "min_up_time": 3, "up_time_before": 3}
    costs = {"marginal_cost": 35, "start_up_cost": 300, "stand_by_cost": 40}
    add(n, "Generator", "unit", bus="C", p_nom=50, **limits, **costs)
    add(n, "Generator", "chp", bus="B", p_nom=30, p_min_pu=0.4, marginal_cost=70)
    add(n, "Generator", "shed", bus="C", p_nom=1e12, sign=1e-3, marginal_cost=100)
    add(n, "Load", "roofs", bus="B", p_set=np.linspace(-10, 10, 24))
    river = {"inflow": np.linspace(2, 8, 24), "p_min_pu": 0, "efficiency_dispatch": 0.9}
    add(n, "StorageUnit", "dam", bus="C", p_nom=20, max_hours=5, **river)
    add(n, "Bus", "D")
    add(n, "Generator", "far", bus="D", p_nom=50, marginal_cost=5)
    add(n, "Link", "cable", bus0="C", bus1="D", p_nom=40, p_min_pu=-0.25)
    assert "Left out" not in agrees(n, tmp_path)


def test_a_phase_shift_in_a_loop_turns_loop_flow_on(tmp_path):
    n = loop()
    n.transformers.loc["BC", "phase_shift"] = 1.0
    assert imported(n, tmp_path)[0].settings.grid.loop_flow
    # Earlier releases leave phase shifts out of the optimum.
    if tuple(map(int, pypsa.__version__.split(".")[:2])) >= (1, 3):
        assert least_cost(tmp_path) == pytest.approx(optimum(n), rel=1e-4)


def test_a_quadratic_cost_becomes_blocks(tmp_path):
    n = add(loop(), "Generator", "q", bus="C", p_nom=80, marginal_cost_quadratic=0.5)
    assert "Quadratic cost" in agrees(n, tmp_path, rel=1e-3)


@pytest.mark.parametrize(
    ("snapshots", "hours", "remark"),
    [
        (pd.date_range("2030-01-07", periods=8, freq="3h"), 3, "Longer than an hour"),
        (pd.date_range("2030-01-07 05:00", periods=10, freq="h"), 1, "14 of 24 hours"),
        (range(6), 2, "No usable dates"),
    ],
)
def test_other_snapshots_keep_the_least_cost(tmp_path, snapshots, hours, remark):
    assert remark in agrees(with_store(loop(snapshots, hours, 0), "unit", 0.5), tmp_path)


def test_short_snapshots_are_averaged_and_other_weightings_are_left_out(tmp_path):
    n = loop(pd.date_range("2030-01-07", periods=96, freq="15min"), 365)
    scenario, resources, said = imported(n, tmp_path)
    hourly_mw = n.loads_t.p_set["town"].resample("h").mean().to_numpy()
    assert resources["town"].profile(scenario.settings.hours[0], 24) == pytest.approx(
        hourly_mw, abs=1e-3
    )
    assert "Averaged" in said
    assert "the snapshots' weightings" in said


def test_a_period_has_its_own_plants(tmp_path):
    n = add(loop(), "Generator", "later", bus="C", p_nom=10, build_year=2040, lifetime=30)
    with quietly():
        n.investment_periods = [2030, 2040]
    for period, has_it in ((None, False), (2040, True)):
        (folder := tmp_path / str(period)).mkdir()
        scenario, resources, _ = imported(n, folder, period=period)
        assert (scenario.settings.days, "later" in resources) == (1, has_it)
    with pytest.raises(InputError, match="no investment period 2035; it has 2030, 2040"):
        imported(n, tmp_path, period=2035)


def test_all_that_is_not_modelled_is_named(tmp_path):
    n = loop()
    add(n, "Link", "hvdc", bus0="A", bus1="C", p_nom=10)
    add(n, "Bus", "heat", carrier="heat")
    add(n, "Link", "pump", bus0="C", bus1="heat", p_nom=5, efficiency=3)
    add(n, "Load", "homes", bus="heat", p_set=3)
    add(n, "StorageUnit", "leaky", bus="C", p_nom=5, standing_loss=0.01)
    add(n, "Generator", "retired", bus="A", p_nom=5, active=False)
    add(n, "Generator", "oil", bus="A", p_nom=5, marginal_cost=np.arange(24), ramp_limit_up=0.1)
    add(n, "GlobalConstraint", "co2", sense="<=", constant=1e6)
    remarks = import_pypsa(saved(n, tmp_path), tmp_path / "out", PypsaOptions())
    assert set(remarks.left_out) == {
        *("Link hvdc", "Bus heat", "Link pump", "Load homes", "Generator retired"),
        *("standing_loss of StorageUnit leaky", "ramp_limit_up of Generator oil"),
        "GlobalConstraint co2",
    }
    assert "marginal_cost varies over time, so its mean is used: Generator oil" in remarks.lines()


def test_names_that_the_market_refuses_are_changed(tmp_path):
    n = with_store(loop(), "unit")
    for name in ("Town", "@x", "hour", "time", "store charging", "y" * 80, "007", "z (kW)"):
        add(n, "Load", name, bus="C", p_set=2)
    scenario, resources, said = imported(n, tmp_path)
    added = [x for x in resources.values() if x.type == "load" and x.name != "town"]
    assert [x.profile(scenario.settings.hours[0], 1)[0] for x in added] == [2] * 8
    assert "Renamed: 'Town' to 'Town#2'" in said


def test_a_table_groups_buses_by_their_names(tmp_path):
    (tmp_path / "z.csv").write_text("bus,zone\nA,West\nB,west\nC,East\n")
    scenario, _, said = imported(loop(), tmp_path, zones=str(tmp_path / "z.csv"), tie_rating=0.5)
    assert [(x.name, x.limit_kw) for x in scenario.grid.paths] == [("AC", 60_000), ("BC", 200_000)]
    assert "Inside a zone, so its rating limits nothing: AB" in said


@pytest.mark.parametrize(
    ("kind", "attributes", "message"),
    [
        ("Generator", {"bus": "Z", "p_nom": 1}, "Generator x is at the bus 'Z'"),
        ("Generator", {"bus": "A", "p_nom": -1}, "Generator x has p_nom = -1"),
        ("Load", {"bus": "A", "p_set": [1] * 23 + [np.inf]}, "p_set = inf in the snapshot .* 23:"),
        ("Transformer", {"bus0": "A", "bus1": "B", "x": 0.1}, "Transformer x has s_nom = 0"),
    ],
)
def test_a_bad_component_is_named_and_leaves_no_folder(tmp_path, kind, attributes, message):
    with pytest.raises(InputError, match=message):
        imported(add(loop(), kind, "x", **attributes), tmp_path)
    assert not (tmp_path / "out").exists()


def test_what_is_no_network_is_refused(tmp_path):
    (tmp_path / "text.nc").write_text("text")
    handlers = logging.root.handlers[:]
    for name, message in (
        ("none.nc", "no such file"),
        ("text.nc", "cannot read"),
        ("", "buses.csv"),
    ):
        with pytest.raises(InputError, match=message):
            import_pypsa(tmp_path / name, tmp_path / "out", PypsaOptions())
    assert (logging.root.handlers, logging.root.manager.disable) == (handlers, 0)


def test_without_the_library_the_error_says_what_to_install(tmp_path, monkeypatch):
    (tmp_path / "n.nc").touch()
    monkeypatch.setitem(sys.modules, "pypsa", None)
    with pytest.raises(InputError, match=r'pip install "\.\[pypsa\]"'):
        import_pypsa(tmp_path / "n.nc", tmp_path / "out", PypsaOptions())
