"""Scenarios with real time, from bid to invoice."""

from collections import Counter
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest

from clients.bots.generator import Generator
from clients.bots.plant_bot import PlantBot
from replay.importers.rts_gmlc import import_rts_gmlc
from replay.io.errors import InputError
from replay.io.tables import Table
from replay.scenario.load import load_scenario
from replay.scenario.plugins import load_bot
from tests.support.desk import NETWORK
from tests.support.scenarios import ROOT, TWO_ZONES, make_convex, simulate, write_scenario

QUICK = ("horizon_hours=6", "opening_rounds=80", "rounds_per_hour=8")
FLEET = """
    resource,type,zone,mw,price,bus,ramp_mw_per_min,start_minutes,forecast_error
    Coal,generator,A,400,20.1,1,2,300,
    Gas,generator,B,400,30.1,2,5,60,
    Oil,generator,C,300,60.1,4,20,5,
    Town,load,C,200,,,,,0.05
    """


def deliver(folder, *settings, **changes):
    write_scenario(folder, NETWORK, **{"resources": FLEET} | changes)
    return simulate(folder, "real_time=true", "days=1", *QUICK, *settings)


def usd(simulation, who, line):
    own = (x for x in simulation.statements if x.participant == who)
    return sum(x.usd for statement in own for x in statement.lines if x.line == line)


@pytest.mark.parametrize("payment", ["energy", "capacity"])
def test_bots_meet_the_reserves_and_their_meters_balance(tmp_path, payment, monkeypatch):
    refused = []
    monkeypatch.setattr(PlantBot, "on_error", lambda *call: refused.append(call))
    monkeypatch.delattr(Generator, "on_error")
    simulation, score = deliver(tmp_path, f"reserve_payment={payment}", "losses=scaled")
    figures = score.figures()
    keys = "intervals_dispatched", "reserve_shortfall_mwh", "estimated_meters", "cash_imbalance_usd"
    assert [figures[key] for key in keys] == [144, 0, 0, 0]
    assert (usd(simulation, "Town", "reserves") < 0) >= (payment == "capacity")
    buses, net_mwh = {"Coal": "1", "Gas": "2", "Oil": "4"}, Counter()
    references = {x.hour: x.reference for x in simulation.schedules}
    for statement in simulation.statements:
        ppm = references[statement.hour].bus_multipliers_ppm.get(
            buses.get(statement.participant), 1e6
        )
        net_mwh[statement.hour] += sum(
            x.mwh * ppm / 1e6 for x in statement.lines if x.line == "meter"
        )
    assert list(net_mwh.values()) == pytest.approx([0] * 24, abs=0.005)
    assert not refused


def test_the_surplus_from_marginal_losses_comes_back_to_demand(tmp_path):
    # With no forecast error and no congestion, real time leaves nothing else over.
    steady = {
        "resources": FLEET.replace("0.05", ""),
        "paths": "path,limit_mw\nAB,500\nAC,500\nBC,500",
    }
    scaled, marginal = (
        deliver(tmp_path, f"losses={x}", **steady)[0] for x in ("scaled", "marginal")
    )
    losses_mwh = sum(x.reference.losses_kw for x in marginal.schedules) / 1000
    gain_usd = usd(marginal, "Town", "neutrality") - usd(scaled, "Town", "neutrality")
    assert 15 * losses_mwh < gain_usd < 45 * losses_mwh


def test_a_load_that_new_zones_divide_is_still_served(tmp_path):
    (tmp_path / "split.csv").write_text("bus,zone\n4,D")
    orders = "order,buses\nrezone,split.csv"
    resources = FLEET.replace("0.05", "").replace("60.1", "28.1")
    simulation, score = deliver(tmp_path, resources=resources, orders=orders)
    assert list(simulation.dispatched[-1].prices) == ["A", "B", "C", "D"]
    assert (score.figures()["load_shed_mwh"], usd(simulation, "Town", "deviation")) == (0, 0)


def test_the_example_reserve_seller_is_dispatched_and_reads_its_meter(tmp_path, capsys):
    write_scenario(tmp_path, resources=TWO_ZONES["resources.csv"].replace("300,20.1", "90,20.1"))
    bots = {"Turbine": load_bot(str(ROOT / "examples/reserve_seller.py"))}
    simulation, score = simulate(tmp_path, "real_time=true", *QUICK, extra_bots=bots)
    assert usd(simulation, "Turbine", "instructed") > 0
    assert (score.figures()["estimated_meters"], "run at 10 MW" in capsys.readouterr().out) == (
        0,
        True,
    )


@pytest.fixture(scope="module")
def july(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("july")
    import_rts_gmlc(data / "rts-gmlc", folder, date(2020, 7, 14), 1, "area", 1, "full")
    make_convex(folder)
    return folder


def test_rts_gmlcs_real_time_load_is_what_its_spinning_requirement_implies(data, july):
    """The data set's real-time Spin_Up is 3% of each area's real-time load."""
    scenario = load_scenario(july)
    file = data / "rts-gmlc/timeseries_data_files/Reserves/REAL_TIME_regional_Spin_Up_R1.csv"
    rows = [
        x for x in Table(file, ["Month", "Day"]) if (x.get("Month"), x.get("Day")) == ("7", "14")
    ]
    implied_mw = (
        np.array([row.number("Spin_Up_R1") / 0.03 for row in rows]).reshape(-1, 2).mean(axis=1)
    )
    actual_mw = np.concatenate(
        [scenario.by_name["load_1"].actuals(x) for x in scenario.settings.hours]
    )
    assert actual_mw == pytest.approx(implied_mw, abs=0.06)


def test_tripping_rts_gmlcs_largest_unit_deploys_reserves_and_charges_its_owner(july):
    (july / "orders.csv").write_text(
        "order,announced,resource,hours\ntrip,2020-07-14T03:20Z,121_NUCLEAR_1,1"
    )
    settings = ("horizon_hours=4", "opening_rounds=40", "rounds_per_hour=4", "losses=none")
    simulation, score = simulate(july, *settings)
    figures, time = score.figures(), datetime(2020, 7, 14, 3, 20, tzinfo=UTC)
    assert [
        figures[x] for x in ("intervals_dispatched", "cash_imbalance_usd", "load_shed_mwh")
    ] == [144, 0, 0]

    assert figures["cost_gap_pct"] >= 0
    before, after = (
        x for x in simulation.dispatched if time - timedelta(minutes=10) <= x.time <= time
    )
    assert after.imbalance_mw - before.imbalance_mw > 300
    assert after.reserve_mw > before.reserve_mw
    assert after.prices["1"] > before.prices["1"]
    resources = load_scenario(july).by_name
    earlier = {
        x.resource: x.instructed_mw for x in simulation.instructions if x.time == before.time
    }
    for x in (x for x in simulation.instructions if x.time == time):
        ramp = resources[x.resource].registration.ramp_mw_per_min
        assert x.instructed_mw - earlier.get(x.resource, 0) <= 10 * ramp + 1e-9
    assert usd(simulation, "121_NUCLEAR_1", "uninstructed") < -400 * before.prices["1"]
    assert usd(simulation, "121_NUCLEAR_1", "deviation") < -3000


@pytest.mark.parametrize(
    ("table", "text", "complaint"),
    [
        ("services", "service,region\nspin,North", "line 2, column service: 'spin' is unknown"),
        ("services", "service,region\nspinning,East", "line 2, column region"),
        (
            "services",
            "service,region\nspinning,\nspinning,North",
            "line 3, column region: overlaps",
        ),
        ("services", "service,load_share\nspinning,3", "column load_share: 3 is more than 1"),
        ("regions", "region,zone\nAll,South", "services.csv has no market in All"),
        ("regions", "region,zone\nNorth,South", "column region: North: is a region already"),
        ("requirements", "hour,service,mw\n2026-07-20T00:00Z,reactive,5", "reactive has no market"),
        ("requirements", "hour,service,mw\n2020-01-01T00:00Z,spinning,5", "no row for any of"),
        (
            "requirements",
            "hour,service,mw" + "\n2026-07-20T00:00Z,spinning,5" * 2,
            "line 3, column hour",
        ),
        ("actuals", "time,Town\n2026-07-20T00:05Z,5", "not the start of a period of 10 minutes"),
        ("actuals", "time,Town\n2026-07-20T00:00Z,5", "the series runs from"),
        (
            "resources",
            "resource,type,zone,mw,services\nT,load,South,5,spinning",
            "a load can provide only",
        ),
        (
            "resources",
            "resource,type,zone,mw,services\nW,renewable,South,5,reactive",
            "column reactive_mvar",
        ),
        ("orders", "order,resource\ntrip,Nuclear", "line 2, column resource: 'Nuclear' is unknown"),
    ],
)
def test_a_bad_table_is_named(tmp_path, table, text, complaint):
    changes = {table: text} | ({"costs": None} if table == "resources" else {})
    with pytest.raises(InputError, match=complaint):
        simulate(write_scenario(tmp_path, **changes), "real_time=true")
