import pytest

from exchange.core.accounts.invariants import InvariantError
from exchange.core.base.commands import Miss
from exchange.protocol.messages import Accepted
from exchange.protocol.real_time import Tripped
from exchange.protocol.resource_requests import Reading, Readings
from iso.dispatch.real_time import dispatch
from iso.interval import Dispatch, Move
from iso.schedule import Reference
from tests.support.control_room import ControlRoom, minute
from tests.support.pit import FIRST, LINE


def town_takes(room, mw):
    room.close_gate()
    room.telemeter("TOWN", mw)
    room.until(50)


def test_an_hour_on_schedule_has_six_dispatches_no_instruction_and_its_closing_price():
    room = ControlRoom()
    room.plant_and_town()
    room.supplement("GAS", inc=[(50, 35)], dec=[(50, 25)])
    room.until(50)
    assert room.dispatched("time") == [minute(10 * i) for i in range(6)]
    assert (room.dispatched("prices", "A"), room.instructed("GAS")) == ([30] * 6, [0] * 6)


def test_the_marginal_bid_sets_the_price_and_the_hour_is_weighted_by_energy():
    room = ControlRoom()
    room.plant_and_town()
    room.supplement("GAS", inc=[(20, 40), (50, 60)], dec=[(50, 20)])
    town_takes(room, [110, 120, 150, 90, 100, 100])
    assert room.instructed("GAS") == [10, 20, 50, -10, 0, 0]
    assert room.dispatched("prices", "A") == [40, 40, 60, 20, 30, 30]
    assert room.dispatched("hourly_prices")[5] == {"A": round((400 + 800 + 3000 + 200) / 90, 2)}


def test_equal_prices_share_pro_rata():
    room = ControlRoom()
    room.plant_and_town()
    room.register("OIL", 100)
    room.supplement("GAS", inc=[(60, 40)])
    room.supplement("OIL", inc=[(20, 40)])
    town_takes(room, [140])
    assert (room.instructed("GAS")[0], room.instructed("OIL")[0]) == (30, 10)


@pytest.mark.parametrize(("town_mw", "cuts_mw"), [(150, [-100, -50]), (210, [-90, 0])])
def test_zones_share_pro_rata_too_as_far_as_the_paths_allow(town_mw, cuts_mw):
    room = ControlRoom(grid=LINE)
    room.register("DAM", 200)
    room.register("GAS", 100, zone="B")
    room.register("TOWN", 400, "load", "B")
    room.register("MILL", 10, "load")
    room.must_run("DAM", 200)
    room.must_run("GAS", 100)
    room.close_gate()
    room.telemeter("MILL", [10 * (town_mw > 200)])
    room.telemeter("TOWN", [min(town_mw, 200)])
    room.until(0)
    assert [room.instructed(name)[0] for name in ("DAM", "GAS")] == cuts_mw


def test_a_slow_unit_takes_over_from_a_dear_one_as_its_ramp_allows():
    room = ControlRoom()
    room.plant_and_town(ramp_mw_per_min=2)
    room.register("OIL", 100)
    room.supplement("GAS", inc=[(100, 40)])
    room.supplement("OIL", inc=[(100, 90)], dec=[])
    town_takes(room, [150] * 4 + [135, 135])
    assert room.instructed("GAS") == [20, 40, 50, 50, 35, 35]
    assert room.dispatched("prices", "A") == [90, 90, 40, 40, 40, 40]


def test_regulation_takes_a_change_and_is_returned_to_its_set_point():
    room = ControlRoom({"regulation_up": 15, "regulation_down": 15})
    room.plant_and_town()
    room.register("OIL", 100)
    room.provide("GAS", "regulation_up", 15, 30)
    room.provide("GAS", "regulation_down", 15, 30)
    room.supplement("OIL", inc=[(100, 50)])
    town_takes(room, [110, 110, 150, 150, 140, 140])
    assert room.instructed("GAS", "regulation_mw") == [10, 0, 15, 0, -10, 0]
    assert room.instructed("OIL") == [0, 10, 35, 50, 50, 40]


def test_a_full_path_parts_the_prices_and_is_not_passed():
    room = ControlRoom(grid=LINE)
    room.register("GAS", 300)
    room.register("OIL", 100, zone="B")
    room.register("TOWN", 1000, "load", "B")
    room.transmit("town", "A", "B", 90)
    room.trade("gas", "town", 90)
    room.supplement("GAS", inc=[(200, 35)])
    room.supplement("OIL", inc=[(100, 80)])
    town_takes(room, [95, 130])
    assert room.dispatched("prices")[:2] == [{"A": 35, "B": 35}, {"A": 35, "B": 80}]
    assert room.dispatched("path_flow_mw", "AB")[:2] == [95, 100]


def test_scarcity_sheds_load_pro_rata_at_the_administrative_price():
    room = ControlRoom(scarcity_price=2500)
    room.plant_and_town(mw=150)
    room.register("MILL", 100, "load")
    room.trade("gas", "mill", 50)
    room.close_gate()
    room.telemeter("GAS", [160])
    room.until(0)
    assert (room.dispatched("shed_mw"), room.dispatched("prices", "A")) == ([40], [2500])
    assert [room.instructed(name, "mw")[0] for name in ("TOWN", "MILL")] == [120, 40]


def test_over_generation_curtails_at_the_floor_and_must_run_output_last():
    room = ControlRoom()
    room.plant_and_town(mw=40)
    room.register("DAM", 100)
    room.must_run("DAM", 60)
    town_takes(room, [90, 50])
    assert (room.instructed("GAS")[:2], room.instructed("DAM")[:2]) == ([-10, -40], [0, -10])
    assert room.dispatched("curtailed_mw")[:2] == [10, 50]
    assert room.dispatched("prices", "A")[:2] == [-30, -30]


def test_a_slow_starter_is_started_and_dispatched_once_it_is_ready():
    room = ControlRoom()
    room.plant_and_town()
    room.register("COAL", 100, ramp_mw_per_min=1, start_minutes=25)
    room.supplement("GAS", inc=[(100, 80)])
    room.supplement("COAL", inc=[(100, 40)])
    town_takes(room, [150] * 6)
    assert room.instructed("COAL", "start") == [True, 0, 0, 0, 0, 0]
    assert room.instructed("COAL") == [0, 0, 5, 15, 25, 35]


def test_a_meter_that_shows_a_plant_short_is_covered_in_the_next_interval():
    room = ControlRoom()
    room.plant_and_town()
    room.register("OIL", 100)
    room.supplement("GAS", inc=[(100, 31)])
    room.supplement("OIL", inc=[(100, 50)])
    room.until(0)
    room.meter("GAS", [70])
    room.until(10)
    assert (room.instructed("GAS")[:2], room.instructed("OIL")[:2]) == ([0, 0], [0, 30])


def test_a_unit_that_ramps_all_through_an_interval_is_not_set_aside():
    room = ControlRoom()
    room.plant_and_town(ramp_mw_per_min=5)
    room.supplement("GAS", inc=[(100, 40)])
    room.close_gate()
    room.telemeter("TOWN", [150] * 6)
    room.until(0)
    room.meter("GAS", [125])
    room.until(10)
    assert room.instructed("GAS")[:2] == [50, 50]


def test_a_bid_that_cannot_be_reached_does_not_price_regulation():
    room = ControlRoom({"regulation_up": 50})
    room.plant_and_town()
    room.register("COLD", 100, start_minutes=600)
    room.provide("GAS", "regulation_up", 50, 30)
    room.supplement("COLD", inc=[(0.001, 1000)])
    town_takes(room, [120, 120])
    assert room.dispatched("prices", "A")[:2] == [30, 30]


def test_a_load_is_never_told_to_take_more_than_its_mw_or_anything_once_tripped():
    room = ControlRoom()
    room.register("GAS", 200)
    room.register("MILL", 30, "load")
    room.supplement("GAS", inc=[(200, 10)])
    room.supplement("MILL", dec=[(90, 50)])
    room.trip("MILL", at=10)
    room.until(10)
    assert room.instructed("MILL", "mw")[:2] == [30, 0]


@pytest.mark.parametrize("mw", range(55, 70))
def test_rounding_of_losses_never_leaves_an_interval_without_a_dispatch(mw):
    room = ControlRoom()
    room.apply(Reference(FIRST, zone_multipliers_ppm={"A": 970_000}))
    room.register("GAS", 200)
    room.trade("gas", "paper", mw)
    room.until(0)
    assert room.instructed("GAS", "mw")[0] <= 0.001


def test_readings_follow_the_registration_that_their_hour_closed_with():
    room = ControlRoom()
    room.plant_and_town()
    room.until(50)
    room.register("GAS", 0, owner="ann")
    readings = Readings("m", [Reading("GAS", FIRST, [90])])
    assert (room.submit("gas", readings), room.submit("ann", readings).code) == (
        Accepted("m"),
        "unknown_resource",
    )


def test_an_increment_makes_up_for_its_own_losses():
    room = ControlRoom()
    room.apply(Reference(FIRST, zone_multipliers_ppm={"A": 800_000}))
    room.plant_and_town()
    room.supplement("GAS", inc=[(50, 40)])
    town_takes(room, [120])
    assert (room.instructed("GAS", "mw")[0], room.dispatched("prices", "A")[0]) == (150, 50)


def test_a_trip_deploys_reserves_within_their_ramps_raises_the_price_and_charges_its_owner():
    room = ControlRoom({"spinning": 60, "non_spinning": 60}, opening_price=90)
    room.plant_and_town(mw=100, capacity=100)
    room.register("DAM", 100, ramp_mw_per_min=6)
    room.register("JET", 100, ramp_mw_per_min=10, start_minutes=4)
    room.provide("DAM", "spinning", 60, 45)
    room.provide("JET", "non_spinning", 60, 85)
    room.until(10)
    room.trip("GAS", at=20)
    room.settle()
    assert (room.instructed("DAM"), room.instructed("JET")) == (
        [0, 0] + [60] * 4,
        [0, 0] + [40] * 4,
    )
    assert room.dispatched("prices", "A") == [45, 45] + [85] * 4
    assert room.received("gas", Tripped) == [Tripped("trip", "GAS", minute(20), minute(80))]
    short_mwh = 100 * 4 / 6
    assert room.bill("gas") == pytest.approx(
        {"energy": 9000, "uninstructed": -85 * short_mwh, "deviation": -10 * (short_mwh - 5)},
        abs=0.01,
    )


def test_intervals_that_passed_unattended_are_marked_and_instruct_nobody():
    room = ControlRoom()
    room.plant_and_town()
    room.supplement("GAS", inc=[(50, 40)])
    room.close_gate()
    room.telemeter("TOWN", [120] * 6)
    room.apply(Miss(minute(25)))
    room.until(50)
    assert room.dispatched("missed") == [True, True] + [False] * 4
    assert room.instructed("GAS") == [0, 0, 20, 20, 20, 20]


def test_the_market_stops_at_a_dispatch_that_is_repeated_or_does_not_balance():
    room = ControlRoom()
    room.plant_and_town()
    room.close_gate()
    room.apply(first := dispatch(room.market._parts.dispatcher.imbalance()))
    with pytest.raises(InvariantError, match="not the next interval"):
        room.apply(first)
    with pytest.raises(InvariantError, match="out of balance by 1000 kW"):
        room.apply(Dispatch(minute(10), first.cents, first.base_kw, {"GAS": Move(1000)}, {}))


def test_supplemental_bids_close_half_an_hour_before_their_hour():
    room = ControlRoom()
    room.plant_and_town()
    room.until(-30)
    assert not hasattr(room.supplement("GAS", inc=[(5, 40)]), "code")
    room.until(-29)
    assert room.supplement("GAS", inc=[(5, 40)]).code == "hour_closed"


@pytest.mark.parametrize(
    ("send", "code", "field"),
    [
        (lambda x: x.supplement("GAS", [(5, 20)], [(5, 21)], at=2), "invalid_curve", "dec"),
        (lambda x: x.supplement("GAS", [(-5, 20)], at=2), "invalid_quantity", "inc[0].mw"),
        (lambda x: x.supplement("GAS", at=99), "hour_not_open", "hour"),
        (lambda x: x.supplement("GAS", at=-2025 * 8766), "hour_closed", "hour"),
        (lambda x: x.telemeter("TOWN", [2001], at=20), "invalid_quantity", "mw[0]"),
        (lambda x: x.telemeter("GAS", [5], at=0), "invalid_time", "time"),
        (lambda x: x.telemeter("GAS", [5], at=25), "invalid_time", "time"),
        (lambda x: x.telemeter("GAS", [5], at=600), "invalid_time", "time"),
        (lambda x: x.telemeter("GAS", [5, 201], at=20), "invalid_quantity", "mw[1]"),
        (lambda x: x.meter("GAS", [5, 5, 5]), "invalid_time", "readings[0].time"),
        (lambda x: x.meter("GAS", [5], at=-10), "invalid_time", "readings[0].time"),
        (lambda x: x.meter("GAS", [5, 100_000]), "invalid_quantity", "readings[0].mw[1]"),
        (lambda x: x.meter("TOWN", [-5]), "invalid_quantity", "readings[0].mw[0]"),
        (lambda x: x.meter("TOWN", []), "invalid_quantity", "readings[0].mw"),
    ],
)
def test_bad_input_is_refused_whole(send, code, field):
    room = ControlRoom()
    room.plant_and_town()
    room.until(10)
    before, error = room.market.state_hash(), send(room)
    assert (error.code, error.field, room.market.state_hash()) == (code, field, before)
