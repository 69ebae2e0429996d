"""Two zones, with 520.5 MW of plant: so 2.6 MW is material. Coal has 300 MW in the North."""

import pytest

from exchange.core.pricing.price_rules import no_rules
from exchange.desk.desk import Desk
from exchange.monitor.alerts import (
    BuyBack,
    Corner,
    SelfTrade,
    SuspectReading,
    UnbackedSale,
    UnfilledBids,
    Withholding,
)
from exchange.monitor.monitor import MonitoredMarket
from exchange.monitor.structure import Concentration, OwnerShare, PivotalSupplier
from exchange.protocol.messages import Accepted
from exchange.protocol.requests import Bid, Service, Step, Transmission
from exchange.protocol.resource_requests import Declaration
from replay.records.monitoring import monitored_market
from replay.scenario.load import load_scenario
from tests.support.control_room import ControlRoom
from tests.support.desk import OperatedPit
from tests.support.pit import NOW, Pit, hour, wheel
from tests.support.scenarios import TWO_ZONES, write_scenario

BLOCK = {"kind": "market", "all_or_none": True}


class WatchedPit(OperatedPit):
    """Prices move seldom, since most of them sit out each round."""

    def __init__(self, folder, **changes):
        Pit.__init__(self)
        scenario = load_scenario(
            write_scenario(folder, **changes), ["sit_out=0.9", "pre_open_rounds=0"]
        )
        self.market = monitored_market(scenario.setup(NOW, 1), scenario)
        self.monitor = self.market.monitor
        self.desk = Desk(scenario.system, self.market.status.copy(), print)
        self.rounds()

    @property
    def alerts(self):
        return self.monitor.alerts.in_order()

    def trade(self, seller, buyer, mw, zone="South", **terms):
        self.sell(seller, mw, zone, **terms)
        self.buy(buyer, mw, zone, **terms)

    def post(self, zone, prices):
        forward = self.market._parts.forward
        forward.prices.energy[forward.grids.zones[zone], : len(prices)] = [100 * x for x in prices]
        forward.prices.price_transmission()
        forward.reprice(match=True)


@pytest.fixture
def pit(tmp_path):
    return WatchedPit(tmp_path)


def test_a_block_that_stays_live_and_unfilled_is_reported_before_its_hours_close(pit):
    pit.buy("ann", [700, 900], "South", at=5, **BLOCK)
    pit.rounds(29)
    assert pit.alerts == []
    pit.rounds()
    assert pit.alerts == [UnfilledBids("ann", (hour(5), hour(6)), hour(6), 900, 30, 0, 0)]


def test_bids_that_are_explained_or_not_live_are_let_be(pit):
    pit.sell("Coal", 300, "North", **BLOCK)
    pit.buy("patient", [900, 900], "South", at=3, kind="gtc", price=[999, -20], all_or_none=True)
    pit.buy("firm", 500, "South", at=8, kind="market")
    pit.sell("ladder", 9000, "South", at=9, kind="gtc", price=900)
    pit.post("South", [30, 90])
    pit.bid("arbitrageur", wheel("North", "South"), 20 * 60, at=1, kind="market")
    pit.rounds(40)
    assert pit.alerts == []


@pytest.mark.parametrize("legs", [wheel("North", "South"), [Transmission("North", "South")]])
def test_an_oversized_bid_for_transmission_is_reported(pit, legs):
    pit.bid("ann", legs, 50_000, kind="market")
    pit.rounds(30)
    assert [(x.kind, x.participant, x.hours) for x in pit.alerts if x.kind != "corner"] == [
        ("unfilled_bids", "ann", (hour(0),))
    ]


def test_a_plain_bid_that_no_plant_could_fill_is_reported(pit):
    pit.buy("ann", 2000, "South", kind="market")
    pit.rounds(30)
    assert pit.alerts == [UnfilledBids("ann", (hour(0),), hour(0), 2000, 30, 0, 0)]


def test_large_bids_that_mostly_fill_are_let_be(pit):
    for _ in range(40):
        pit.sell("bob", 100, "South")
        pit.buy("ann", 100, "South", all_or_none=True)
        pit.rounds()
    assert (pit.position("ann", "South"), pit.alerts) == (4000, [])


def test_trading_with_oneself_again_and_again_is_reported(pit):
    for _ in range(5):
        pit.trade("ann", "ann", 0.5, at=2)
    pit.trade("bob", "ann", 1, at=2)
    pit.rounds()
    assert pit.alerts == [SelfTrade("ann", (hour(2),), hour(2), 2.5, 5, 3.5)]


def test_crossing_ones_own_bid_by_the_way_is_let_be(pit):
    pit.trade("ann", "ann", 2)
    for _ in range(6):
        pit.trade("Gas", "Gas", 50)
        pit.trade("bob", "bob", 2)
        pit.trade("Gas", "bob", 3)
        pit.trade("cat", "dan", 20)
        pit.trade("dan", "cat", 20)
    pit.rounds()
    assert pit.alerts == []


def test_only_sales_beyond_the_sellers_plant_count_when_bought_back(pit):
    for seller, mw in (("Gas", 200), ("Wind", 80), ("short", 80)):
        pit.trade(seller, "Town", mw)
    pit.transmit("carrier", "North", "South", 90)
    pit.rounds(2)
    pit.trade("Town", "Gas", 200)
    pit.trade("Town", "Wind", 70)
    pit.transmit("carrier", "South", "North", 90)
    pit.close()
    assert pit.alerts == [
        BuyBack("Wind", (hour(0),), hour(0), 80, 10, 20.5),
        UnbackedSale("short", (hour(0),), hour(0), 80, 0),
    ]


def withhold(pit, declared_mw=None, unmatched_mw=0):
    """Coal sells 300 MW in three hours at $25, and only 100 in the three before them at $40."""
    pit.post("North", [40] * 3 + [25] * 3)
    pit.trade("Coal", "Town", [100] * 3 + [300] * 3, "North")
    if declared_mw:
        pit.submit("Coal", Declaration("d", "Coal", hour(0), [declared_mw] * 3))
    for at in range(3):
        pit.sell(
            "Coal", unmatched_mw or 1, "North", at=at, kind="gtc", price=0 if unmatched_mw else 99
        )
        pit.close()
    return pit.alerts


def test_a_plant_that_offers_less_for_more_is_reported(pit):
    hours = hour(0), hour(1), hour(2)
    assert withhold(pit) == [Withholding("Coal", hours, hour(2), 200, "North", 100, 40, 25)]


@pytest.mark.parametrize("excuse", [{"declared_mw": 100}, {"unmatched_mw": 200}])
def test_mw_that_are_declared_out_or_find_no_buyer_are_not_withheld(pit, excuse):
    assert withhold(pit, **excuse) == []


def test_energy_sold_to_back_regulation_down_is_no_evidence(tmp_path):
    toml = TWO_ZONES["scenario.toml"].replace("[market]", "[market]\nreal_time = true")
    pit, legs = WatchedPit(tmp_path, toml=toml), (Service("sell", "regulation_down", "Coal"),)
    offer = Bid("r", legs, hour(3), [300] * 3, 900, "gtc", curve=[Step(20)])
    assert pit.submit("Coal", offer) == Accepted("r")
    assert withhold(pit) == []


def test_hydro_may_save_its_water(tmp_path):
    resources = "resource,type,zone,mw,price,hydro\nCoal,generator,North,300,20,yes"
    assert withhold(WatchedPit(tmp_path, resources=resources, costs=None)) == []


def test_a_plant_that_has_gone_silent_is_not_withholding(pit):
    pit.post("North", [40] * 6 + [25] * 3)
    pit.trade("Coal", "Town", [300] * 3, "North", at=6)
    for _ in range(6):
        pit.close()
    assert pit.alerts == []


def test_concentration_and_pivotal_suppliers_are_by_owner(tmp_path):
    resources = TWO_ZONES["resources.csv"].replace("price", "price,owner")
    resources = resources.replace("20.1", "20.1,Big").replace("20.5,", "20.5,,Big")
    pit = WatchedPit(tmp_path, resources=resources)
    pit.trade("Wind", "Town", 20)
    pit.trade("Gas", "Town", 150)
    pit.sell("Coal", 80, "North")
    pit.buy("Town", 80, "South")
    pit.bid("carrier", wheel("North", "South"), 80)
    pit.close()
    structure = pit.monitor.structure
    shares = OwnerShare("Gas", 0.6), OwnerShare("Big", 0.4)
    assert structure.concentration()[0] == Concentration("system", 250, 60**2 + 40**2, shares)
    # The South takes 250 MW. Without Gas it has the tie's 100 and 20 of wind; without Big the
    # system has only Gas's 200.
    assert structure.pivotal() == [
        PivotalSupplier("system", "Big", 1, 50),
        PivotalSupplier("South", "Gas", 1, 130),
    ]


def test_an_alert_is_news_once_between_two_closes(pit):
    pit.buy("ann", 700, "South", at=5, **BLOCK)
    pit.rounds(30)
    assert len(pit.monitor.alerts.take_news()) == 1
    pit.buy("ann", 700, "South", at=6, **BLOCK)
    pit.rounds(30)
    assert pit.monitor.alerts.take_news() == []
    pit.close()
    assert [x.hours for x in pit.monitor.alerts.take_news()] == [(hour(5), hour(6))]


def test_counts_follow_their_hour_through_a_close_and_leave_with_it(pit):
    pit.buy("ann", 700, "South", at=2, **BLOCK)
    pit.rounds(20)
    pit.close()
    pit.rounds(9)
    pit.close(30)
    assert pit.alerts == [UnfilledBids("ann", (hour(2),), hour(2), 700, 31, 0, 0)]
    assert pit.monitor._unfilled.suspects.counts == {}


@pytest.mark.parametrize(
    ("mw", "price", "is_named"), [(100, 5, True), (100, 0, False), (20, 5, False)]
)
def test_holding_much_of_a_full_and_priced_path_with_nothing_behind_it_is_a_corner(
    pit, mw, price, is_named
):
    pit.transmit("hog", "North", "South", mw)
    pit.rounds()
    pit.transmit("Coal", "North", "South", 100 - mw or 0.001, at=mw == 100)
    for _ in range(12):
        pit.post_path_price(price)
        pit.rounds()
    assert pit.alerts == [Corner("hog", (hour(0),), hour(0), 100, "the path Tie", 100)] * is_named


@pytest.mark.parametrize("resold_mw", [0, 90])
def test_buying_much_of_the_supply_is_a_corner_only_if_it_is_sold_again(pit, resold_mw):
    pit.trade("Gas", "hog", 100)
    pit.rounds()
    if resold_mw:
        pit.trade("hog", "Town", resold_mw)
    pit.close()
    corner = Corner("hog", (hour(0),), hour(0), 90, "the supply", 520.5)
    assert pit.alerts == [corner] * bool(resold_mw)


@pytest.mark.parametrize(
    ("name", "mw", "by_operator", "far_mw"),
    [
        ("GAS", 190, False, 90),
        ("TOWN", 0, False, 100),
        ("GAS", 140, False, 0),
        ("GAS", 0, False, 0),
        ("GAS", 190, True, 0),
    ],
)
def test_an_owners_reading_that_is_far_out_in_its_favour_is_flagged_before_it_is_paid(
    name, mw, by_operator, far_mw
):
    room = ControlRoom()
    room.market = MonitoredMarket(room.market.setup, no_rules, {})
    room.register("GAS", 200)
    room.register("TOWN", 200, "load")
    room.trade("gas", "town", 100)
    room.until(60)
    room.meter(name, [mw], operator=by_operator)
    alert = SuspectReading(name.lower(), (hour(0),), hour(0), far_mw, name, mw, 100, 100)
    assert (room.market.monitor.alerts.in_order(), room.statements("gas")) == (
        [alert] * bool(far_mw),
        [],
    )
