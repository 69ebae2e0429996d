from tests.support.pit import Pit, hour


def test_plain_bids_trade_on_arrival_at_the_posted_price():
    pit = Pit()
    pit.sell("gen", 100.5)
    pit.buy("town", 60)
    [fill] = pit.fills("town")
    assert (fill.hour, fill.mw, fill.price, fill.done) == (hour(0), [60], [30], True)
    assert (pit.position("gen"), pit.position("town")) == (-60, 60)


def test_both_sides_pay_the_fee():
    pit = Pit(fee=0.05)
    pit.sell("gen", 10)
    pit.buy("town", 10)
    assert (pit.account("gen").cash_usd, pit.account("town").cash_usd) == (299.5, -300.5)
    assert pit.account("@exchange").cash_usd == 1


def test_at_a_negative_price_the_seller_pays():
    pit = Pit(opening_price=-12.5, fee=0)
    pit.sell("wind", 2)
    pit.buy("pump", 2)
    assert (pit.fills("wind")[0].price, pit.account("wind").cash_usd) == ([-12.5], -25)


def test_the_earliest_bid_fills_first_whatever_its_limit_or_length():
    pit = Pit()
    pit.sell("first", 10, price=29, kind="gtc")
    pit.sell("second", [10, 10], kind="market")
    pit.sell("third", 10, price=1, kind="gtc")
    pit.buy("town", 15)
    assert [pit.position(who) for who in ("first", "second", "third")] == [-10, -5, 0]


def test_a_strip_fills_hour_by_hour():
    pit = Pit()
    pit.sell("gen", [10, 0, 30, 40])
    pit.buy("town", [20, 20, 20], at=1)
    assert pit.position("town", hours=5) == [0, 0, 20, 20, 0]


def test_a_posted_price_bid_is_rejected_at_the_end_of_its_round():
    pit = Pit()
    pit.sell("gen", 10)
    pit.rounds()
    pit.buy("town", 10)
    assert (pit.endings("gen"), pit.position("town")) == (["rejected"], 0)


def test_a_stale_bid_never_trades_at_a_worse_price_than_it_saw():
    pit = Pit()
    pit.sell("gen", [10, 10], kind="market")
    pit.buy("town", [10, 10], price=[29.75, 30.25])
    assert pit.position("town", hours=2) == [0, 10]
    assert pit.fills("town")[0].price == [30]


def test_a_bid_at_the_market_waits_and_takes_the_later_price():
    pit = Pit(price_rule="fixed")
    pit.sell("gen", 10, kind="market")
    pit.rounds(4)
    pit.buy("town", 10)
    assert pit.fills("gen")[0].price == [29]


def test_a_limit_bid_trades_as_soon_as_the_price_reaches_it():
    pit = Pit(price_rule="fixed")
    pit.sell("gen", 10, price=31, kind="gtc")
    pit.buy("town", 10, kind="market")
    pit.rounds(3)
    assert not pit.fills("gen")
    pit.rounds()
    assert pit.fills("gen")[0].price == [31]


def test_a_withdrawn_bid_neither_trades_nor_moves_the_price():
    pit = Pit()
    assert pit.withdraw("gen", pit.sell("gen", 10)).reason == "withdrawn"
    pit.rounds()
    assert pit.price() == 30
    pit.buy("town", 10)
    assert not pit.fills("town")


def test_a_filled_bid_cannot_be_withdrawn_nor_can_anothers():
    pit = Pit()
    sold, bought = pit.sell("gen", 20), pit.buy("town", 10)
    assert pit.withdraw("town", bought).code == "unknown_bid"
    assert pit.withdraw("town", sold).code == "unknown_bid"


def test_a_buy_back_pays_the_difference_in_price():
    pit = Pit(price_rule="fixed", fee=0)
    pit.sell("gen", 10)
    pit.buy("town", 10)
    pit.buy("gen", 10, kind="market")
    pit.rounds(4)
    pit.sell("other", 10)
    assert (pit.position("gen"), pit.account("gen").cash_usd) == (0, -10)


def test_all_or_none_needs_every_hour():
    pit = Pit()
    pit.buy("town", [50, 49.999], kind="market")
    pit.sell("plant", [50, 50], all_or_none=True)
    pit.rounds()
    assert (pit.position("plant", hours=2), pit.endings("plant")) == ([0, 0], ["rejected"])
    pit.buy("village", 1, at=1)
    pit.sell("plant", [50, 50], all_or_none=True)
    pit.rounds()
    assert pit.position("plant", hours=2) == [-50, -50]


def test_all_or_none_needs_its_limit_met_in_every_hour():
    pit = Pit()
    pit.buy("town", [50, 50])
    pit.sell("plant", [50, 50], price=[30, 30.25], all_or_none=True)
    pit.rounds()
    assert not pit.fills("plant")
