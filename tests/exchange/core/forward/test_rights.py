import pytest

from exchange.protocol.messages import Accepted, Curtailed, Payout, Right
from exchange.protocol.operator_orders import Derate, Grant, Rezone
from exchange.protocol.requests import BuyRight
from exchange.protocol.rights import similar_hours
from tests.support.desk import OperatedPit
from tests.support.pit import hour
from tests.support.scenarios import TWO_ZONES


@pytest.fixture
def pit(tmp_path):
    return OperatedPit(tmp_path, "fee=0", files=TWO_ZONES)


@pytest.fixture
def first_edition(tmp_path):
    """The owners pay whatever the posted price says."""
    return OperatedPit(tmp_path, "fee=0", "edition=1", files=TWO_ZONES)


def right(mw, hours, at=0, name="r", **more):
    return BuyRight(name, "North", "South", hour(at), hours, mw, **more)


def contract(name, mw, ends=("North", "South"), **more):
    return Grant(name, "contract", "ann", *ends, mw, **{"hours": 2} | more)


def test_hours_beyond_the_window_are_priced_by_the_same_hour_of_the_week():
    assert list(similar_hours(199, 3, 200)) == [199, 32, 33]
    assert list(similar_hours(29, 2, 30)) == [29, 6]
    assert list(similar_hours(2, 5, 3)) == [2, 0, 1, 2, 0]


def test_a_right_is_delivered_and_paid_for_as_its_hours_open(pit):
    pit.post_path_price(3)
    pit.submit("ann", right(40, 26))
    pit.rounds()
    assert pit.account("ann").rights == [
        Right("r", "physical", "ann", "North", "South", hour(0), 26, 40, 3)
    ]
    assert pit.account("ann").cash_usd == -24 * 40 * 3
    pit.close(3)
    assert pit.position("ann", "South", 24) == [40] * 23 + [0]
    assert pit.account("ann").cash_usd == -26 * 40 * 3
    pit.close(23)
    assert pit.account("ann").rights == []


def test_an_hour_of_a_right_can_be_resold(first_edition):
    pit = first_edition
    pit.submit("ann", right(40, 48))
    pit.rounds()
    pit.post_path_price(7)
    pit.transmit("ann", "South", "North", 15, at=1)
    pit.rounds()
    assert (pit.position("ann", "South", 3), pit.account("ann").cash_usd) == ([40, 25, 40], 105)


def test_traders_rights_together_take_only_their_share_of_a_path(pit):
    pit.submit("ann", right(30, 10, at=100))
    pit.submit("bob", right(30, 10, at=109))
    pit.rounds()
    assert (len(pit.account("ann").rights), pit.endings("bob")) == (1, ["rejected"])
    refusal = pit.submit("bob", right(30, 10, at=109))
    assert refusal.message == "the path Tie leaves room for 20.000 MW at 2026-07-25T07:00:00Z"
    assert pit.submit("bob", right(30, 10, at=110)) == Accepted("r")


def test_a_right_must_fit_beside_schedules_and_planned_deratings(pit):
    pit.transmit("bob", "North", "South", 90, at=5)
    pit.order(Derate("d", "Tie", mw=10, hour=hour(300), hours=1))
    pit.rounds()
    assert [pit.submit("ann", right(20, 9, at)).code for at in (0, 295)] == ["infeasible"] * 2


def test_a_right_is_not_sold_above_the_buyers_price_or_beyond_the_horizon(pit):
    pit.post_path_price(3)
    pit.submit("ann", right(1, 30, price=2.99))
    pit.rounds()
    assert (pit.endings("ann"), pit.account("ann").rights) == (["rejected"], [])
    assert pit.submit("ann", right(1, 745)).code == "hour_not_open"


def test_a_right_derated_before_its_hour_opens_is_curtailed_and_refunded(pit):
    pit.order(Grant("g", "physical", "ann", "North", "South", 80, 2, hour=hour(30), hours=1))
    pit.order(Derate("d", "Tie", share=0.5))
    pit.close(31)
    assert [(cut.mw, cut.cash_usd) for cut in pit.received("ann", Curtailed)] == [(30, 60)]


def test_a_contract_pays_the_closing_price_though_nothing_is_scheduled(first_edition):
    pit = first_edition
    pit.order(contract("c", 100, price=1))
    pit.post_path_price(12)
    pit.close()
    assert pit.received("ann", Payout) == [Payout("@c", hour(0), 100, 12, 1100)]
    assert pit.account("@transmission-owners").cash_usd == -1100
    assert (pit.account("ann").positions_mw, pit.series("path_flow_mw", "Tie")) == ({}, 0)


def test_a_contract_against_the_congestion_pays_the_owners(first_edition):
    pit = first_edition
    pit.order(contract("c", 10, ("South", "North")))
    pit.post_path_price(12)
    pit.close()
    assert pit.account("ann").cash_usd == -120


def test_contracts_are_issued_only_while_they_are_feasible_together(pit):
    assert pit.order(contract("one", 70)) == Accepted("one")
    assert pit.order(contract("two", 40)).code == "infeasible"
    assert pit.order(contract("counter", 10, ("South", "North"))) == Accepted("counter")
    assert pit.order(contract("two", 40)) == Accepted("two")
    assert pit.order(contract("two", 1, hour=hour(9))).code == "duplicate_id"


def test_a_right_lapses_in_the_hours_that_lack_its_zone(tmp_path):
    pit = OperatedPit(tmp_path)
    pit.order(Grant("g", "physical", "ann", "A", "B", 10, 1, hours=100))
    pit.order(Rezone("z", {"2": "C"}))
    pit.close(2)
    assert pit.position("ann", "A", 24) == [-10] * 22 + [0, 0]
    assert pit.account("ann").cash_usd == -240


def test_counterflow_earns_nothing_for_hours_that_are_not_open(first_edition):
    pit = first_edition
    pit.post_path_price(50)
    pit.submit("ann", BuyRight("r", "South", "North", hour(22), 4, 10))
    pit.close(3)
    assert pit.account("ann").cash_usd == 2 * 10 * 50


def test_each_hour_of_a_right_is_bought_and_refunded_at_its_own_price(pit):
    pit.post_path_price(100)
    pit.market._parts.forward.prices.delivery[:, 0] = 0
    pit.submit("ann", right(40, 2))
    pit.rounds()
    pit.order(Derate("now", "Tie", mw=0))
    pit.close(2)
    assert [(cut.mw, cut.cash_usd) for cut in pit.received("ann", Curtailed)] == [
        (40, 0),
        (40, 4000),
    ]


def test_a_contract_against_the_flow_makes_no_room_for_a_physical_right(pit):
    pit.order(contract("c", 90, ("South", "North"), hour=hour(100)))
    assert pit.submit("bob", right(51, 1, at=100)).code == "infeasible"


def test_a_trader_cannot_take_the_id_of_a_granted_right(pit):
    assert pit.submit("ann", right(1, 1, name="@g")).code == "invalid_id"
