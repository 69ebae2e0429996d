"""What the transmission owners pay for counterflow. The line carries 100 MW."""

from collections import Counter
from datetime import timedelta

import pytest

from exchange.protocol.messages import Curtailed, Payout
from exchange.protocol.operator_orders import Derate, Grant
from exchange.protocol.requests import BuyRight, Schedule
from tests.support.commands import random_play
from tests.support.desk import OperatedPit
from tests.support.pit import LINE, TRIANGLE, Pit, hour
from tests.support.scenarios import TWO_ZONES

OWNERS = "@transmission-owners"


@pytest.fixture
def pit():
    return Pit(LINE, fee=0)


@pytest.fixture
def operated(tmp_path):
    """With no resources, so that anyone may hold transmission."""
    return OperatedPit(tmp_path, "fee=0", files=TWO_ZONES, resources=None, costs=None)


def carry_at(pit, price, who, mw, route="AB"):
    pit.post_path_price(price)
    pit.transmit(who, *route, mw)
    pit.rounds()


def cash(pit, *names):
    return [pit.account(who).cash_usd for who in names]


def test_a_path_that_was_had_for_nothing_cannot_be_sold_back_for_something(pit):
    carry_at(pit, 0, "ann", 100)
    carry_at(pit, 400, "ann", 100, "BA")
    assert (pit.position("ann", "B"), cash(pit, "ann", OWNERS)) == (100, [0, 0])


def test_the_owners_pay_out_a_tenth_of_the_most_that_they_have_held(pit):
    carry_at(pit, 10, "ann", 100)
    for _ in range(3):
        carry_at(pit, 20, "bob", 50, "BA")
    assert (pit.position("bob", "A"), cash(pit, "bob", OWNERS)) == (5, [100, 900])


def test_a_full_path_passes_from_seller_to_buyer_whoever_bid_first(pit):
    carry_at(pit, 0, "ann", 100)
    pit.post_path_price(7)
    pit.transmit("bob", "A", "B", 30)
    pit.transmit("ann", "B", "A", 50)
    pit.rounds()
    assert cash(pit, "ann", "bob", OWNERS) == [210, -210, 0]


def test_the_owners_unsold_capacity_goes_before_anyones_counterflow(pit):
    pit.post_path_price(8)
    pit.transmit("short", "B", "A", 100)
    pit.transmit("bob", "A", "B", 130)
    pit.rounds()
    assert cash(pit, "short", "bob", OWNERS) == [30 * 8, -130 * 8, 100 * 8]


def test_each_hour_has_an_account_of_its_own(pit):
    carry_at(pit, 10, "ann", [100, 0])
    carry_at(pit, 10, "bob", [50, 50], "BA")
    assert pit.position("bob", "A", 2) == [10, 0]


def test_a_balanced_schedule_is_scaled_to_what_the_account_can_pay(pit):
    carry_at(pit, 10, "ann", 100)
    pit.post_path_price(10)
    pit.submit("sc", Schedule("s", hour(0), {"B": [40]}, {"A": [40]}))
    pit.rounds()
    assert (pit.position("sc", "A"), cash(pit, "sc")) == (10, [100])


def test_a_right_against_the_flow_is_not_paid(pit):
    pit.post_path_price(50)
    pit.submit("ann", BuyRight("r", "B", "A", hour(0), 4, 10))
    pit.rounds()
    assert (pit.position("ann", "A"), cash(pit, "ann")) == (10, [0])


def test_counterflow_that_is_not_paid_lowers_the_price(pit):
    carry_at(pit, 0, "ann", 100)
    carry_at(pit, 5, "ann", 100, "BA")
    assert pit.series("path_price", "AB") == 4.75


@pytest.mark.parametrize(("price", "sold_mw"), [(20, 40), (100, 40)])
def test_an_overload_is_bought_back_though_the_account_is_empty(operated, price, sold_mw):
    carry_at(operated, 0, "ann", 100, ("North", "South"))
    operated.order(Derate("d", "Tie", mw=60))
    for _ in range(3):
        carry_at(operated, price, "ann", 40, ("South", "North"))
    assert operated.position("ann", "South") == 100 - sold_mw
    assert cash(operated, "ann") == [price * sold_mw]


@pytest.mark.parametrize("mw", [0.001, 1, 40, 100])
def test_a_pushed_price_does_not_raise_what_a_derating_costs_the_owners(operated, mw):
    carry_at(operated, 0, "ann", 100, ("North", "South"))
    operated.order(Derate("d", "Tie", mw=60))
    for _ in range(10):
        carry_at(operated, 4000, "ann", mw, ("South", "North"))
    operated.close()
    assert cash(operated, "ann")[0] <= 40 * 100


def test_partners_cannot_raise_a_refund_by_reselling_a_path(operated):
    carry_at(operated, 0, "ann", 100, ("North", "South"))
    operated.transmit("bob", "North", "South", 100)
    carry_at(operated, 5000, "ann", 100, ("South", "North"))
    operated.order(Derate("d", "Tie", mw=60))
    operated.close()
    assert [(x.mw, x.cash_usd) for x in operated.received("bob", Curtailed)] == [(40, 40 * 100)]


def test_a_contract_is_not_paid_a_price_at_which_nothing_traded(operated):
    operated.order(Grant("c", "contract", "ann", "North", "South", 50, hours=1))
    operated.post_path_price(900)
    operated.close()
    assert operated.received("ann", Payout) == [Payout("@c", hour(0), 50, 0, 0)]


def test_without_real_congestion_a_contract_gets_no_more_than_the_account_holds(operated):
    operated.order(Grant("c", "contract", "ann", "North", "South", 50, hours=1))
    carry_at(operated, 2, "bob", 100, ("North", "South"))
    for zone, price in ("North", -30), ("South", 1000):
        operated.trade_at(price, "ann", "partner", 1, zone)
    operated.post_path_price(900)
    operated.close()
    assert operated.received("ann", Payout) == [Payout("@c", hour(0), 50, 4, 200)]


def test_with_real_congestion_a_contract_is_paid_as_far_as_trades_bear_its_price_out(tmp_path):
    pit = OperatedPit(tmp_path, "fee=0", "pre_open_rounds=0", files=TWO_ZONES)
    pit.order(Grant("c", "contract", "ann", "North", "South", 50, hours=1, price=1))
    carry_at(pit, 0, "Coal", 100, ("North", "South"))
    pit.trade_at(20, "Coal", "other", 1, "North")
    pit.trade_at(32, "Coal", "Town", 100, "South")
    pit.post_path_price(900)
    pit.close()
    # The spread of $12, and four ticks.
    assert pit.received("ann", Payout) == [Payout("@c", hour(0), 50, 13, 50 * 12)]


@pytest.mark.parametrize("seed", range(20))
def test_no_account_ever_falls_by_more_than_a_tenth_of_its_highest(seed):
    matching = {"matching": "tolerance"} if seed % 5 == 0 else {}
    pit = Pit((LINE, TRIANGLE)[seed % 2], seed, horizon_hours=8, step_growth=2.0, **matching)
    pit.post_path_price(5)
    pit.transmit("first", "A", "B", [30] * 8)
    pit.rounds()
    [first] = pit.fills("first")
    held_usd = Counter({hour(i): 30 * price for i, price in enumerate(first.price)})
    most_usd = +held_usd
    for _, messages in random_play(pit, seed, 400):
        for fill in (x for x in messages if hasattr(x, "leg_prices")):
            for leg, prices in zip(fill.legs, fill.leg_prices or [fill.price], strict=True):
                for i, mw in enumerate(fill.mw) if hasattr(leg, "source") else ():
                    held_usd[fill.hour + timedelta(hours=i)] += mw * prices[i]
        most_usd |= held_usd
        assert all(usd >= 0.9 * most_usd[x] - 1e-6 for x, usd in held_usd.items())
    assert most_usd.total() > 0
