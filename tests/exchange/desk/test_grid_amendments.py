"""Amendments to the rated grid, and how an edited scenario becomes one."""

import pytest
from msgspec import UNSET
from msgspec.structs import replace

from exchange.journal.saved_parts import encode_parts
from exchange.protocol.grid_tables import BranchRow, BusRow, GridTables, PathRow
from exchange.protocol.messages import Accepted, Curtailed
from exchange.protocol.operator_orders import Amend, Cancel, Derate, Outage, Rezone
from replay.io.errors import InputError
from replay.scenario.difference import check_scenario, differences, first_grid
from replay.scenario.load import load_scenario
from tests.support.desk import NETWORK, WEST, OperatedPit
from tests.support.pit import hour
from tests.support.scenarios import TWO_ZONES, WITH_WEST, simulate, write_scenario

RADIAL = GridTables(
    buses=(BusRow("5", "D"),),
    branches=(BranchRow("15", "1", "5", 0.1, 0.01, rating_mw=25),),
    paths=(PathRow("AD", 25, branches={"15": 1}),),
)


@pytest.fixture
def pit(tmp_path):
    return OperatedPit(tmp_path, "sit_out=0", "fee=0", files=TWO_ZONES)


def amend(pit, grid=None, at=None, **rows):
    order = Amend(next(pit._ids), UNSET if at is None else hour(at), {}, grid or GridTables(**rows))
    answer = pit.order(order)
    pit.rounds()
    return answer


def limits(pit, path, hours=3):
    return list(pit.view.series("path_limit_mw", path)[:hours])


def test_a_raised_rating_carries_more_from_its_hour_on(pit):
    amend(pit, at=1, paths=(PathRow("Tie", 150, 120),))
    pit.transmit("ann", "North", "South", [140] * 2, kind="market")
    pit.rounds()
    assert (limits(pit, "Tie"), pit.position("ann", "South", 2)) == ([100, 150, 150], [100, 140])
    assert pit.view.series("path_reverse_limit_mw", "Tie")[1] == 120
    pit.close(24)
    assert limits(pit, "Tie", 24) == [150] * 24


def test_a_derating_is_a_share_of_the_amended_rating(pit):
    pit.order(Derate("storm", "Tie", 0.5, hours=2))
    amend(pit, at=1, paths=(PathRow("Tie", 150),))
    assert limits(pit, "Tie") == [50, 75, 150]
    pit.order(Cancel("storm"))
    pit.rounds()
    assert limits(pit, "Tie") == [100, 150, 150]


def test_what_a_lowered_rating_cannot_carry_is_curtailed_at_the_gate(pit):
    pit.transmit("ann", "North", "South", 90)
    pit.rounds()
    amend(pit, paths=(PathRow("Tie", 60),))
    pit.close()
    assert [x.mw for x in pit.received("ann", Curtailed)] == [30]


def test_a_new_zone_trades_from_its_hour_and_leaves_the_others_whole(pit):
    pit.sell("gen", [10] * 3, "South", kind="gtc", price=20)
    pit.buy("town", [4] * 3, "South")
    assert type(amend(pit, WEST, 1)) is Accepted
    gen = pit.account("gen")
    assert (gen.positions_mw["South"][:4], gen.cash_usd) == ([-4, -4, -4, 0], 360)
    assert gen.open_bids[0].mw == [6] * 3
    pit.buy("mill", 5, "West")
    assert pit.events[-1][1].code == "unknown_zone"
    pit.transmit("mill", "South", "West", 55, at=1, kind="market")
    pit.rounds()
    assert pit.position("mill", "West", 2) == [0, 40]
    pit.close(3)


@pytest.mark.parametrize("settings", [(), ("losses=scaled",), ("security=n-1",)])
def test_a_network_gains_a_zone_by_a_bus_and_a_branch(tmp_path, settings):
    pit = OperatedPit(tmp_path, *settings)
    assert type(amend(pit, RADIAL, 1)) is Accepted
    pit.transmit("ann", "D", "A", 60, at=1, kind="market")
    pit.rounds()
    assert pit.position("ann", "A", 2) == [0, 25]
    pit.close(25)
    assert pit.view.grid(hour(30)).zones == ("A", "B", "C", "D")


def test_a_new_branch_changes_the_factors_from_its_hour(tmp_path):
    pit = OperatedPit(tmp_path)
    amend(pit, at=1, branches=(BranchRow("13b", "1", "3", 0.1),))
    pit.transmit("ann", "A", "C", [30] * 2)
    pit.rounds()
    # The line 13 has two thirds of the flow in an even triangle, and two fifths beside a twin.
    assert list(pit.view.series("path_flow_mw", "AC")[:2]) == [20, 12]


def test_a_branch_that_new_zones_made_a_path_is_rated_by_its_name(tmp_path):
    pit = OperatedPit(tmp_path)
    pit.order(Rezone("z", {"4": "D"}))
    pit.close(24)
    assert type(amend(pit, paths=(PathRow("34", 45),))) is Accepted
    assert limits(pit, "34") == [45] * 3


@pytest.mark.parametrize(
    ("files", "rows", "complaint"),
    [
        (TWO_ZONES, {"zones": ("West",)}, "Tie: needs a factor for the zone West"),
        (TWO_ZONES, {"zones": ("north",)}, "only in its letter case"),
        (TWO_ZONES, {"paths": (PathRow("Tye", 5),)}, "did you mean Tie?"),
        (TWO_ZONES, {"paths": (PathRow("Tie", 5),) * 2}, "Tie: is given twice"),
        (TWO_ZONES, {"paths": (PathRow("Tie", 5, factors={"North": 70}),)}, "not percentages"),
        (TWO_ZONES, {"paths": (PathRow("Tie", 5, factors={"East": 1}),)}, "'East' is unknown"),
        (TWO_ZONES, {"buses": (BusRow("1", "North"),)}, "no buses or branches"),
        (NETWORK, {"buses": (BusRow("1", "B"),)}, "a rezone order moves it"),
        (NETWORK, {"branches": (BranchRow("19", "1", "9", 0.1),)}, "'9' is unknown"),
        (NETWORK, {"branches": (BranchRow("x", "1", "2", 0),)}, "and a reactance"),
        (NETWORK, {"paths": (PathRow("P", 5, factors={"A": 1}),)}, "follow from its branches"),
        (NETWORK, {"zones": ("D",)}, "D"),
        (
            NETWORK,
            {"branches": tuple(BranchRow(x, *x, 0.1, in_service=False) for x in ("12", "13"))},
            "no line would join A to B",
        ),
    ],
)
def test_bad_rows_are_named_and_change_nothing(tmp_path, files, rows, complaint):
    pit = OperatedPit(tmp_path, files=files)
    before = encode_parts(pit.market.parts())
    error = pit.order(Amend("a", grid=GridTables(**rows)))
    assert complaint in f"{error.field}: {error.message}"
    assert encode_parts(pit.market.parts()) == before


@pytest.mark.parametrize(
    "order",
    [
        Derate("d", "AD", 0.5),
        Outage("o", "15"),
        Amend("r", grid=GridTables(paths=(PathRow("AD", 5),))),
        Amend("b", grid=GridTables(branches=RADIAL.branches)),
    ],
)
def test_an_order_on_what_is_added_later_is_told_from_when(tmp_path, order):
    pit = OperatedPit(tmp_path)
    amend(pit, RADIAL, 2)
    assert "is added only from 2026-07-20T20:00:00Z" in pit.order(order).message
    assert pit.order(replace(order, hour=hour(2))) == Accepted(order.id)


def test_a_scenario_can_plan_an_amendment_and_its_bots_allow_for_it(tmp_path):
    orders = "order,announced,hour,settings\namend,2026-07-01T00:00Z,2026-07-20T12:00Z,fee=2"
    simulation, score = simulate(write_scenario(tmp_path, orders=orders))
    # Gas sets the price in the south, where it trades once the price is a fee away from its cost.
    assert score.prices("South")[:12] == pytest.approx([35.1] * 12, abs=0.5)
    assert abs(score.prices("South")[12:] - 35.1) == pytest.approx([2] * 12, abs=0.5)
    assert (simulation.market.rules.fee, score.figures()["cash_imbalance_usd"]) == (2, 0)
    assert score.figures()["unserved_mwh"] == 0


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ("fee=-1", "line 2.*fee"),
        ("fea=1", "line 2.*fea"),
        ('"fee=0,5"', "line 2.*fee=0,5"),
        ("matching=tolerance", "cannot change"),
    ],
)
def test_a_scenarios_bad_amendment_is_refused_before_it_runs(tmp_path, settings, complaint):
    orders = f"order,announced,settings\namend,2026-07-20T03:00Z,{settings}"
    with pytest.raises(InputError, match=f"orders.csv.*{complaint}"):
        simulate(write_scenario(tmp_path, orders=orders))


@pytest.mark.parametrize("cell", ["fee=1 tick=2", "fee = 1; tick = 2", '"fee=1, tick=2"'])
def test_an_amendments_settings_are_read_as_people_type_them(tmp_path, cell):
    [planned] = load_scenario(
        write_scenario(tmp_path, orders=f"order,settings\namend,{cell}")
    ).orders
    assert planned.order.settings == {"fee": 1, "tick": 2}


def compared(pit, folder, *overrides, files=TWO_ZONES, **changes):
    scenario = load_scenario(write_scenario(folder / "edited", files, **changes), overrides)
    check_scenario("market.db", pit.market.setup, scenario)
    return differences(pit.market, first_grid("market.db", pit.market, scenario), scenario)


def test_an_edited_scenarios_differences_are_what_adopts_it(tmp_path):
    pit = OperatedPit(tmp_path, files=TWO_ZONES)
    edits = WITH_WEST | {"paths": "path,limit_mw\nTie,130\nSpur,40"}
    assert compared(pit, tmp_path).changes == []
    found = compared(pit, tmp_path, "fee=0.05", **edits)
    assert found.changes == [
        "The path Tie is rated 100 MW in the market and 130 MW in the scenario",
        "The scenario has new zones: West",
        "The scenario has new paths: Spur",
        "fee is 0.01 in the market and 0.05 in the scenario",
    ]
    assert pit.order(Amend("a", settings=found.settings, grid=found.grid)) == Accepted("a")
    assert compared(pit, tmp_path, "fee=0.05", **edits).changes == []


def test_a_scenario_that_was_not_brought_up_to_date_takes_no_amendment_back(tmp_path):
    pit = OperatedPit(tmp_path, files=TWO_ZONES)
    pit.order(Amend("a", settings={"fee": 1}, grid=GridTables(paths=(PathRow("Tie", 150),))))
    found = compared(pit, tmp_path)
    assert (found.changes, found.settings, bool(found.grid), len(found.kept)) == ([], {}, False, 2)


def test_a_new_zone_in_a_region_is_reported_and_stops_nothing(tmp_path):
    files = TWO_ZONES | {
        "services.csv": "service,region\nspinning,Low",
        "regions.csv": "region,zone\nLow,South",
    }
    pit = OperatedPit(tmp_path, "real_time=true", files=files)
    edits = WITH_WEST | {"regions": "region,zone\nLow,South\nLow,West"}
    found = compared(pit, tmp_path, "real_time=true", files=files, **edits)
    assert found.kept == ["No zone can join the region Low, so it leaves out: West"]
    with pytest.raises(InputError, match=r"other service markets than services\.csv and regions"):
        compared(pit, tmp_path, "real_time=true", files=files, regions="region,zone\nLow,North")


def test_a_scenario_of_another_system_is_refused(pit, tmp_path):
    with pytest.raises(InputError, match="holds a market with factors in place of buses"):
        compared(pit, tmp_path, files=NETWORK)
