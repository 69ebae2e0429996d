import shutil

import pytest

from replay.io.errors import InputError
from replay.io.matpower import read_case
from replay.io.matpower.zoning import zone_of_buses
from tests.support.scenarios import write_scenario
from tests.support.studies import EXAMPLES, case_and_expected, column, printed, study, written

HEADER = "resource,type,zone,bus,owner,mw,price,must_run_mw\n"


def changed(tmp_path, example, **tables):
    return write_scenario(shutil.copytree(EXAMPLES / example, tmp_path / "s"), {}, **tables)


def test_stofts_example_4_rewards_leaving_congestion_to_the_iso(tmp_path):
    result = study("zones", EXAMPLES / "stoft-4", "--out", tmp_path)
    hours = result["hours"]
    assert result["redispatch_cost_usd"] == 1000 * hours
    assert result["charges"][0]["charge_usd_per_mwh"] == 1000 / 800
    [bx1] = [row for row in result["coordinators"] if row["coordinator"] == "BX1"]
    charge, own, saving = (
        bx1[key] / hours for key in ("charge_usd", "own_redispatch_usd", "saving_usd")
    )
    moves = written(tmp_path / "redispatch.csv")[:2]
    assert column(moves, "resource", "cost_usd") == {"G1": "-2000", "G2": "3000"}
    preferred = 20 * float(moves[0]["market_mw"])
    assert (charge, preferred + charge, preferred + own, saving) == (250, 4250, 5000, 750)


def test_stofts_example_5a_needs_three_zones(tmp_path):
    result = study("zones", EXAMPLES / "stoft-5a-one-zone", "--out", tmp_path)
    assert result["redispatch_cost_usd"] == 6000 * 24
    [line] = result["paths"]
    assert (line["path"], line["max_overload_mw"], line["qualifies"]) == ("1-2", 200, True)
    assert line["ratio_pct"] == pytest.approx(100 * 6000 / (100 * 2.83))
    prices = column(written(tmp_path / "prices.csv"), "bus", "price")
    assert prices == {"1": "20", "2": "40", "3": "30"}
    zones = column(written(tmp_path / "zones.csv"), "bus", "zone")
    assert zones == {"1": "Zone.1", "3": "Zone.2", "2": "Zone.3"}
    assert (result["split_market_cost_usd"], result["split_redispatch_cost_usd"]) == (576_000, 0)
    assert "annualised" in " ".join(result["notes"])


def test_a_wide_tolerance_gives_two_zones():
    result = study("zones", EXAMPLES / "stoft-5a-one-zone", "--price-tolerance", 11)
    assert sorted(zone["buses"] for zone in result["new_zones"]) == [1, 2]


def test_congestion_that_the_market_prices_needs_no_redispatch():
    result = study("zones", EXAMPLES / "stoft-5a")
    assert (result["market_cost_usd"], result["redispatch_cost_usd"]) == (576_000, 0)
    assert result["paths"] == result["new_zones"] == []


@pytest.mark.parametrize(("threshold", "zones"), [(5, 2), (5.01, 0)])
def test_a_zone_splits_from_exactly_the_threshold(threshold, zones):
    # $1,000 an hour is 5% of 100 MW at $200/MWh.
    terms = "--access-charge", 200, "--threshold", threshold
    assert len(study("zones", EXAMPLES / "stoft-4", *terms)["new_zones"]) == zones


@pytest.mark.parametrize(("owners", "active"), [("ABCD", True), ("AACD", False)])
def test_zones_are_active_only_with_competition_on_both_sides(tmp_path, owners, active):
    cheap = [f"C{i},generator,Zone,1,{owner},100,20," for i, owner in enumerate(owners)]
    dear = [f"D{i},generator,Zone,2,,100,30," for i in range(5)]
    resources = HEADER + "\n".join([*cheap, *dear, "L,load,Zone,2,,300,,"])
    zones = study("zones", changed(tmp_path, "stoft-4", resources=resources))["new_zones"]
    assert [(zone["hhi"], zone["active"]) for zone in zones] == [
        (2500 if active else 3750, active),
        (2000, active),
    ]


def test_load_that_cannot_be_reached_is_shed_at_its_value(tmp_path):
    resources = HEADER + "G,generator,Zone,1,,300,20,\nL,load,Zone,2,,130,500,"
    result = study("zones", changed(tmp_path, "stoft-4", resources=resources), "--set", "days=2")
    assert (result["unserved_mwh"], result["redispatch_cost_usd"]) == (30 * 48, 30 * 480 * 48)
    assert result["charges"][0]["load_mwh"] == 100 * 48


def test_a_load_that_declines_the_price_is_not_shed(tmp_path):
    resources = HEADER + "G,generator,Zone,1,,300,20,\nL,load,Zone,2,,130,15,"
    assert study("zones", changed(tmp_path, "stoft-4", resources=resources))["unserved_mwh"] == 0


def test_costs_go_to_the_branches_that_cause_them(tmp_path):
    # Two pockets, one behind parallel circuits. Each is 50 MW short, at $10 and $30 a MW.
    folder = changed(
        tmp_path,
        "stoft-5a-one-zone",
        branches="branch,from_bus,to_bus,reactance,rating_mw\na,1,2,1,50\nb,2,1,1,50\nc,3,1,1,100",
        resources=HEADER + "G1,generator,Zone,1,,999,20,\nG2,generator,Zone,2,,99,30,\n"
        "G3,generator,Zone,3,,99,50,\nL2,load,Zone,2,,150,,\nL3,load,Zone,3,,150,,",
    )
    costs = column(study("zones", folder)["paths"], "path", "cost_usd")
    assert costs == pytest.approx({"a": 250 * 24, "b": 250 * 24, "c": 1500 * 24}, abs=0.1)


def test_a_tie_overloads_where_the_zonal_factors_mispredict(tmp_path):
    # The market sees West as the mean of buses 1 and 2, and so half of its export on line 1-3.
    # With all of it from bus 1 the line takes two thirds: 600 MW, until 300 MW moves to bus 2.
    folder = changed(
        tmp_path,
        "stoft-5a",
        toml='format = 1\nzones = ["West", "East"]\nstart = 2026-07-20\ndays = 1',
        buses="bus,zone\n1,West\n2,West\n3,East",
        branches="branch,from_bus,to_bus,reactance,path\na,1,2,1,\nb,1,3,1,Tie\nc,2,3,1,",
        paths="path,limit_mw\nTie,500",
        resources=HEADER + "G1,generator,West,1,,999,20,\nG2,generator,West,2,,999,40,\n"
        "L,load,East,3,,900,,",
    )
    result = study("zones", folder, "--out", tmp_path / "out")
    assert column(result["paths"], "path", "max_overload_mw") == {"Tie": 100}
    assert column(result["charges"], "zone", "charge_usd") == {"West": 0, "East": 6000 * 24}
    zones = column(written(tmp_path / "out" / "zones.csv"), "bus", "zone")
    assert zones == {"1": "West.1", "2": "West.2", "3": "East"}


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"resources": HEADER + "G,generator,Zone,,,9,20,"}, "needs a bus for G"),
        ({"resources": HEADER}, "needs buses.csv, branches.csv and resources.csv"),
        (
            {"resources": HEADER + "G,generator,Zone,1,,300,20,150\nL,load,Zone,2,,200,,"},
            r"at 2026-07-20T00:00:00Z, .* 1-2 \(50 MW over\)",
        ),
        ({"resources": HEADER + "G,generator,Zone,1,,300,20,150"}, "more must run than"),
    ],
)
def test_a_scenario_that_cannot_be_studied_names_the_cause(tmp_path, tables, cause):
    with pytest.raises(InputError, match=cause):
        study("zones", changed(tmp_path, "stoft-4", **tables))


def test_the_report_is_readable():
    lines = [line.split() for line in printed("zones", EXAMPLES / "stoft-4").splitlines()]
    assert ["Redispatch", "cost", "($)", "24,000.00"] in lines
    assert ["BX1", "4,800.00", "6,000.00", "24,000.00", "18,000.00"] in lines


@pytest.mark.parametrize("name", ["case5", "pglib_opf_case240_pserc", "pglib_opf_case300_ieee"])
def test_redispatch_takes_a_case_to_its_optimum_and_is_charged_in_full(data, tmp_path, name):
    file, expected = case_and_expected(data, name)
    result = study("zones", file, "--out", tmp_path)
    cost = result["redispatch_cost_usd"]
    optimum = expected["dc_opf"]["objective_usd_per_h"]
    assert result["market_cost_usd"] + cost == pytest.approx(optimum, abs=0.01)
    for table, key in (
        ("paths", "cost_usd"),
        ("charges", "charge_usd"),
        ("coordinators", "charge_usd"),
    ):
        assert sum(row[key] for row in result[table]) == pytest.approx(cost)

    proposed = tmp_path / "zones.csv"
    assert {row["zone"] for row in result["new_zones"]} <= set(
        zone_of_buses(read_case(file), str(proposed))
    )
    adopted = study("zones", file, "--zones", proposed)
    assert adopted["redispatch_cost_usd"] == pytest.approx(
        result["split_redispatch_cost_usd"], abs=0.01
    )


def test_with_a_zone_for_each_bus_the_market_finds_the_optimum_of_curved_costs(data):
    file, expected = case_and_expected(data, "case30")
    result = study("zones", file, "--zones", "bus")
    optimum = expected["dc_opf"]["objective_usd_per_h"]
    assert result["market_cost_usd"] == pytest.approx(optimum, abs=0.001)
