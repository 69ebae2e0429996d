"""Only what registered resources could do is a schedule. The line carries 100 MW."""

import pytest

from exchange.core.base.commands import ISO, Enact
from exchange.protocol.messages import RELEASED, Accepted
from exchange.protocol.operator_orders import SetLimits, SetReader
from exchange.protocol.requests import Schedule
from tests.support.control_room import ControlRoom
from tests.support.pit import FIRST, LINE, Pit, wheel


@pytest.fixture
def pit():
    pit = Pit(LINE, fee=0, horizon_hours=30, pre_open_rounds=0)
    pit.register("COAL", 300)
    pit.register("TOWN", 200, "load", "B")
    return pit


@pytest.fixture
def room():
    room = ControlRoom()
    room.plant_and_town()
    room.register("SHOP", 1, "load")
    return room


def test_transmission_that_nobody_can_use_gives_way_in_the_last_day(pit):
    pit.transmit("hog", "A", "B", [100] * 30)
    pit.rounds()
    pit.transmit("coal", "A", "B", [70] * 30)
    pit.rounds()
    assert pit.position("coal", "B", 30) == [70] * 24 + [0] * 6
    assert pit.position("hog", "B", 30) == [30] * 24 + [100] * 6
    assert [(x.mw, x.cash_usd) for x in pit.fills("hog") if x.id == RELEASED] == [([70] * 24, 0)]


def test_it_gives_way_to_a_joint_bid_only_as_far_as_that_has_energy(pit):
    pit.transmit("hog", "A", "B", 100)
    pit.rounds()
    pit.sell("coal", 25)
    pit.buy("town", 80, "B")
    pit.bid("arb", wheel("A", "B"), 500)
    pit.rounds()
    assert (pit.position("hog", "B"), pit.position("town", "B")) == (75, 25)


def test_a_holder_with_a_resource_at_either_end_keeps_its_transmission(pit):
    pit.transmit("town", "A", "B", 100)
    pit.rounds()
    pit.transmit("coal", "A", "B", 70)
    pit.rounds()
    assert (pit.position("town", "B"), pit.position("coal", "B")) == (100, 0)


def test_counterflow_is_paid_only_as_far_as_something_is_behind_it(pit):
    pit.transmit("ann", "A", "B", 10, at=29)
    pit.transmit("coal", "A", "B", 90, at=29)
    pit.rounds()
    pit.post_path_price(5)
    for _ in range(3):
        pit.transmit("ann", "B", "A", 8, at=29)
    pit.transmit("coal", "A", "B", 100, at=29)
    pit.rounds()
    assert (pit.position("ann", "B", 30)[29], pit.account("ann").cash_usd) == (0, 50)


@pytest.mark.parametrize(("who", "price"), [("hog", 0), ("coal", 0.25)])
def test_only_a_bid_that_could_use_a_full_path_raises_its_price(pit, who, price):
    pit.transmit("town", "A", "B", 100)
    pit.buy("town", 1, "B", price=30, kind="gtc")
    pit.rounds()
    pit.transmit(who, "A", "B", 50)
    pit.post_price(30, "B")
    pit.rounds()
    assert pit.series("path_price", "AB") == price


def test_a_schedule_beyond_its_coordinators_load_moves_no_dispatch(room):
    room.submit("shop", Schedule("s", FIRST, {"A": [1000]}, {"A": [1000]}))
    room.rounds()
    room.settle()
    [closed, *_] = (message for to, message in room.events if to == ISO)
    assert [x.own_load_kw for x in closed.injections if x.participant == "shop"] == [2000]
    assert max(room.dispatched("imbalance_mw")) == 2


@pytest.mark.parametrize("limit", [{"credit_usd": 1000}, {"position_mw": 50}])
def test_the_rest_of_such_a_schedule_needs_credit(room, limit):
    room.apply(Enact("op", SetLimits("l", "shop", **limit)))
    assert room.submit("shop", Schedule("s", FIRST, {"A": [1]}, {"A": [1]})) == Accepted("s")
    refusal = room.submit("shop", Schedule("t", FIRST, {"A": [100]}, {"A": [100]}))
    assert refusal.code == ("credit_limit" if "credit_usd" in limit else "position_limit")


def test_a_plant_that_schedules_against_nothing_sets_no_reserve_requirement():
    def required_mw(mw):
        room = ControlRoom({"spinning": None})
        room.plant_and_town()
        room.register("LARGE", 1000)
        room.submit("large", Schedule("s", FIRST, {"A": [mw]}, {"A": [mw]}))
        room.rounds(2)
        return room.series("service_required_mw", "spinning:system")

    # Half of the largest contingency, which is the 100 MW that GAS has sold.
    assert (required_mw(1), required_mw(700)) == (50, 50)


def test_a_purchase_far_beyond_a_load_is_not_its_schedule(room):
    room.trade("gas", "shop", 90)
    room.close_gate()
    assert room.account("shop").resources[0].schedules[0].mw == 2


@pytest.mark.parametrize(
    ("mw", "by_operator", "is_taken"),
    [(2, False, True), (3, False, False), (10, True, True), (1000, True, False)],
)
def test_a_loads_reading_is_held_against_its_registration(room, mw, by_operator, is_taken):
    room.until(10)
    assert isinstance(room.meter("SHOP", [mw], operator=by_operator), Accepted) == is_taken


def test_only_the_named_reader_and_operators_may_read_a_meter(room):
    room.until(10)
    room.apply(Enact("op", SetReader("r", "GAS", "town")))
    assert room.meter("GAS", [100]).message == "its meter is read by town"
    assert isinstance(room.meter("GAS", [100], reader="town"), Accepted)
    assert [x.name for x in room.account("town").meters] == ["GAS"]
    room.apply(Enact("op", SetReader("r", "GAS")))
    assert room.meter("GAS", [100], reader="town").code == "unknown_resource"
    assert room.meter("GAS", [100]).message == "its meter is read by an operator"
    assert isinstance(room.meter("GAS", [100], operator=True), Accepted)


def test_a_market_can_let_no_owner_read_its_own_meter():
    room = ControlRoom(owners_read_meters=False)
    room.plant_and_town()
    room.until(10)
    assert room.meter("GAS", [100]).code == "forbidden"
