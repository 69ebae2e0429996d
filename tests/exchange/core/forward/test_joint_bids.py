from exchange.protocol.requests import Energy, Transmission
from tests.support.pit import LINE, TRIANGLE, Pit, wheel


def test_a_joint_bid_fills_its_legs_equally_at_the_end_of_the_round():
    pit = Pit(LINE)
    pit.sell("gen", 80, "A")
    pit.buy("town", 50, "B")
    pit.bid("trader", wheel("A", "B"), 70)
    assert not pit.fills("trader")
    pit.rounds()
    assert (pit.position("gen", "A"), pit.position("town", "B")) == (-50, 50)
    assert pit.account("trader").positions_mw == {}
    assert pit.fills("trader")[0].leg_prices == [[30], [30], [0]]
    assert pit.account("trader").cash_usd == -1.5


def test_a_seller_can_deliver_to_another_zone():
    pit = Pit(LINE)
    pit.buy("town", 50, "B")
    pit.bid("gen", [Energy("sell", "B"), Transmission("A", "B")], 50)
    pit.rounds()
    assert (pit.position("gen", "A"), pit.position("gen", "B")) == (-50, 0)


def test_the_iso_accepts_in_arrival_order_what_the_path_can_carry():
    pit = Pit(LINE)
    pit.transmit("first", "A", "B", 70)
    pit.transmit("second", "A", "B", 70)
    pit.rounds()
    assert (pit.position("first", "B"), pit.position("second", "B")) == (70, 30)
    assert (pit.series("path_flow_mw", "AB"), pit.view.scheduled_mw("B", "A")[0]) == (100, -100)


def test_loop_flow_limits_a_transfer():
    pit = Pit(TRIANGLE)
    pit.transmit("trader", "A", "B", 500)
    pit.rounds()
    assert [pit.series("path_flow_mw", path) for path in ("AB", "AC", "CB")] == [70, 30, 30]


def test_counterflows_net():
    pit = Pit(LINE)
    pit.transmit("west", "B", "A", 100)
    pit.transmit("east", "A", "B", 200)
    pit.rounds()
    assert pit.position("east", "B") == 200


def test_a_buy_back_takes_the_same_test():
    pit = Pit(LINE)
    pit.transmit("west", "B", "A", 100)
    pit.transmit("east", "A", "B", 170)
    pit.rounds()
    pit.transmit("west", "A", "B", 100)
    pit.rounds()
    assert pit.position("west", "A") == 70


def test_a_path_price_rises_while_flow_is_rejected_then_falls_to_zero():
    pit = Pit(LINE, price_rule="fixed")
    bid = pit.transmit("trader", "A", "B", 150, kind="market")
    pit.rounds(8)
    assert pit.series("path_price", "AB") == 2
    assert pit.view.transmission_prices("B", "A")[0] == -2
    pit.withdraw("trader", bid)
    pit.rounds(20)
    assert pit.series("path_price", "AB") == 0


def test_with_no_limit_on_it_counterflow_is_paid_by_the_transmission_owners():
    pit = Pit(LINE, price_rule="fixed", fee=0, counterflow_share=None)
    pit.transmit("east", "A", "B", 150, kind="market")
    pit.rounds(8)
    pit.transmit("west", "B", "A", 10)
    pit.rounds()
    assert pit.account("west").cash_usd == 20
    pit.rounds()
    assert pit.account("@transmission-owners").cash_usd == -20 + 10 * 2.25


def test_the_transmission_price_is_not_set_to_the_energy_spread():
    pit = Pit(LINE, price_rule="fixed")
    pit.buy("town", 10, "B", price=100, kind="gtc")
    pit.rounds(8)
    assert (pit.price("B") - pit.price("A"), pit.view.transmission_prices("A", "B")[0]) == (2, 0)


def test_a_joint_bids_limit_is_on_its_net_price():
    pit = Pit(LINE, price_rule="fixed")
    pit.sell("gen", 10, "A", kind="market")
    pit.buy("town", 10, "B", kind="market")
    pit.bid("trader", wheel("A", "B"), 10, price=2, kind="gtc")
    pit.rounds(10)
    assert pit.fills("trader")[0].price == [2]


def test_rejected_joint_bids_count_only_up_to_their_cap():
    pit = Pit(TRIANGLE, allowance_mw=2)
    pit.sell("gen", 40, "A")
    pit.bid("trader", wheel("A", "B"), 5000)
    pit.bid("other", wheel("A", "B"), 5000)
    pit.rounds()
    counted = (40 + 2) / 2
    assert [pit.series("surplus_mw", zone) for zone in "ABC"] == [40 - counted, counted, 0]


def test_joint_bids_with_no_energy_behind_them_weigh_less_on_a_path():
    def path_price(weight):
        pit = Pit(LINE, unbacked_flow_weight=weight)
        pit.sell("gen", 200, "A")
        pit.bid("trader", wheel("A", "B"), 200)
        pit.rounds()
        return pit.series("path_price", "AB")

    assert (path_price(1), path_price(0.25)) == (0.25, 0)


def test_a_block_that_cannot_fill_does_not_push_the_price_against_plain_bids():
    pit = Pit()
    pit.buy("town", 1)
    pit.sell("plant", 5000, all_or_none=True)
    pit.rounds()
    assert pit.price() == 30.25


def test_an_absurd_demand_for_transmission_still_prices_the_right_direction():
    pit = Pit(LINE, max_bid_mw=1e6, horizon_hours=1)
    for _ in range(9300):
        pit.transmit("trader", "A", "B", 1e6)
    pit.rounds()
    assert (pit.series("path_price", "AB"), pit.series("path_reverse_price", "AB")) == (0.25, 0)
