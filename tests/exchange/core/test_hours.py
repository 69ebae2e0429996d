from datetime import timedelta

import pytest

from exchange.core.accounts.invariants import InvariantError
from exchange.core.base.commands import ISO, EndRound, Forecast
from exchange.protocol.messages import Closed
from iso.schedule import FinalSchedule, Injection, Reference, Transfer
from tests.support.pit import LINE, Pit, hour, wheel


def trade_at(pit, prices):
    """Walk each hour's price to a level, and trade a MW there."""
    pit.buy("town", [1] * len(prices), price=prices, kind="gtc")
    pit.sell("gen", [1] * len(prices), price=prices, kind="gtc")
    pit.rounds(200)
    assert list(pit.view.prices("A")[: len(prices)]) == prices


def test_an_hour_closes_sixty_minutes_before_it_starts_and_another_opens():
    pit = Pit()
    pit.apply(EndRound(hour(0) - timedelta(minutes=60, microseconds=1)))
    assert pit.view.hours[::167] == [hour(0), hour(167)]
    pit.apply(EndRound(hour(0) - timedelta(minutes=60)))
    assert pit.view.hours[::167] == [hour(1), hour(168)]


def test_missed_hours_close_in_order():
    closed = [m.hour for m in Pit().close(200) if isinstance(m, Closed)]
    assert closed == [hour(i) for i in range(200)]


def test_a_clock_that_steps_back_reopens_nothing():
    pit = Pit()
    pit.close(2)
    pit.close(-2)
    assert pit.view.first_hour == hour(2)


def test_the_iso_gets_each_closed_hour_with_its_final_schedules():
    pit = Pit(LINE)
    pit.sell("gen", 40, "B")
    pit.buy("town", 40, "A")
    pit.bid("trader", wheel("B", "A"), 40)
    pit.close()
    injections = (Injection("gen", "B", 40_000), Injection("town", "A", -40_000))
    transfers = (Transfer("A", "B", -40_000),)
    expected = FinalSchedule(hour(0), LINE, Reference(hour(0)), {}, injections, transfers)
    assert [message for to, message in pit.events if to == ISO] == [expected]


def test_an_hour_closes_at_the_last_price_that_could_be_traded():
    pit = Pit()
    pit.buy("town", [1, 1])
    [closed] = [m for m in pit.close() if isinstance(m, Closed)]
    assert (closed.series["energy_price"], pit.price(at=1)) == ({"A": 30}, 30.25)


def test_the_gate_ends_bids_that_have_nothing_left_to_trade():
    pit = Pit()
    pit.buy("hour", 1, kind="market")
    pit.buy("strip", [1, 2], kind="market")
    pit.buy("block", [1, 2], kind="market", all_or_none=True)
    pit.close()
    assert [pit.endings(who) for who in ("hour", "strip", "block")] == [["closed"], [], ["closed"]]
    [left] = pit.account("strip").open_bids
    assert (left.hour, left.mw) == (hour(1), [2])


def test_a_new_hour_opens_at_the_median_of_the_same_hour_on_traded_days():
    pit = Pit()
    trade_at(pit, [20] + [50] * 23 + [24] + [50] * 23 + [90] + [50] * 23)
    pit.close(2)
    assert (pit.price(at=168), pit.price(at=169)) == (24, 50)


def test_a_new_hour_with_no_traded_likeness_opens_at_the_opening_price():
    pit = Pit(opening_price=25)
    pit.buy("town", [1] * 168, kind="market")
    pit.rounds(10)
    pit.close()
    assert pit.price(at=168) == 25


def test_the_opening_price_is_corrected_for_forecast_load():
    pit = Pit()
    load_mw = [1000.0 + 100 * i for i in range(24)]
    trade_at(pit, [mw / 100 for mw in load_mw])
    pit.apply(Forecast(hour(0), {"A": load_mw}))
    pit.apply(Forecast(hour(168), {"A": [1500.0, 600.0]}))
    pit.close(2)
    assert (pit.price(at=168), pit.price(at=169)) == (15, 6)


@pytest.mark.parametrize(
    ("damage", "complaint"),
    [
        (lambda forward: forward.booking.positions.add_hour(("x", 0), 0, 1), "out of balance"),
        (
            lambda forward: forward.booking.ledger.pay_hour("x", "@clearing", "energy", 0, 1),
            "differ",
        ),
        (lambda forward: forward.schedules.headroom.values.fill(10**15), "over its limit"),
    ],
)
def test_books_that_disagree_stop_the_market_at_the_gate(damage, complaint):
    pit = Pit(LINE)
    damage(pit.market._parts.forward)
    pit.transmit("trader", "A", "B", 150)
    with pytest.raises(InvariantError, match=complaint):
        pit.close()


def test_a_strip_that_missed_an_hour_ends_as_closed_not_as_filled():
    pit = Pit()
    pit.buy("town", [10, 10], kind="market")
    pit.close()
    pit.sell("gen", 10, at=1)
    assert ([fill.done for fill in pit.fills("town")], pit.endings("town")) == ([False], ["closed"])
