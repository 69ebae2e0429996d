"""Prices where few bids meet. The first hour's gate is an hour away, and the next a further one."""

from datetime import timedelta

import pytest

from exchange.core.base.commands import EVERYONE, EndRound
from exchange.protocol.messages import Closed
from tests.support.control_room import ControlRoom
from tests.support.pit import LINE, Pit


def wait(pit, minutes):
    """With enough rounds in each minute for a price to go as far as it may."""
    for _ in range(minutes):
        pit.apply(EndRound(pit.market.time + timedelta(seconds=40)))
        pit.rounds(20)


@pytest.fixture
def pit():
    return Pit(opening_price=100, price_floor=-500, horizon_hours=24)


@pytest.mark.parametrize(("side", "end"), [("buy", 1000), ("sell", -500)])
def test_a_lone_bid_at_the_market_takes_three_quarters_of_its_time_to_reach_the_end(pit, side, end):
    getattr(pit, side)("house", 0.001, kind="market")
    wait(pit, 15)
    assert pit.price() == pytest.approx(100 + (end - 100) / 3, abs=21)
    wait(pit, 32)
    assert pit.price() == end


def test_with_hours_to_its_gate_it_meets_a_late_seller_near_the_opening_price(pit):
    pit.buy("house", 0.001, at=9, kind="market")
    wait(pit, 3)
    assert pit.price(at=9) < 110
    pit.sell("engine", 0.001, at=9, price=110, kind="gtc")
    pit.rounds(20)
    assert [x.price for x in pit.fills("house")] == [[110]]


@pytest.mark.parametrize("kind", [{"kind": "market"}, {"kind": "gtc", "price": 999}])
def test_a_step_stops_at_the_limit_that_clears_the_surplus(pit, kind):
    pit.sell("engine", 0.5, price=400, kind="gtc")
    pit.buy("house", 0.001, **kind)
    pit.rounds(50)
    assert [x.price for x in pit.fills("house")] == [[400]]


def test_a_step_stops_where_a_buyer_drops_out(pit):
    pit.buy("house", 1, price=940, kind="gtc")
    assert max(pit.price_path(60)) == 940.25


def test_a_pushed_price_comes_back(pit):
    bid = pit.buy("house", 0.001, price=940, kind="gtc")
    pit.rounds(60)
    pit.withdraw("house", bid)
    pit.rounds(60)
    assert pit.price() == 101


def test_it_comes_back_to_where_the_hour_has_traded(pit):
    pit.trade_at(300, "engine", "shop", 1)
    bid = pit.buy("house", 0.001, price=940, kind="gtc")
    pit.rounds(60)
    pit.withdraw("house", bid)
    pit.rounds(60)
    assert pit.price() == 301.5


@pytest.mark.parametrize(
    ("seller", "mw", "opening"), [("engine", 1, 800), ("house", 1, 100), ("engine", 0.001, 100)]
)
def test_a_new_hour_follows_only_trades_of_some_size_between_two(pit, seller, mw, opening):
    pit.trade_at(800, seller, "house", mw)
    pit.close()
    assert pit.price(at=24) == opening
    assert pit.received(EVERYONE, Closed)[0].series["index_price"] == {"A": opening}


def test_an_unfilled_bid_does_not_price_an_imbalance():
    room = ControlRoom(opening_price=100)
    room.register("GAS", 1)
    room.register("SHOP", 0.25, "load")
    room.buy("house", 0.001, price=1000, kind="gtc")
    room.rounds(60)
    room.until(60)
    for name in "GAS", "SHOP":
        room.meter(name, [0.2] * 6)
    room.settle()
    assert room.received(EVERYONE, Closed)[0].series["energy_price"] == {"A": 1000}
    assert room.bill("shop") == {"uninstructed": -20}


def test_unused_transmission_is_not_paid_a_spread_that_two_partners_set():
    room = ControlRoom(grid=LINE)
    room.transmit("ann", "A", "B", 100)
    for zone, price in ("A", -30), ("B", 1000):
        room.trade_at(price, "ann", "bob", 0.02, zone)
    room.settle()
    assert sum(room.account(who).cash_usd for who in ("ann", "bob")) <= 0
