import pytest

from exchange.core.base.commands import Obligations
from exchange.protocol.requests import GetStatements, Schedule
from exchange.protocol.statements import Statement
from iso.schedule import Reference
from tests.support.control_room import ControlRoom
from tests.support.pit import FIRST, LINE, Pit, wheel


def dear_then_cheap(**rules):
    """JET is told to make 60 MW for ten minutes at $30, in an hour whose price is $25."""
    room = ControlRoom(deviation_charge=0, **rules)
    room.plant_and_town()
    room.register("JET", 100)
    room.register("DAM", 100)
    room.supplement("JET", inc=[(100, 30)])
    room.supplement("DAM", inc=[(100, 20)])
    room.close_gate()
    room.telemeter("DAM", [0] + [100] * 5)
    room.telemeter("TOWN", [160, 160, 100, 100, 100, 100])
    room.until(50)
    return room


# Gómez et al. (1999), section 5.4: $30 for the instruction less $25 for not following it.
@pytest.mark.parametrize(("rule", "gain"), [("hourly", 5), ("effective", 0), ("min-max", 0)])
def test_ignoring_an_instruction_earns_nothing_under_the_effective_price(rule, gain):
    room = dear_then_cheap(uninstructed_price=rule)
    room.meter("JET", [0] * 6)
    room.settle()
    assert room.bill("jet")["instructed"] == 30 * 10
    assert sum(room.bill("jet").values()) == gain * 10


@pytest.mark.parametrize(("mw", "usd"), [(106, 20 * 6), (94, -30 * 6)])
def test_min_max_pays_the_lowest_price_and_charges_the_highest(mw, usd):
    room = dear_then_cheap(uninstructed_price="min-max")
    room.meter("GAS", [mw] * 6)
    room.settle()
    assert room.bill("gas")["uninstructed"] == usd


def test_only_a_large_deviation_is_charged():
    room = ControlRoom()
    room.plant_and_town(mw=200)
    room.until(50)
    room.meter("GAS", [190] * 6)
    room.meter("TOWN", [225] * 6)
    room.settle()
    assert room.bill("gas") == {"energy": 6000, "uninstructed": -300}
    assert room.bill("town")["deviation"] == -10 * 15


def test_a_sale_with_no_plant_behind_it_is_bought_back_in_real_time():
    room = ControlRoom()
    room.plant_and_town()
    room.trade("paper", "town", 20)
    room.supplement("GAS", inc=[(50, 45)])
    room.settle()
    assert room.bill("paper") == {"energy": 600, "uninstructed": -900, "deviation": -150}
    assert (room.bill("gas")["instructed"], room.bill("town")["neutrality"]) == (900, 150)


def test_losses_are_taken_from_real_time_energy():
    room = ControlRoom()
    room.apply(Reference(FIRST, zone_multipliers_ppm={"A": 800_000}))
    room.plant_and_town()
    room.supplement("GAS", inc=[(50, 40)])
    room.close_gate()
    room.telemeter("TOWN", [104] * 6)
    room.settle()
    assert room.bill("gas") == {"energy": 3000, "instructed": 250, "losses": -50}
    assert room.bill("town") == {"energy": -3000, "uninstructed": -200}


def test_shed_load_is_paid_only_for_what_it_had_bought():
    room = ControlRoom(deviation_charge=0)
    room.plant_and_town()
    room.close_gate()
    room.telemeter("TOWN", [150] * 6)
    room.telemeter("GAS", [90] * 6)
    room.settle()
    assert room.bill("town") == {"energy": -3000, "instructed": 10_000}
    assert room.bill("gas") == {"energy": 3000, "uninstructed": -10_000}


def with_spinning_reserve(mw=40):
    room = ControlRoom({"spinning": mw}, reserve_payment="capacity", deviation_charge=0)
    room.post_service_price(5)
    room.plant_and_town(mw=150, capacity=300)
    room.register("MILL", 100, "load")
    room.trade("gas", "mill", 50)
    room.register("DAM", 100)
    return room


def test_reserves_are_charged_on_metered_demand_and_not_on_schedules():
    room = with_spinning_reserve()
    room.provide("DAM", "spinning", 40, 500)
    room.until(50)
    room.meter("TOWN", [100] * 6)
    room.meter("MILL", [100] * 6)
    room.settle()
    assert [room.bill(who)["reserves"] for who in ("town", "mill")] == [-100, -100]
    assert (room.bill("dam"), room.account("@reserves").cash_usd) == ({"capacity": 200}, 0)


def test_self_provision_meets_its_owners_share():
    room = with_spinning_reserve()
    room.register("DIESEL", 10, owner="mill")
    room.provide("DIESEL", "spinning", 6, 500, own=True)
    room.provide("DAM", "spinning", 40, 500)
    room.settle()
    assert [room.bill(who)["reserves"] for who in ("town", "mill")] == [-30 * 5, -4 * 5]


def test_reserve_that_was_not_available_is_not_paid_and_the_loads_get_that_back():
    room = with_spinning_reserve()
    room.provide("DAM", "spinning", 40, 500)
    room.close_gate()
    room.trip("DAM", at=30)
    room.settle()
    assert room.bill("dam") == {"capacity": 200, "no_pay": -100}
    assert [room.bill(who)["reserves"] for who in ("town", "mill")] == [-75, -25]


def test_a_reserve_that_is_called_and_fails_keeps_only_what_it_delivered():
    room = with_spinning_reserve()
    room.provide("DAM", "spinning", 40, 50)
    room.close_gate()
    room.telemeter("TOWN", [170] * 6)
    room.until(50)
    room.meter("DAM", [10] * 6)
    room.settle()
    assert room.bill("dam") == {
        "capacity": 200,
        "no_pay": -150 * 5 / 6,  # In the first interval it may still be ramping.
        "instructed": 1000,
        "uninstructed": -500,
    }


def test_a_reserve_that_is_set_aside_on_its_own_false_reading_is_not_paid():
    room = with_spinning_reserve()
    room.provide("DAM", "spinning", 40, 50)
    for at in range(0, 60, 10):
        room.until(at)
        room.meter("DAM", [-6], at)
    room.meter("DAM", [0] * 6, operator=True)
    room.settle()
    assert room.bill("dam")["no_pay"] == round(-200 * 5 / 6, 2)


def test_a_plant_that_never_started_is_not_paid_for_spinning():
    room = with_spinning_reserve()
    room.register("COLD", 100, start_minutes=600)
    room.trade("cold", "town", 0.001)
    room.provide("COLD", "spinning", 40, 500)
    room.until(50)
    room.meter("COLD", [0] * 6)
    room.settle()
    assert room.bill("cold")["no_pay"] == -200


def test_false_telemetry_pays_for_the_price_that_it_moved():
    room = ControlRoom()
    room.plant_and_town()
    room.register("JET", 100)
    room.supplement("JET", inc=[(100, 400)])
    room.close_gate()
    room.telemeter("GAS", [0] * 6)
    room.until(50)
    room.meter("GAS", [100] * 6)
    room.settle()
    assert room.bill("gas") == {"energy": 3000, "deviation": -95 * 370}


def test_a_ramp_does_not_turn_a_dear_bid_into_a_make_whole_payment():
    room = ControlRoom()
    room.plant_and_town(mw=[10, 10], capacity=300, ramp_mw_per_min=3)
    room.register("DAM", 400)
    room.trade("dam", "town", [300, 300])
    room.apply(Obligations(FIRST, {"GAS": [0, 10]}, {"GAS": [None, 25]}))
    for at, price in enumerate((20, 1000)):
        room.supplement("GAS", inc=[(290, price)], at=at)
        room.supplement("DAM", inc=[(100, 26)], dec=[(300, 25)], at=at)
    room.until(150)
    lines = room.received("gas", Statement)[1].lines
    assert {x.line for x in lines} == {"energy", "meter", "instructed"}


def test_an_owner_can_correct_a_settled_hour_only_so_often():
    room = ControlRoom()
    room.plant_and_town()
    room.settle()
    answers = [room.meter("GAS", [mw]) for mw in range(13)]
    assert [getattr(x, "code", None) for x in answers] == [None] * 12 + ["forbidden"]


def test_generating_from_reserved_capacity_earns_nothing():
    room = with_spinning_reserve()
    room.provide("DAM", "spinning", 40, 500)
    room.until(50)
    room.meter("DAM", [100] * 6)
    room.settle()
    assert room.bill("dam") == {"capacity": 200, "uninstructed": 3000, "no_pay": -200 - 40 * 30}


# California ISO, ER11-3149, Exhibit ISO-1, figures 5 and 6.
@pytest.mark.parametrize(("rule", "paid"), [("original", 8500), ("amended", 0)])
def test_the_make_whole_game_pays_only_under_the_original_rule(rule, paid):
    room = ControlRoom(opening_price=35, make_whole=rule)
    room.plant_and_town(mw=400, capacity=400)
    room.must_run("GAS", 100, price=100)
    room.register("DAM", 500)
    room.supplement("GAS", dec=[(300, 40)])
    room.supplement("DAM", inc=[(500, 35)])
    room.settle()
    bill = room.bill("gas")
    assert (bill["energy"], bill["instructed"], bill.get("make_whole", 0)) == (
        14_000,
        -10_500,
        paid,
    )


@pytest.mark.parametrize(
    ("price", "metered", "paid"), [(50, 100, 2000), (50, 90, 0), (25, 100, 0), (None, 100, 0)]
)
def test_a_must_run_plant_that_runs_is_made_whole_at_the_cost_of_demand(price, metered, paid):
    room = ControlRoom()
    room.plant_and_town()
    room.must_run("GAS", 100, price)
    room.until(50)
    room.meter("GAS", [metered] * 6)
    room.settle()
    assert [room.bill(who).get("make_whole", 0) for who in ("gas", "town")] == [paid, -paid]


@pytest.mark.parametrize(("town_mw", "paid"), [(60, 60 * 50), (0, 0)])
def test_must_run_energy_that_is_curtailed_is_not_made_whole(town_mw, paid):
    room = ControlRoom()
    room.register("GAS", 100)
    room.register("TOWN", 100, "load")
    room.must_run("GAS", 100, price=20)
    room.close_gate()
    room.telemeter("TOWN", [town_mw] * 6)
    room.settle()
    assert room.bill("gas").get("make_whole", 0) == paid


def test_a_recall_has_a_line_of_its_own():
    room = with_spinning_reserve()
    room.provide("DAM", "spinning", 40, 500)
    room.rounds()
    room.post_service_price(8)
    room.trip("DAM")
    room.settle()
    lines = room.statements("dam")[0].lines
    assert [(x.line, x.mwh, x.usd, x.fills) for x in lines] == [
        ("capacity", 40, 200, (1,)),
        ("recall", -40, -320, ()),
    ]


def test_unsold_must_run_energy_is_paid_the_real_time_price():
    room = ControlRoom()
    room.plant_and_town()
    room.register("DAM", 50)
    room.must_run("DAM", 20, price=28)
    room.supplement("GAS", dec=[(100, 25)])
    room.settle()
    assert room.bill("dam") == {"unsold": 500, "make_whole": 60}


def test_a_missing_reading_is_flagged_and_a_late_one_adjusts_everyone_it_touches():
    room = ControlRoom()
    room.plant_and_town()
    room.until(50)
    room.meter("TOWN", [100] * 6)
    room.settle()
    [first] = room.statements("gas")
    assert [(x.line, x.mwh, x.estimated) for x in first.lines] == [
        ("energy", 100, False),
        ("meter", 100, True),
    ]
    room.meter("GAS", [97] * 6)
    room.until(91)
    second = room.statements("gas")[1]
    assert [(x.line, x.mwh, x.usd, x.estimated) for x in second.lines] == [
        ("meter", -3, 0, False),
        ("uninstructed", -3, -90, False),
    ]
    assert (second.version, room.account("gas").cash_usd, room.bill("town")["neutrality"]) == (
        2,
        2910,
        90,
    )


def test_a_correction_back_cancels_and_the_same_reading_again_changes_nothing():
    room = ControlRoom()
    room.plant_and_town()
    room.settle()
    for at, mw in enumerate([80, 100, 100]):
        room.meter("GAS", [mw] * 6)
        room.until(91 + at)
    assert (len(room.statements("gas")), room.bill("gas")) == (3, {"energy": 3000})


def test_an_owner_cannot_replace_an_operators_reading():
    room = ControlRoom()
    room.plant_and_town()
    room.until(50)
    room.meter("GAS", [90], at=10, operator=True)
    assert room.meter("GAS", [100] * 6).code == "forbidden"


def test_an_hour_leaves_memory_when_it_can_no_longer_be_settled_again():
    room = ControlRoom(resettlement_hours=2)
    room.plant_and_town()
    room.until(179)
    assert room.market.statements("gas", "trader", GetStatements("q", FIRST)).statements
    room.until(180)
    assert not room.market.statements("gas", "trader", GetStatements("q", FIRST)).statements
    assert room.meter("GAS", [90]).code == "invalid_time"


def test_a_trader_is_shown_its_own_statements_and_an_operator_all():
    room = ControlRoom()
    room.plant_and_town()
    room.settle()
    shown = (
        room.market.statements("gas", role, GetStatements("q", FIRST))
        for role in ("trader", "operator")
    )
    assert [[x.participant for x in answer.statements] for answer in shown] == [
        ["gas"],
        ["gas", "town"],
    ]


def test_with_no_real_time_an_hour_is_settled_as_it_closes_and_each_line_names_its_sources():
    pit = Pit(LINE)
    pit.post_path_price(2)
    pit.sell("gas", [10, 10], "A")
    pit.buy("town", [0, 10], "B")
    pit.buy("town", 10, "B")
    pit.bid("ann", wheel("A", "B"), [0, 10])
    pit.bid("ann", wheel("A", "B"), [10])
    pit.submit("ann", Schedule("s", FIRST, {"A": [5]}, {"B": [5]}))
    pit.close()
    [statement] = ControlRoom.statements(pit, "ann")
    assert [(x.line, x.usd, x.fills, x.ids) for x in statement.lines] == [
        ("energy", 0, (2,), ()),
        ("transmission", -30, (2,), ("s",)),
        ("fees", -0.35, (2,), ("s",)),
    ]
