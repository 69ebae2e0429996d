from tests.support.pit import LINE, Pit, wheel


def test_a_load_left_unserved_outlasts_the_joint_bids_that_hold_its_price_down():
    def prices(patience_rounds):
        pit = Pit(LINE, patience_rounds=patience_rounds, horizon_hours=1)
        pit.buy("town", 1, "B", kind="market")
        pit.bid("ann", wheel("A", "B"), 5000, kind="market")
        return [(pit.rounds(), pit.price("B"))[1] for _ in range(8)]

    assert max(prices(0)) <= 30
    assert prices(4)[-1] > prices(4)[2]


def test_the_price_of_a_path_that_stays_unused_falls():
    def path_price(patience_rounds):
        rules = {"horizon_hours": 1, "allowance_mw": 1000, "unbacked_flow_weight": 0.25}
        pit = Pit(LINE, patience_rounds=patience_rounds, coupling_rounds=0, **rules)
        pit.post_path_price(20)
        pit.bid("ann", wheel("A", "B"), 5000, kind="market")
        pit.rounds(12)
        return pit.series("path_price", "AB")

    assert path_price(4) < 20 < path_price(0)


def test_the_feed_shows_what_was_bid_at_the_posted_price_in_vain():
    pit = Pit()
    pit.sell("plant", 40)
    pit.sell("other", 25, kind="gtc", price=0)
    pit.rounds()
    assert [pit.series(name, "A") for name in ("rejected_mw", "surplus_mw")] == [40, 65]
