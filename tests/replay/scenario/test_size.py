"""Defaults in MW follow the market's size, so that a market in kW or GW has the same prices."""

import csv
import shutil

import numpy as np
import pytest

from replay.scenario.load import STARTER, load_scenario
from tests.support.scenarios import simulate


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
