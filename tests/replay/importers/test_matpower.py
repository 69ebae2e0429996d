"""Zones, and scenarios made from case files."""

import numpy as np
import pytest
from scipy.io import savemat

from replay.importers.matpower import ImportOptions, import_matpower
from replay.io.errors import InputError
from replay.io.matpower.zoning import zone_of_buses
from replay.scenario.load import load_scenario
from tests.support.matpower import TRIANGLE, bus, gen, line, small_case, write_case
from tests.support.scenarios import simulate


def imported(folder, choices=None, **tables):
    """The scenario, its resources by name, and what the import said."""
    remarks = import_matpower(
        write_case(folder, **tables), folder / "out", choices or ImportOptions()
    )
    scenario = load_scenario(folder / "out")
    return scenario, {r.name: r for r in scenario.resources}, "\n".join(remarks.lines())


def week_mw(scenario, resource):
    return resource.profile(scenario.settings.hours[0], 168)


def test_the_built_in_zonings(tmp_path):
    zones = [zone_of_buses(small_case(tmp_path), choice) for choice in ("area", "bus", "single")]
    assert zones == [("1", "1", "2"), ("1", "2", "3"), ("system",) * 3]


def test_a_table_of_zones_may_have_any_order_and_other_columns(tmp_path):
    (tmp_path / "z.csv").write_text("Zone;Bus;kV\nSouth;3;230\nNorth;1.0;230\nnorth;2;230\n")
    assert zone_of_buses(small_case(tmp_path), str(tmp_path / "z.csv")) == (
        "North",
        "North",
        "South",
    )


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,A", "no row for bus 2 and 1 more"),
        ("1,A\n4,A", "line 3, column bus: the case has no bus 4"),
        ("1,A\n1,B", "line 3, column bus: bus 1 is already in line 2"),
        ("1,A>B", "line 2, column zone: .* cannot contain >"),
    ],
)
def test_a_bad_table_of_zones_is_refused(tmp_path, rows, message):
    (tmp_path / "z.csv").write_text(f"bus,zone\n{rows}\n")
    with pytest.raises(InputError, match=message):
        zone_of_buses(small_case(tmp_path), str(tmp_path / "z.csv"))


def test_rated_ties_become_paths_with_factors_from_the_weights(tmp_path):
    scenario, _, _ = imported(
        tmp_path, ImportOptions(tie_rating=0.5), gen=[gen(1, most=300), gen(2, most=100)]
    )
    paths = scenario.grid.paths
    assert [(path.name, path.limit_kw) for path in paths] == [("1-3", 20_000), ("2-3", 40_000)]
    # Bus 1 has 3/4 of its zone and sends 2/3 direct; bus 2 sends 1/3 that way.
    assert paths[0].factors_ppm[0] - paths[0].factors_ppm[1] == round(7 / 12 * 1e6)
    assert scenario.network.case.branches.emergency_mw.tolist() == [np.inf, 22.5, 40]
    assert (tmp_path / "out/CASE_NOTICE.txt").read_text() == "% Made for these tests.\n"


def test_only_ties_that_are_rated_and_in_service_are_paths(tmp_path):
    rated = {"rates": (50, 0, 0)}
    ties = [line(1, 3, on=0, **rated), line(1, 3, **rated), line(2, 3)]
    scenario, _, said = imported(tmp_path, branch=[line(1, 2, **rated), *ties])
    assert [path.name for path in scenario.grid.paths] == ["1-3#2"]
    assert "unrated, so not a path: 2-3" in said


def test_an_area_across_islands_is_split_and_empty_parts_are_left_out(tmp_path, caplog):
    buses = [bus(9, 2, 5), *TRIANGLE["bus"], bus(4, 4, 70), bus(5, area=3)]
    branches, units = [*TRIANGLE["branch"], line(3, 4)], [gen(1), gen(9), gen(4)]
    scenario, resources, said = imported(tmp_path, bus=buses, gen=units, branch=branches)
    assert scenario.grid.zones == ("1", "2", "1#2")
    assert set(resources) == {"load_2", "load_1#2", "gen_1", "gen_9"}
    assert "zone 1 spans 2 islands" in caplog.text
    assert all(name in said for name in ("isolated: bus 4", "bus 5", "branch 3-4", "gen_4"))


@pytest.mark.parametrize(("flat", "lowest"), [(True, 1), (False, 0.61 * 0.86)])
def test_the_cases_load_is_the_weeks_peak(tmp_path, flat, lowest):
    buses = [bus(1, 3), bus(2, 2, -20), bus(3, 1, 90, shunt=10)]
    scenario, resources, _ = imported(tmp_path, ImportOptions(flat=flat), bus=buses)
    load_mw, injection = week_mw(scenario, resources["load_1"]), resources["injection_2"]
    assert (load_mw.max(), load_mw.min()) == pytest.approx((100, 100 * lowest))
    assert (injection.type, injection.bus, injection.must_run_mw) == ("renewable", "2", np.inf)
    assert week_mw(scenario, injection) == pytest.approx(load_mw / 5)


@pytest.mark.parametrize(
    ("cost", "curve", "remark"),
    [
        ([2, 0, 0, 1, 500], [(200, 0)], ""),
        ([2, 0, 0, 3, 0.001, 20, 99], [(100, 20.1), (200, 20.3)], ""),
        ([1, 0, 0, 3, 50, 600, 80, 900, 100, 1300], [(80, 10), (200, 20)], ""),
        ([1, 0, 0, 3, 0, 0, 300, 3000, 400, 9000], [(200, 10)], ""),
        ([1, 0, 0, 3, 0, 0, 50, 2000, 200, 5000], [(200, 25)], "not convex"),
        ([2, 0, 0, 3, -0.01, 20, 0], [(200, 18)], "not convex"),
        ([1, 0, 0, 3, 0, 0, 100, 1000, 200, 1e6], [(100, 10), (200, 990)], "price cap"),
        ([2, 0, 0, 2, -80, 0], [(200, -29.75)], "price floor"),
        (None, [(200, 30)], "No costs"),
    ],
)
def test_costs_become_rising_blocks(tmp_path, cost, curve, remark):
    _, resources, said = imported(tmp_path, gen=[gen(1)], gencost=cost and [cost])
    assert np.array(resources["gen_1"].curve) == pytest.approx(np.array(curve))
    assert remark in said if remark else not said


def test_units_that_are_not_plain_generators(tmp_path):
    units = [gen(1, most="Inf"), gen(2, most=0), gen(3, most=0, least=-40), gen(2, on=0)]
    scenario, resources, said = imported(tmp_path, gen=units, gencost=[[2, 0, 0, 2, 55, 0]] * 4)
    assert set(resources) == {"load_2", "gen_1", "gen_3", "gen_3 off"}
    assert resources["gen_1"].curve == ((90, 55),)
    pump = resources["gen_3"]
    assert (pump.type, set(week_mw(scenario, pump))) == ("load", {40})
    assert resources["gen_3 off"].curve == ((40, 55),)
    assert "no real power to sell: gen_2\n" in said


@pytest.mark.parametrize(("must_run", "mw"), [(False, 0), (True, 25)])
def test_pmin_binds_only_when_asked(tmp_path, must_run, mw):
    _, resources, _ = imported(tmp_path, ImportOptions(must_run=must_run), gen=[gen(1, least=25)])
    assert resources["gen_1"].must_run_mw == mw


def test_a_zone_for_each_bus_trades_at_the_nodal_least_cost(tmp_path):
    imported(tmp_path, ImportOptions(zones="bus", days=1, flat=True))
    _, score = simulate(tmp_path / "out", "horizon_hours=24", "opening_rounds=150")
    # Line 1-3 lets bus 1 make 30 MW at $10, which leaves 60 MW at $20.
    assert score.figures()["least_cost_usd"] == pytest.approx(24 * 1500, rel=1e-4)
    assert score.figures()["production_cost_usd"] == pytest.approx(24 * 1500, rel=0.02)


def test_nothing_is_written_unless_the_scenario_loads(tmp_path):
    with pytest.raises(InputError, match=r"small\.m: gives a scenario that cannot be used: .*tap"):
        imported(tmp_path, branch=[line(1, 2, tap=500), line(2, 3)])
    assert not (tmp_path / "out").exists()


def test_too_many_zones_are_refused(tmp_path):
    buses, branches = [bus(n) for n in range(1, 502)], [line(1, n) for n in range(2, 502)]
    with pytest.raises(InputError, match="--zones bus gives 501 zones"):
        imported(tmp_path, ImportOptions(zones="bus"), bus=buses, branch=branches)


def test_the_western_interconnection_has_its_22_areas(data, tmp_path):
    import_matpower(data / "matpower/pglib_opf_case240_pserc.m", tmp_path, ImportOptions())
    assert len(load_scenario(tmp_path).grid.zones) == 22
    assert "Creative Commons" in (tmp_path / "CASE_NOTICE.txt").read_text()


@pytest.mark.long
def test_the_wecc_case_trades_with_its_22_areas_as_zones(data, tmp_path):
    """A day, at a short horizon. benchmarks/grid_effects.py trades the whole week."""
    import_matpower(data / "matpower/pglib_opf_case240_pserc.m", tmp_path, ImportOptions(days=1))
    simulation, score = simulate(
        tmp_path, "horizon_hours=24", "opening_rounds=200", "rounds_per_hour=2"
    )
    figures = score.figures()
    assert len(simulation.closed[0].series["energy_price"]) == 22
    assert (figures["max_overload_mw"], figures["cash_imbalance_usd"]) == (0, 0)
    assert figures["traded_mwh"] > 24 * 0.6 * 144_000
    assert any(simulation.closed[-1].series["path_price"].values())


def test_an_import_names_what_it_drops_and_load_that_nothing_can_serve(tmp_path, caplog):
    limited = [[*line(1, 2)[:11], -30, 30], [*line(2, 3)[:11], -360, 360]]
    tables = {"storage": [[2, 0, 0, 4]], "switch": [[1, 2]], "branch": limited}
    file = write_case(tmp_path, **tables, gen=[gen(1, most=60)], gencost=[[2, 0, 0, 2, 10, 0]])
    remarks = import_matpower(file, tmp_path / "out", ImportOptions(flat=True))
    assert remarks.left_out == ["mpc.storage row 1", "mpc.switch row 1", "the angle limit of 1-2"]
    assert "up to 30 MW, or 720 MWh a day, cannot be served" in caplog.text


@pytest.mark.parametrize("is_struct", [True, False])
def test_a_mat_file_gives_the_same_scenario_as_its_text(tmp_path, is_struct):
    fields = {"baseMVA": 100.0} | {name: np.array(x, float) for name, x in TRIANGLE.items()}
    savemat(tmp_path / "small.mat", {"mpc": fields} if is_struct else fields, do_compression=True)
    for file, out in ((write_case(tmp_path), "text"), (tmp_path / "small.mat", "binary")):
        import_matpower(file, tmp_path / out, ImportOptions(zones="bus"))
    text, binary = (
        {x.name: x.read_text() for x in (tmp_path / y).glob("*.csv")} for y in ("text", "binary")
    )
    assert (binary, "factors.csv" in text or "branches.csv" in text) == (text, True)
