import numpy as np
import pytest

from tests.support.pit import Pit


def test_a_surplus_lowers_and_a_deficit_raises_only_its_own_hour():
    pit = Pit()
    pit.sell("gen", 1, at=1)
    pit.buy("town", 1, at=3)
    pit.rounds()
    assert [pit.price(at=at) for at in range(5)] == [30, 29.75, 30, 30.25, 30]


def test_the_adaptive_step_grows_by_a_fifth_while_the_sign_holds():
    pit = Pit()
    pit.buy("town", 1, price=1000, kind="gtc")
    steps = np.diff([30, *pit.price_path(20)])
    assert list(steps) == [round(1.2**n) * 0.25 for n in range(20)]


def test_the_adaptive_step_halves_when_the_sign_turns():
    pit = Pit()
    bid = pit.buy("town", 1, price=1000, kind="gtc")
    top = pit.price_path(20)[-1]
    pit.withdraw("town", bid)
    pit.sell("gen", 1)
    assert top - pit.price_path(1)[0] == round(1.2**19 / 2) * 0.25


def test_the_proportional_step_is_a_cent_for_each_mw():
    pit = Pit(price_rule="proportional")
    pit.sell("gen", 300)
    assert pit.price_path(1) == [27]


def test_a_cornered_market_stops_at_the_cap_and_comes_back_gently():
    pit = Pit()
    bid = pit.buy("town", 1, price=1000, kind="gtc")
    path = pit.price_path(55)
    assert (np.diff(path).max(), path[-1]) == (50, 1000)
    pit.withdraw("town", bid)
    pit.sell("gen", 1)
    assert pit.price_path(1) == [999.75]


def test_a_glut_stops_at_the_floor():
    pit = Pit()
    pit.sell("wind", 1, price=-30, kind="gtc")
    assert pit.price_path(40)[-1] == -30


def test_a_users_rule_sets_the_size_but_not_the_direction():
    pit = Pit(rule=lambda surplus_mw, last_step: np.sqrt(np.abs(surplus_mw)))
    pit.sell("gen", 9)
    assert pit.price_path(1) == [27]


@pytest.mark.parametrize(
    "rule",
    [
        *(lambda *_, result=x: result for x in (float("nan"), -1.0, [1, 2], "big", None)),
        lambda *_: 1 / 0,
    ],
)
def test_the_adaptive_rule_stands_in_for_a_users_rule_that_gives_no_step(rule):
    pit = Pit(rule=rule)
    pit.sell("gen", 9, price=-30, kind="gtc")
    # A quarter, and then a fifth more each time: 0.25, 0.30, 0.36 and 0.43, to the nearest tick.
    assert pit.price_path(4) == [29.75, 29.5, 29.25, 28.75]


def test_prices_sit_out_as_often_as_the_setting_says_and_as_the_seed_decides():
    def still(seed):
        pit = Pit(sit_out=0.3, seed=seed)
        pit.sell("gen", [1] * 168)
        pit.rounds()
        return list(pit.view.prices("A") == 30)

    assert still(1) == still(1) != still(2)
    assert np.mean([still(seed) for seed in range(20)]) == pytest.approx(0.3, abs=0.03)
