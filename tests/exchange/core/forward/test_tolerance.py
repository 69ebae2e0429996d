from tests.support.pit import LINE, Pit, wheel


def tolerant(*grid):
    return Pit(*grid, matching="tolerance", tolerance_mw=10, fee=0)


def test_within_the_tolerance_all_is_accepted_and_the_exchange_holds_the_rest():
    pit = tolerant()
    pit.sell("gen", 110)
    pit.buy("town", 100)
    assert not pit.fills("town")
    pit.rounds()
    assert [pit.position(who) for who in ("gen", "town", "@exchange")] == [-110, 100, 10]
    assert pit.account("@exchange").cash_usd == -300


def test_beyond_the_tolerance_all_is_rejected_and_the_price_moves():
    pit = tolerant()
    pit.sell("gen", 110.001)
    pit.buy("town", 100)
    pit.rounds()
    assert (pit.endings("gen"), pit.endings("town")) == (["rejected"], ["rejected"])
    assert pit.price() == 29.75


def test_the_exchange_offers_what_it_holds_and_trades_it_off():
    pit = tolerant()
    pit.sell("gen", 8)
    pit.rounds(2)
    assert pit.price() < 30
    pit.buy("town", 15)
    pit.rounds()
    assert (pit.position("town"), pit.position("@exchange")) == (15, -7)


def test_what_the_exchange_holds_never_passes_the_tolerance():
    pit = tolerant()
    for _ in range(3):
        pit.sell("gen", 8)
        pit.rounds()
    assert pit.position("@exchange") == 8


def test_a_joint_bid_is_accepted_with_both_its_zones():
    pit = tolerant(LINE)
    pit.sell("gen", 50, "A")
    pit.buy("town", 55, "B")
    pit.bid("trader", wheel("A", "B"), 50)
    pit.rounds()
    assert (pit.position("gen", "A"), pit.position("town", "B")) == (-50, 55)


def test_a_zone_that_fails_takes_its_joint_bids_and_their_other_zone_with_it():
    pit = tolerant(LINE)
    pit.sell("gen", 50, "A")
    pit.buy("town", 90, "B")
    pit.bid("trader", wheel("A", "B"), 50)
    pit.rounds()
    assert [pit.endings(who) for who in ("gen", "town", "trader")] == [["rejected"]] * 3
