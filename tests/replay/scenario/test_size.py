"""Defaults in MW follow the market's size, so that a market in kW or GW has the same prices."""

import csv
import shutil

import numpy as np
import pytest

from replay.scenario.load import STARTER, load_scenario
from tests.support.scenarios import simulate, write_scenario


def scaled(folder, times):
    shutil.copytree(STARTER, folder)
    for table in folder.glob("*.csv"):
        rows = list(csv.DictReader(table.read_text().splitlines()))
        for row in rows:
            row |= {k: f"{float(v) * times:.12g}" for k, v in row.items() if k.endswith("mw") and v}
        with table.open("w") as file:
            (writer := csv.DictWriter(file, rows[0])).writeheader()
            writer.writerows(rows)
    return folder


def closing_prices(folder):
    simulation, score = simulate(folder, "days=1", "horizon_hours=24", "rounds_per_hour=2")
    assert (score.figures()["unserved_mwh"], simulation.monitor.alerts.in_order()) == (0, [])
    return np.array([score.prices("North"), score.prices("South")])


@pytest.mark.parametrize("times", [0.01, 1000])
def test_the_starter_has_the_same_prices_at_any_size(tmp_path, times):
    difference = closing_prices(scaled(tmp_path / "s", times)) - closing_prices(STARTER)
    assert np.abs(difference).mean() <= 0.25


@pytest.mark.parametrize(
    ("overrides", "size_mw", "deviation_mw"),
    [
        ((), 540, 0.54),
        (("size_mw=2",), 2, 0.002),
        (("deviation_mw=7",), 540, 7),
        (("edition=1",), 5000, 5),
    ],
)
def test_a_default_follows_the_registered_load_unless_it_is_given(overrides, size_mw, deviation_mw):
    rules = load_scenario(STARTER, overrides).settings.market
    assert (rules.size_mw, rules.deviation_mw) == (size_mw, deviation_mw)


def test_a_feeder_of_many_small_zones_closes_at_its_one_plants_cost(tmp_path):
    zones = [f"Z{i}" for i in range(16)]
    rows = ["resource,type,zone,mw,price", "Plant,generator,Z0,5,20"]
    rows += [f"House {zone},load,{zone},0.05," for zone in zones[1:]]
    toml = f"format = 1\nzones = {zones}\nstart = 2026-07-20\ndays = 1\n[market]\nhorizon_hours = 4"
    folder = write_scenario(tmp_path, {"scenario.toml": toml, "resources.csv": "\n".join(rows)})
    _, score = simulate(folder, "opening_rounds=150", "rounds_per_hour=6")
    assert score.figures()["unserved_mwh"] == 0
    assert np.abs([score.prices(zone)[:4] - 20 for zone in zones]).max() <= 0.5
