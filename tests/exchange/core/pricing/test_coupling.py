from itertools import permutations

import pytest

from tests.support.pit import LINE, TRIANGLE, Pit, wheel


def with_arbitrage(pit, zones, rounds):
    """Each round, ann bids on every route that gains."""
    for _ in range(rounds):
        for source, sink in permutations(zones, 2):
            if pit.view.posted(legs := wheel(source, sink))[0] > 0:
                pit.bid("ann", legs, 500)
        pit.rounds()


def test_the_level_of_all_zones_follows_a_small_deficit_in_one():
    def prices(coupling_rounds):
        pit = Pit(TRIANGLE, horizon_hours=1, coupling_rounds=coupling_rounds)
        pit.buy("town", 1, "B", kind="gtc", price=500)
        pit.sell("plant", 1, "A", kind="gtc", price=200)
        with_arbitrage(pit, "ABC", 40)
        return pit.position("town", "B"), pit.price("A")

    assert prices(0)[0] == 0
    assert prices(4) == (1, pytest.approx(200, abs=25))


def test_a_shortage_behind_a_full_path_raises_its_price_and_not_the_sellers():
    pit = Pit(LINE, horizon_hours=1)
    pit.sell("plant", 500, "A", kind="gtc", price=20)
    pit.buy("town", 101, "B", kind="gtc", price=600)
    with_arbitrage(pit, "AB", 80)
    assert pit.position("town", "B") == 100
    assert pit.series("path_price", "AB") == pytest.approx(580, abs=pit.market.rules.max_step)
    assert pit.price("A") < 40


def test_with_no_joint_bid_another_zones_price_stays():
    pit = Pit(LINE, horizon_hours=1)
    pit.buy("town", 1, "B", kind="gtc", price=500)
    pit.rounds(20)
    assert (pit.price("A"), pit.price("B") > 50) == (30, True)


def test_a_lone_bid_at_the_market_does_not_lift_the_level_faster_than_its_own_price():
    pit = Pit(LINE, horizon_hours=1)
    pit.buy("town", 1, "B", kind="market")
    with_arbitrage(pit, "AB", 40)
    assert max(pit.price("A"), pit.price("B")) < 35
