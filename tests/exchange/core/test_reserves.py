import pytest

from exchange.core.base.commands import Enact, Requirements
from exchange.protocol.messages import Accepted
from exchange.protocol.operator_orders import Grant
from exchange.protocol.real_time import Recalled
from exchange.protocol.requests import BuyRight, Schedule, Step, Withdraw
from exchange.protocol.resource_requests import Declaration
from exchange.protocol.services import ServiceMarket
from tests.support.control_room import ControlRoom
from tests.support.pit import FIRST, LINE, Pit

OPERATING = {"spinning": None, "non_spinning": None, "regulation_up": None}


def required(room, service):
    room.rounds()
    return room.series("service_required_mw", f"{service}:system")


def price(room, service="spinning"):
    return room.series("service_price", f"{service}:system")


def test_the_operating_reserve_is_5_percent_of_hydro_and_7_of_the_rest_and_half_spins():
    room = ControlRoom(OPERATING)
    room.forecast(1000)
    room.register("DAM", 400, hydro=True, unit_mw=20)
    room.trade("dam", "town", 400)
    assert [required(room, service) for service in OPERATING] == [31, 31, 30]


def test_the_operating_reserve_covers_the_largest_scheduled_unit():
    room = ControlRoom(OPERATING)
    room.forecast(1000)
    room.plant_and_town(mw=150, capacity=400)
    assert required(room, "spinning") + required(room, "non_spinning") == 150


def test_a_scenarios_requirement_replaces_the_rule_in_its_hours():
    room = ControlRoom(OPERATING)
    room.forecast(1000)
    room.apply(Requirements(FIRST, {"spinning:system": [0, None, 80, None, 90]}))
    room.close()
    assert list(room.view.series("service_required_mw", "spinning:system")) == [35, 80, 35, 90]


def test_the_iso_buys_what_it_needs_from_the_earliest_and_the_surplus_lowers_the_price():
    room = ControlRoom({"spinning": 50})
    for name in ("ONE", "TWO"):
        room.register(name, 100)
        room.provide(name, "spinning", 40)
    room.rounds()
    assert (room.sold("ONE", "spinning"), room.sold("TWO", "spinning")) == (40, 10)
    assert (room.series("service_surplus_mw", "spinning:system"), price(room)) == (30, 29.75)
    assert room.account("one").cash_usd == 0


def test_a_curve_is_accepted_once_the_posted_price_reaches_its_top():
    room = ControlRoom({"spinning": 50}, price_rule="fixed")
    room.register("GAS", 100)
    room.provide("GAS", "spinning", 50, [Step(10, 20), Step(31)])
    room.rounds(4)
    assert (price(room), room.sold("GAS", "spinning")) == (31, 0)
    room.rounds()
    assert room.sold("GAS", "spinning") == 50


def test_regulation_down_qualifies_at_the_negative_of_what_it_saves():
    room = ControlRoom({"regulation_down": 10}, price_rule="fixed")
    room.plant_and_town()
    room.provide("GAS", "regulation_down", 10, 29)
    room.rounds(5)
    assert [fill.price for fill in room.fills("gas")[1:]] == [[-29]]


def test_a_capacity_payment_is_the_posted_price_whatever_the_curve():
    room = ControlRoom({"spinning": 50}, reserve_payment="capacity", price_rule="fixed")
    room.register("GAS", 100)
    room.provide("GAS", "spinning", 50, 900, kind="gtc", price=2)
    room.rounds(10)
    assert (room.account("gas").cash_usd, price(room)) == (100, 2)


@pytest.mark.parametrize(
    ("service", "running", "start_minutes", "mw"),
    [
        ("regulation_up", True, 4, 10),
        ("spinning", True, 4, 20),
        ("spinning", False, 4, 0),
        ("spinning", False, 0, 20),
        ("non_spinning", False, 4, 12),
        ("non_spinning", False, 30, 0),
        ("replacement", False, 30, 60),
        ("replacement", True, 30, 120),
    ],
)
def test_eligibility_follows_ramp_rate_and_start_time(service, running, start_minutes, mw):
    room = ControlRoom({service: 500}, regulation_minutes=5)
    room.register("GAS", 400, ramp_mw_per_min=2, start_minutes=start_minutes)
    if running:
        room.trade("gas", "town", 50)
    room.provide("GAS", service, 400)
    room.rounds()
    assert room.sold("GAS", service) == mw


def test_mw_offered_to_several_services_are_sold_once_and_share_one_ramp():
    needs = {"spinning": 15, "non_spinning": 100, "replacement": 100}
    room = ControlRoom(needs)
    room.plant_and_town(mw=130, ramp_mw_per_min=2)
    for service in reversed(needs):
        room.provide("GAS", service, 200)
    room.rounds()
    assert [room.sold("GAS", service) for service in needs] == [15, 5, 50]


def test_an_open_energy_bid_keeps_its_mw_from_being_sold_as_reserve():
    room = ControlRoom({"spinning": 100})
    room.register("GAS", 100)
    room.sell("gas", 70, price=90, kind="gtc")
    room.provide("GAS", "spinning", 100)
    room.rounds()
    assert room.sold("GAS", "spinning") == 30
    assert room.series("service_surplus_mw", "spinning:system") == -70


def test_nothing_can_take_away_mw_that_are_sold_as_a_service():
    room = ControlRoom({"spinning": 60, "regulation_down": 80}, LINE)
    room.plant_and_town()
    room.provide("GAS", "spinning", 60)
    room.provide("GAS", "regulation_down", 80, 40)
    room.rounds()
    room.sell("gas", 40.001)
    room.buy("gas", 20.001)
    room.transmit("gas", "A", "B", 41)
    room.submit("gas", Schedule("s", FIRST, {"A": [41]}, {"A": [41]}))
    room.submit("gas", BuyRight("r", "A", "B", FIRST, 1, 41))
    assert [message.code for _, message in room.events[-5:]] == ["capacity_sold"] * 5
    room.sell("gas", 40)
    room.buy("town", 40)
    assert room.position("gas") == -140


def test_a_waiting_schedule_claims_its_owners_mw_until_it_is_withdrawn():
    room = ControlRoom({"spinning": 60})
    room.plant_and_town()
    room.provide("GAS", "spinning", 60)
    room.rounds()
    for participant in ("gas", "town"):
        room.submit(participant, Schedule("s", FIRST, {"A": [30]}, {"A": [30]}))
    room.sell("gas", 10.001)
    assert room.events[-1][1].code == "capacity_sold"
    room.submit("gas", Withdraw("s"))
    room.sell("gas", 40)
    assert isinstance(room.events[-1][1], Accepted)


def test_a_schedule_counts_once_against_reserves_sold_in_its_round():
    room = ControlRoom({"spinning": 100})
    room.register("GAS", 100)
    room.register("WORKS", 30, "load", owner="gas")
    room.submit("gas", Schedule("s", FIRST, {"A": [30]}, {"A": [30]}))
    room.provide("GAS", "spinning", 100)
    room.rounds()
    assert room.sold("GAS", "spinning") == 70


def test_plants_of_one_owner_share_its_position_and_keep_their_own_reserves():
    room = ControlRoom({"spinning": 100})
    for name in ("ONE", "TWO"):
        room.register(name, 100, owner="ann")
    room.trade("ann", "town", 130)
    room.provide("TWO", "spinning", 100)
    room.close_gate()
    schedules = [x.schedules[0] for x in room.account("ann").resources]
    assert [(x.mw, x.services_mw) for x in schedules] == [(100, {}), (30, {"spinning": 70})]


def test_an_owner_can_plan_which_plant_runs():
    room = ControlRoom()
    for name in ("ONE", "TWO"):
        room.register(name, 100, owner="ann")
    room.trade("ann", "town", 80)
    room.submit("ann", Declaration("d", "TWO", FIRST, planned_mw=[80]))
    room.close_gate()
    assert [x.schedules[0].mw for x in room.account("ann").resources] == [0, 80]


def test_a_load_can_sell_no_more_reserve_than_it_has_bought():
    room = ControlRoom({"non_spinning": 100})
    room.register("MILL", 100, "load", services=("non_spinning",))
    room.trade("gas", "mill", 25)
    room.provide("MILL", "non_spinning", 100)
    room.rounds()
    room.sell("mill", 1)
    assert (room.sold("MILL", "non_spinning"), room.events[-1][1].code) == (25, "capacity_sold")


def test_a_buy_back_waits_for_another_seller_and_raises_the_price_meanwhile():
    room = ControlRoom({"spinning": 50}, reserve_payment="capacity", price_rule="fixed")
    room.register("ONE", 100)
    room.register("TWO", 100)
    room.provide("ONE", "spinning", 50)
    room.rounds()
    room.provide("ONE", "spinning", 30, side="buy")
    room.provide("TWO", "spinning", 100, kind="gtc", price=1)
    room.rounds(4)
    assert room.sold("ONE", "spinning") == 50
    room.rounds()
    assert (room.sold("ONE", "spinning"), room.sold("TWO", "spinning")) == (20, 30)
    assert [room.account(who).cash_usd for who in ("one", "two", "@reserves")] == [-30, 30, 0]


def test_self_provision_is_unpaid_stops_at_its_owners_share_and_lets_others_buy_back():
    room = ControlRoom({"spinning": 50}, reserve_payment="capacity")
    room.post_service_price(4)
    room.register("ONE", 100)
    room.register("OWN", 100)
    room.register("MILL", 400, "load", owner="own")
    room.forecast(1000)
    room.trade("paper", "own", 400)
    room.provide("ONE", "spinning", 50)
    room.rounds()
    room.provide("OWN", "spinning", 50, own=True)
    room.provide("ONE", "spinning", 50, side="buy")
    room.rounds()
    assert (room.sold("ONE", "spinning"), room.sold("OWN", "spinning")) == (30, 20)
    assert [room.account(who).cash_usd for who in ("one", "own")] == [120, -400 * 30]


@pytest.mark.parametrize(("posted", "repaid"), [(1, 80), (10, 200)])
def test_a_recall_is_never_a_cheaper_way_out_than_the_price_paid(posted, repaid):
    room = ControlRoom({"spinning": 50}, reserve_payment="capacity")
    room.post_service_price(4)
    room.register("GAS", 100)
    room.provide("GAS", "spinning", 50)
    room.rounds()
    room.post_service_price(posted)
    room.submit("gas", Declaration("d", "GAS", FIRST, [30]))
    assert room.received("gas", Recalled) == [
        Recalled("GAS", "spinning", False, FIRST, [20], -repaid)
    ]


def test_a_dear_sale_cannot_be_swapped_for_a_cheap_one_that_is_then_dropped():
    room = ControlRoom({"spinning": 50}, reserve_payment="capacity")
    for name, posted in (("ONE", 250), ("TWO", 0)):
        room.register(name, 100, owner="ann")
        room.post_service_price(posted)
        room.provide(name, "spinning", 50)
        room.provide("ONE", "spinning", 50, side="buy", kind="posted")
        room.rounds()
    assert (room.sold("TWO", "spinning"), room.account("ann").cash_usd) == (50, 12_500)
    room.submit("ann", Declaration("d", "TWO", FIRST, [0]))
    assert room.account("ann").cash_usd == 0


def test_buying_beyond_a_loads_mw_does_not_raise_the_requirement():
    room = ControlRoom(OPERATING)
    room.register("MILL", 100, "load")
    room.trade("paper", "mill", 50_000)
    assert required(room, "regulation_up") == 3


def test_a_new_owner_is_told_of_obligations_and_trips_and_inherits_no_declaration():
    room = ControlRoom()
    room.register("GAS", 100)
    room.must_run("GAS", 10)
    room.trip("GAS", at=120)
    room.submit("gas", Declaration("d", "GAS", FIRST, [20]))
    room.register("GAS", 100, owner="ann")
    told = [type(x).__name__ for x in room.received("ann", object)]
    assert (told, room.account("ann").resources[0].available_mw[0]) == (
        ["Registered", "Obligation", "Tripped"],
        100,
    )


def test_a_plant_that_loses_its_room_to_go_down_still_spins():
    room = ControlRoom({"spinning": 20, "regulation_down": 80}, LINE)
    room.plant_and_town(start_minutes=60)
    room.provide("GAS", "spinning", 20)
    room.provide("GAS", "regulation_down", 80, 40)
    room.rounds()
    room.apply(Enact("op", Grant("g", "physical", "gas", "B", "A", 50, hour=FIRST, hours=1)))
    room.close_gate()
    assert room.account("gas").resources[0].schedules[0].services_mw == {
        "regulation_down": 50,
        "spinning": 20,
    }


def test_what_a_granted_right_displaces_is_recalled_at_the_close():
    room = ControlRoom({"spinning": 100}, LINE)
    room.register("GAS", 100)
    room.provide("GAS", "spinning", 100)
    room.rounds()
    room.apply(Enact("op", Grant("g", "physical", "gas", "A", "B", 30, hour=FIRST, hours=1)))
    room.close_gate()
    assert room.procured("spinning:system").shortfall_mw == 30


def test_a_zonal_market_takes_only_its_own_zones_resources():
    room = ControlRoom(grid=LINE, markets=[ServiceMarket("reactive", "B", ("B",), 40)])
    room.post_service_price(3)
    for name, zone in (("FAR", "A"), ("NEAR", "B")):
        room.register(name, 100, zone=zone, services=("reactive",), reactive_mvar=25)
    assert room.provide("FAR", "reactive", 40, None, region="B").code == "not_eligible"
    room.provide("NEAR", "reactive", 40, None, region="B")
    room.rounds()
    assert room.account("near").cash_usd == 75


def test_the_backstop_buys_a_better_service_where_that_is_cheaper():
    room = ControlRoom({"spinning": 20, "replacement": 30})
    room.plant_and_town(mw=160)
    room.register("OIL", 100)
    room.stand_by("GAS", "spinning", 100, 2)
    room.stand_by("GAS", "replacement", 100, 9)
    room.stand_by("OIL", "replacement", 6, 3)
    room.settle()
    assert room.account("gas").resources[0].offers[0].price == 2
    replacement = room.procured("replacement:system")
    assert (replacement.backstop_mw, replacement.shortfall_mw) == (26, 4)
    assert [room.bill(who).get("backstop") for who in ("gas", "oil")] == [80, 18]
    assert room.bill("town")["reserves"] == -98


@pytest.mark.parametrize(
    ("terms", "code", "field"),
    [
        ({"service": "black_start"}, "not_eligible", "legs[0].service"),
        ({"service": "replacement"}, "not_eligible", "legs[0].service"),
        ({"region": "A"}, "not_eligible", "legs[0].region"),
        ({"curve": None}, "invalid_curve", "curve"),
        ({"curve": [Step(30, 5), Step(20)]}, "invalid_curve", "curve[1].price"),
        ({"curve": [Step(30), Step(40)]}, "invalid_curve", "curve[0].mw"),
        ({"curve": [Step(30, 5)]}, "invalid_curve", "curve"),
        ({"curve": [Step([30, 30])]}, "invalid_price", "curve[0].price"),
        ({"curve": 1000.01}, "invalid_price", "curve[0].price"),
        ({"curve": float("nan")}, "invalid_price", "curve[0].price"),
        ({"side": "buy", "all_or_none": True}, "invalid_legs", "all_or_none"),
        ({"counterparty": "ann"}, "invalid_counterparty", "counterparty"),
    ],
)
def test_a_bad_service_bid_is_refused_and_changes_nothing(terms, code, field):
    room = ControlRoom({"spinning": 50})
    room.register("GAS", 100)
    before = room.market.state_hash()
    error = room.provide("GAS", **{"service": "spinning", "mw": 10} | terms)
    assert (error.code, error.field, room.market.state_hash()) == (code, field, before)


def test_nobody_can_use_anothers_resource():
    room = ControlRoom()
    room.register("GAS", 100)
    error = room.submit("thief", Declaration("d", "GAS", FIRST, [0]))
    assert (error.code, "GAS" in error.message.partition(";")[2]) == ("unknown_resource", False)


def test_a_resource_with_services_sold_keeps_its_owner():
    room = ControlRoom({"spinning": 50})
    room.register("GAS", 100)
    room.provide("GAS", "spinning", 50)
    room.rounds()
    assert room.register("GAS", 100, owner="ann").code == "invalid_order"
    assert (room.register("GAS", 30), room.sold("GAS", "spinning")) == (Accepted("r"), 30)


def test_a_market_with_no_real_time_says_so():
    room = ControlRoom(real_time=False)
    room.register("GAS", 100)
    assert room.provide("GAS", "spinning", 5).code == room.supplement("GAS").code == "no_real_time"
    assert Pit().view.services == ()


def short_of_energy(service_price=1000, energy_price=600, **rules):
    """GAS holds 30 MW each of two reserves and wants them back, and TOWN lacks 40 MW."""
    room = ControlRoom({"spinning": 30, "replacement": 30}, opening_price=energy_price, **rules)
    room.register("GAS", 160)
    room.register("TOWN", 1000, "load")
    room.sell("gas", 100)
    room.buy("town", 100)
    for service in ("spinning", "replacement"):
        room.provide("GAS", service, 30)
    room.rounds()
    room.post_service_price(service_price)
    for service in ("spinning", "replacement"):
        room.provide("GAS", service, 30, side="buy")
    room.buy("town", 40)
    room.rounds()
    return room.sold("GAS", "spinning"), room.sold("GAS", "replacement")


def test_reserves_are_released_slowest_first_as_far_as_load_lacks_energy():
    assert short_of_energy(pre_open_rounds=0) == (20, 0)


@pytest.mark.parametrize(
    "change", [{"service_price": 900}, {"energy_price": 200}, {"reserve_release_share": None}]
)
def test_reserves_are_kept_until_both_prices_show_scarcity(change):
    assert short_of_energy(pre_open_rounds=0, **change) == (30, 30)
