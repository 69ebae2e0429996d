from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from replay.io.errors import InputError
from replay.simulation.money import PricedDispatch
from tests.replay.simulation.test_commitment import TOWN
from tests.support.scenarios import write_scenario
from tests.support.studies import column, printed, study, written


def test_the_central_market_is_priced_and_billed_as_by_hand(tmp_path):
    out = tmp_path / "out"
    found = study("designs", write_scenario(tmp_path / "s", TOWN), "--rule=adaptive", "--out", out)
    # With its commitment fixed, Mid sets $20 in the evening, which leaves its start and its
    # no-load costs unpaid. The peaker sets $50 at dawn, and the other 19 hours are at $10.
    at_prices_usd, whole_usd = 19 * 100 * 10 + 220 * 50 + 4 * 220 * 20, 2500 + 4 * 100
    central, posted = found["bills"]
    assert central == {
        "design": "central",
        "bill_usd": at_prices_usd + whole_usd,
        "at_closing_prices_usd": at_prices_usd,
        "make_whole_usd": whole_usd,
        "plant_losses_usd": 0,
    }
    assert posted["at_closing_prices_usd"] == pytest.approx(at_prices_usd, rel=0.03)
    assert posted["make_whole_usd"] == 0
    prices = found["prices"][0]
    assert prices["mean_usd_per_mwh"] == pytest.approx(at_prices_usd / 3000)
    assert prices["hourly_change_usd_per_mwh"] == pytest.approx((40 + 40 + 10 + 10) / 23)
    assert column(found["costs"], "design", "starts") == {"central": 1, "adaptive": 1}
    assert len(written(out / "hourly_prices.csv")) == 48


def test_every_built_in_rule_is_tried_after_the_scenarios_own(tmp_path):
    (tmp_path / "rule.py").write_text("def one(surplus_mw, last_step):\n    return 1")
    quick = "--set=price_rule=rule.py:one", "--set=opening_rounds=20", "--set=rounds_per_hour=1"
    costs = printed("designs", write_scenario(tmp_path), *quick).partition("Prices")[0]
    names = [line.split()[0] for line in costs.strip().splitlines()[-5:]]
    assert names == ["central", "rule.py:one", "adaptive", "fixed", "proportional"]


def test_a_misspelt_rule_is_named(tmp_path):
    with pytest.raises(InputError, match="adaptiv"):
        printed("designs", write_scenario(tmp_path), "--rule=fixed", "--rule=adaptiv")


def test_a_resettled_hour_is_billed_with_all_its_statements():
    def statement(usd):
        return Mock(participant="Town", hour=0, lines=[Mock(line="energy", usd=usd)])

    town = SimpleNamespace(name="Town", participant="Town")
    dispatch = Mock(loads=[town], scenario=Mock(resources=[town]))
    assert PricedDispatch.paid_usd(dispatch, [statement(-500), statement(20)]) == {"Town": -480}
