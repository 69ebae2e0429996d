import numpy as np
import pytest

from exchange.core.price_rules import PriceRuleError
from tests.pit import Pit


def path_of(pit, rounds):
    return [(pit.rounds(), pit.price())[1] for _ in range(rounds)]


def flipping(**rules):
    """Supply and demand cross between 30 and 30.25, and no tick suits both."""
    pit = Pit(**rules)
    pit.buy("town", 10, price=30.1, kind="gtc")
    pit.sell("gen", 10, price=30.2, kind="gtc")
    return pit


def test_a_surplus_lowers_and_a_deficit_raises_only_its_own_hour():
    pit = Pit()
    pit.sell("gen", 1, at=1)
    pit.buy("town", 1, at=3)
    pit.rounds()
    assert [pit.price(at=at) for at in range(5)] == [30, 29.75, 30, 30.25, 30]


def test_the_adaptive_step_grows_by_a_fifth_while_the_sign_holds():
    pit = Pit()
    pit.buy("town", 1, kind="market")
    steps = np.diff([30, *path_of(pit, 20)])
    assert list(steps) == [round(1.2**n) * 0.25 for n in range(20)]


def test_the_adaptive_step_halves_when_the_sign_turns():
    pit = Pit()
    bid = pit.buy("town", 1, kind="market")
    top = path_of(pit, 20)[-1]
    pit.withdraw("town", bid)
    pit.sell("gen", 1)
    assert top - path_of(pit, 1)[0] == round(1.2**19 / 2) * 0.25


def test_the_proportional_step_is_a_cent_for_each_mw():
    pit = Pit(price_rule="proportional")
    pit.sell("gen", 300)
    assert path_of(pit, 1) == [27]


def test_a_cornered_market_stops_at_the_cap_and_comes_back_gently():
    pit = Pit()
    bid = pit.buy("town", 1, kind="market")
    path = path_of(pit, 55)
    assert (np.diff(path).max(), path[-1]) == (50, 1000)
    pit.withdraw("town", bid)
    pit.sell("gen", 1)
    assert path_of(pit, 1) == [999.75]


def test_a_glut_stops_at_the_floor():
    pit = Pit()
    pit.sell("wind", 1, kind="market")
    assert path_of(pit, 40)[-1] == -30


def test_a_users_rule_sets_the_size_but_not_the_direction():
    pit = Pit(rule=lambda surplus_mw, last_step: np.sqrt(np.abs(surplus_mw)))
    pit.sell("gen", 9)
    assert path_of(pit, 1) == [27]


@pytest.mark.parametrize("result", [float("nan"), -1.0, [1, 2], "big"])
def test_a_users_rule_that_gives_no_step_is_reported(result):
    pit = Pit(rule=lambda surplus_mw, last_step: result)
    pit.sell("gen", 9)
    with pytest.raises(PriceRuleError):
        pit.rounds()


def test_prices_sit_out_as_often_as_the_setting_says_and_as_the_seed_decides():
    def still(seed):
        pit = Pit(sit_out=0.3, seed=seed)
        pit.sell("gen", [1] * 168)
        pit.rounds()
        return list(pit.view.prices("A") == 30)

    assert still(1) == still(1) != still(2)
    assert np.mean([still(seed) for seed in range(20)]) == pytest.approx(0.3, abs=0.03)


def test_a_price_between_two_ticks_comes_to_rest():
    path = path_of(flipping(settle_rounds=10), 40)
    assert (len(set(path[:10])), len(set(path[15:]))) == (2, 1)


def test_rest_can_be_turned_off():
    assert len(set(path_of(flipping(settle_rounds=0), 100)[-2:])) == 2


def test_a_resting_hour_wakes_for_the_smallest_new_bid():
    pit = flipping(settle_rounds=10)
    pit.rounds(40)
    pit.buy("lamp", 10.001, kind="market")
    pit.sell("peaker", 1, price=35, kind="gtc")
    pit.rounds(40)
    assert pit.position("lamp") == 10.001


def test_a_price_that_is_still_travelling_does_not_rest():
    pit = Pit(price_rule="fixed", settle_rounds=3)
    pit.buy("town", 1, kind="market")
    assert path_of(pit, 100)[-1] == 55


def test_idle_rounds_publish_nothing_and_leave_the_state_as_it_is():
    pit = flipping(settle_rounds=10)
    pit.rounds(40)
    before = pit.market.state_hash()
    pit.rounds(5)
    assert (pit.events[-1][1].changes, pit.market.state_hash()) == ({}, before)
