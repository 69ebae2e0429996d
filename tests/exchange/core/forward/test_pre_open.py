"""COAL can make 300 MW in A for $20, and GAS in B for $50. TOWN takes 200 MW."""

from datetime import timedelta

import pytest

from exchange.core.base.commands import EndRound
from exchange.protocol.requests import Bid, Energy
from tests.support.control_room import ControlRoom
from tests.support.pit import LINE, ONE_ZONE, Pit, hour, wheel


def market(grid=ONE_ZONE, **rules):
    pit = Pit(grid, fee=0, horizon_hours=2, **rules)
    pit.register("COAL", 300)
    pit.register("GAS", 300, zone=grid.zones[-1])
    pit.register("TOWN", 200, "load", grid.zones[-1])
    return pit


def bid_in_full(pit, zone="A"):
    pit.sell("coal", 300, price=20, kind="gtc")
    pit.buy("town", 200, zone, price=900, kind="gtc")


def paid(pit, who="town"):
    return sum(mw * price for x in pit.fills(who) for mw, price in zip(x.mw, x.price, strict=True))


@pytest.mark.parametrize(("rounds", "price"), [(0, 30), (250, 20)])
def test_a_load_pays_the_price_that_is_found_and_not_the_first_guess(rounds, price):
    pit = market(pre_open_rounds=rounds)
    bid_in_full(pit)
    pit.rounds(60)
    assert paid(pit) == pytest.approx(200 * price, abs=200 * 0.25)


def test_the_feed_says_which_hours_wait():
    pit = market()
    bid_in_full(pit)
    pit.rounds(5)
    assert (list(pit.view.is_pre_open), pit.fills("town")) == ([True, False], [])


def test_a_path_is_sold_only_once_it_has_a_price():
    pit = market(LINE, sit_out=0.1)
    bid_in_full(pit, "B")
    pit.sell("gas", 300, "B", price=50, kind="gtc")
    most_mw = 0
    for _ in range(300):
        view = pit.view
        gain = view.prices("B")[0] - view.prices("A")[0] - view.transmission_prices("A", "B")[0]
        if gain > 0:
            pit.bid("arb", wheel("A", "B"), 50 * gain)
        if sold_mw := -pit.position("gas", "B"):
            pit.buy("gas", sold_mw, "B", price=49.75)
        pit.rounds()
        most_mw = max(most_mw, pit.view.indicative_export_mw("A")[0])
    assert (most_mw, pit.position("coal")) == (100, -100)
    assert 0.6 < pit.account("@transmission-owners").cash_usd / (100 * 30) <= 1


def test_bids_that_balance_trade_as_the_round_ends():
    pit = market()
    pit.sell("coal", 200)
    pit.buy("town", 200)
    assert pit.fills("town") == []
    pit.rounds()
    assert paid(pit) == 200 * 30


def test_small_bids_trade_at_once_after_an_hours_first_round():
    pit = market()
    pit.rounds()
    pit.sell("coal", 90)
    pit.buy("town", 50)
    assert paid(pit) == 50 * 30


def test_large_bids_that_come_later_still_get_a_pre_open():
    pit = market()
    pit.rounds(3)
    bid_in_full(pit)
    pit.rounds(60)
    assert paid(pit) == pytest.approx(200 * 20, abs=200 * 0.25)


def test_a_trader_with_no_resources_trades_at_once_up_to_a_tenth_of_the_load():
    pit = market()
    bid_in_full(pit)
    pit.rounds(2)
    for _ in range(3):
        pit.buy("visitor", 8)
    assert pit.position("visitor") == 16


@pytest.mark.parametrize(("seconds", "rounds"), [(1, 40), (600, 5)])
def test_new_bids_put_off_the_opening_only_within_its_rounds_and_its_time(seconds, rounds):
    """The gate is an hour away, so four fifths of the time have gone with the fifth long round."""
    pit = market(pre_open_rounds=40)
    bid_in_full(pit)
    held = []
    for _ in range(rounds):
        pit.sell("gas", 1, price=500, kind="gtc")
        pit.apply(EndRound(pit.market.time + timedelta(seconds=seconds)))
        held.append(bool(pit.view.is_pre_open[0]))
    assert held == [True] * (rounds - 1) + [False]


def test_an_hour_that_closes_early_trades_first():
    pit = market()
    bid_in_full(pit)
    pit.close()
    assert paid(pit) == 200 * 30


@pytest.mark.parametrize("who", ["nobody", "gas"])
@pytest.mark.parametrize("with_partner", [False, True])
def test_a_bid_that_no_resource_backs_moves_no_price_in_a_pre_open(who, with_partner):
    pit = market(pre_open_rounds=80)
    bid_in_full(pit)
    if with_partner:
        for one, other, side in ("nobody", "friend", "sell"), ("friend", "nobody", "buy"):
            pit.submit(
                one,
                Bid("t", (Energy(side, "A"),), hour(0), 5000, kind="market", counterparty=other),
            )
    for _ in range(79):
        push = pit.buy(who, 5000, price=1000, kind="gtc")
        pit.rounds()
        pit.withdraw(who, push)
    pit.rounds(5)
    assert (paid(pit), pit.fills("town")[0].mw) == (pytest.approx(200 * 20, abs=200 * 0.25), [200])


def test_a_joint_bid_at_a_loss_builds_no_indicative_export():
    pit = market(LINE)
    bid_in_full(pit, "B")
    pit.rounds()
    pit.post_path_price(50)
    pit.bid("ann", wheel("A", "B"), 100)
    pit.rounds()
    assert (pit.view.is_pre_open[0], pit.view.indicative_export_mw("A")[0]) == (True, 0)


def test_a_path_that_is_held_with_nothing_behind_it_counts_as_free():
    pit = market(LINE)
    pit.transmit("hog", "A", "B", 100)
    bid_in_full(pit, "B")
    pit.rounds(2)
    pit.bid("arb", wheel("A", "B"), 500)
    pit.rounds()
    assert (pit.position("hog", "B"), pit.view.indicative_export_mw("A")[0]) == (100, 100)


def test_service_prices_wait_for_the_opening():
    room = ControlRoom({"regulation_down": 10}, reserve_payment="capacity")
    room.register("COAL", 300)
    room.register("TOWN", 200, "load")
    bid_in_full(room)
    room.rounds(10)
    prices = room.view.service_prices("regulation_down")
    assert prices[0] == 0 < prices[1]
