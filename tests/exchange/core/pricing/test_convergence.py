"""A settled hour goes quiet, but never at the price of a trade."""

from random import Random

import pytest

from exchange.protocol.requests import Energy, Transmission
from tests.support.pit import LINE, Pit


def flipping(**rules):
    """Supply and demand cross between 30 and 30.25, and no tick suits both."""
    pit = Pit(**rules)
    pit.buy("town", 10, price=30.1, kind="gtc")
    pit.sell("gen", 10, price=30.2, kind="gtc")
    return pit


def test_a_price_between_two_ticks_comes_to_rest():
    path = flipping(settle_rounds=10).price_path(40)
    assert (len(set(path[:10])), len(set(path[15:]))) == (2, 1)


def test_rest_can_be_turned_off():
    assert len(set(flipping(settle_rounds=0).price_path(100)[-2:])) == 2


def test_a_resting_hour_wakes_for_the_smallest_new_bid():
    pit = flipping(settle_rounds=10)
    pit.rounds(40)
    pit.buy("lamp", 10.001, kind="market")
    pit.sell("peaker", 1, price=35, kind="gtc")
    pit.rounds(40)
    assert pit.position("lamp") == 10.001


def test_a_price_that_is_still_travelling_does_not_rest():
    pit = Pit(price_rule="fixed", settle_rounds=3)
    pit.buy("town", 1, price=1000, kind="gtc")
    assert pit.price_path(100)[-1] == 55


def test_idle_rounds_publish_nothing_and_leave_the_state_as_it_is():
    pit = flipping(settle_rounds=10)
    pit.rounds(40)
    before = pit.market.state_hash()
    pit.rounds(5)
    assert (pit.events[-1][1].changes, pit.market.state_hash()) == ({}, before)


@pytest.mark.parametrize("kind", ["market", "posted"])
@pytest.mark.parametrize("arrival", range(7, 13))
def test_a_buyer_who_comes_as_the_hour_settles_is_served(kind, arrival):
    pit = Pit(settle_rounds=10)
    pit.sell("gen", 50, price=35, kind="gtc")
    for number in range(60):
        pit.buy("keeps the market busy", 1, at=5)
        if number >= arrival and not pit.fills("town") and not pit.account("town").open_bids:
            pit.buy("town", 50, kind=kind)
        pit.rounds()
    assert pit.position("town") == 50


@pytest.mark.parametrize("legs", [[Energy("buy", "A")], [Transmission("A", "B")]])
def test_a_bidder_who_comes_only_now_and_then_still_moves_a_resting_price(legs):
    pit = Pit(LINE, settle_rounds=2)
    pit.transmit("first", "A", "B", 100)
    for _ in range(5):
        for _ in range(10):
            pit.buy("keeps the market busy", 1, at=5)
            pit.rounds()
        before = pit.view.posted(legs)[0]
        pit.bid("slow", legs, 1)
        pit.rounds()
        assert pit.view.posted(legs)[0] > before


def test_a_posted_price_bidder_who_comes_as_a_flipping_hour_settles_waits_an_hour_at_most():
    for arrival in range(8, 16):
        pit = Pit(settle_rounds=10)
        pit.buy("town", 10, at=1, price=30.1, kind="gtc")
        pit.sell("gen", 10, at=1, price=30.2, kind="gtc")
        pit.rounds(arrival)
        for number in range(30):
            pit.buy("late", 1, at=1)
            pit.close() if number == 20 else pit.rounds()
        assert pit.fills("late")


@pytest.mark.parametrize("seed", range(30))
def test_resting_bids_that_cross_always_trade_in_the_end(seed):
    random, pit, limits = Random(seed), Pit(seed=seed, sit_out=0.3, settle_rounds=10), {}
    for _ in range(6):
        for bid in pit.account("me").open_bids:
            if random.random() < 0.4:
                pit.withdraw("me", bid.id)
        price, mw = 30 + random.randint(-4, 4) / 4, random.choice([10, [10]])
        limits[random.choice([pit.buy, pit.sell])("me", mw, price=price, kind="gtc")] = price
        pit.rounds(random.choice([9, 10, 11, 12, 40]))
    pit.rounds(100)
    bids = pit.account("me").open_bids
    buys, sells = ([limits[b.id] for b in bids if b.legs[0].side == s] for s in ("buy", "sell"))
    assert max(buys, default=0) < min(sells, default=99)


def test_a_better_limit_for_the_same_quantity_wakes_the_hour():
    pit = flipping(settle_rounds=10)
    pit.rounds(40)
    who, bid = ("town", pit.buy) if pit.price() == 30 else ("gen", pit.sell)
    pit.withdraw(who, pit.account(who).open_bids[0].id)
    bid(who, 10, kind="market")
    pit.rounds(3)
    assert pit.position("town") == 10


@pytest.mark.parametrize(("second_mw", "is_converged"), [(5, [True, True]), (6, [True, False])])
def test_a_strip_that_is_replaced_wakes_only_the_hours_in_which_it_changed(second_mw, is_converged):
    pit = flipping(horizon_hours=2)
    old = pit.sell("ann", [5, 5], kind="gtc", price=90)
    pit.rounds(70)
    pit.withdraw("ann", old)
    for mw in ([2, 1], [3, second_mw - 1]):
        pit.sell("ann", mw, kind="gtc", price=90)
    pit.rounds()
    assert pit.market._parts.pricing.convergence.is_converged.tolist() == is_converged
