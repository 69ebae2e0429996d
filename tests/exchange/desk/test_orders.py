from datetime import datetime

import numpy as np
import pytest

from exchange.protocol.messages import Accepted, Curtailed
from exchange.protocol.operator_orders import Cancel, Derate, Grant, MustRun, Outage, Rezone
from replay.io.errors import InputError
from replay.scenario.load import load_scenario
from replay.simulation.simulation import Simulation
from tests.support.desk import NETWORK, OperatedPit
from tests.support.pit import hour
from tests.support.scenarios import TWO_ZONES, simulate, write_scenario
from wepex import Bot

FAR = datetime.fromisoformat("9999-12-31T23:00-08:00")
HALVED = "order,announced,path,share\nderate,2026-07-20T12:00Z,Tie,0.5"


class Stubborn(Bot):
    """Buys 70 MW of the tie at the start, and never sells."""

    def __init__(self):
        self.notices, self.ticket = [], None

    def on_round(self, trader):
        self.ticket = self.ticket or trader.schedule({"North": [70] * 24}, {"South": [70] * 24})

    def on_notice(self, trader, notice):
        self.notices.append(notice)


def closing(simulation, series, key):
    return [closed.series[series].get(key) for closed in simulation.closed]


def test_after_a_path_is_halved_its_price_rises_and_bots_buy_back(tmp_path):
    resources = TWO_ZONES["resources.csv"].replace("250", "190")
    simulation, score = simulate(write_scenario(tmp_path, orders=HALVED, resources=resources))
    flows, prices = (closing(simulation, f"path_{name}", "Tie") for name in ("flow_mw", "price"))
    assert (flows[:13], flows[-6:]) == ([100] * 13, [50] * 6)
    assert prices[:13] == pytest.approx([25.1 - 20.1] * 13, abs=0.5)
    assert np.median(prices[13:]) == pytest.approx(35.1 - 20.1, abs=0.5)
    # Hour 13 closes in the very round of the order, before its price can move.
    assert min(prices[14:]) > max(prices[:13])
    assert list(score.schedules_mw["Coal", "North"][-6:]) == [50] * 6
    assert (score.figures()["max_overload_mw"], score.figures()["cash_imbalance_usd"]) == (0, 0)


def test_what_is_not_sold_back_is_curtailed(tmp_path):
    bot, resources = Stubborn(), TWO_ZONES["resources.csv"].replace("250", "150")
    folder = write_scenario(tmp_path, orders=HALVED, resources=resources)
    _, score = simulate(folder, "arbitrage_mw_per_usd=0", extra_bots={"sc": bot})
    assert [x.mw for x in bot.notices if isinstance(x, Curtailed)] == [20] * 11
    assert bot.ticket.filled_mwh == 70 * 24
    assert (score.figures()["curtailed_mwh"], score.figures()["cash_imbalance_usd"]) == (220, 0)


def test_new_zones_apply_to_the_hours_that_open_afterwards(tmp_path):
    (tmp_path / "split.csv").write_text("bus,zone\n4,D")
    orders = "order,announced,buses\nrezone,2026-07-20T00:00Z,split.csv"
    simulation, score = simulate(write_scenario(tmp_path, NETWORK, orders=orders))
    flows = closing(simulation, "path_flow_mw", "34")
    assert flows[:25] == [None] * 25
    assert 29.99 < np.median(flows[25:]) <= max(flows[25:]) <= 30
    # Bus 4 has 50 MW of the town behind a 30 MW line, so its oil plant must make the rest.
    assert score.prices("D")[26:] == pytest.approx([60.1] * 22, abs=0.5)
    assert score.schedules_mw["Oil", "D"][24:27] == pytest.approx([0, 20, 20], abs=0.002)
    assert score.figures()["unserved_mwh"] == 0
    assert 0 <= score.figures()["cost_gap_pct"] < 0.1


def test_a_zone_takes_bids_only_for_the_hours_that_have_it(tmp_path):
    pit = OperatedPit(tmp_path)
    pit.order(Rezone("z", {"2": "New"}))
    pit.close()
    for zone, at in (("New", 23), ("B", 24)):
        for mw in (5, [5]):
            pit.buy("ann", mw, zone, at=at)
            assert pit.events[-1][1].code == "unknown_zone"
    pit.buy("ann", 5, "New", at=24)
    assert (type(pit.events[-1][1]), pit.price("New", 24), pit.price("B", 24)) == (Accepted, 30, 0)
    pit.close(23)
    assert pit.view.zones == ("A", "C", "New")


def test_a_must_run_plant_sells_below_its_cost_for_the_hours_ordered(tmp_path):
    orders = "order,resource,mw,hour,hours\nmust-run,Oil,40,2026-07-21T06:00Z,2"
    _, score = simulate(write_scenario(tmp_path, NETWORK, orders=orders))
    assert list(score.schedules_mw["Oil", "C"][29:33]) == [0, 40, 40, 0]
    assert score.prices("C")[30] < 60
    assert 0 <= score.figures()["cost_gap_pct"] < 0.1


def test_must_take_beyond_the_load_drives_the_price_to_the_floor_and_is_still_scheduled(tmp_path):
    resources = (
        "resource,type,zone,mw,must_take\nWind,renewable,South,800,yes\nTown,load,South,500,"
    )
    _, score = simulate(write_scenario(tmp_path, resources=resources, costs=None))
    assert (set(score.prices("South")), set(score.schedules_mw["Wind", "South"])) == ({-30}, {800})
    assert score.figures()["overgeneration_mwh"] == 24 * 300


@pytest.mark.parametrize(
    ("order", "field", "words"),
    [
        (Derate("x", "ac", 0.5), "path", "did you mean AC?"),
        (Derate("x", "34", 0.5), "path", "is a branch"),
        (Derate("x", "AC", mw=1200), "mw", "lowers nothing"),
        (Derate("x", "AC"), "share", "give either"),
        (Derate("x", "AC", 0.5, 10), "share", "give either"),
        (Derate("x", "AC", 0.5, hour=hour(-1)), "hour", "has closed"),
        (Derate("x", "AC", 0.5, hour=FAR, hours=48), "hour", "the year 9000"),
        (Rezone("x", {"4": "D"}, hour=FAR), "hour", "the year 9000"),
        (Grant("x", "contract", "ann", "A", "B", 5, hour=FAR, hours=48), "hour", "the year 9000"),
        (Derate("standing", "AC", 0.5), "id", "an order in force has this id"),
        (Outage("x", "14"), "branch", "is unknown"),
        (MustRun("x", "Town", 5), "resource", "is unknown"),
        (MustRun("x", "Oil", 101), "mw", "only 100 MW"),
        (Rezone("x", {"9": "D"}), "buses", "is unknown"),
        (Rezone("x", {"4": "C>D"}), "buses.4", "cannot contain >"),
        (Rezone("x", {"4": "a"}), "buses.4", "only in its letter case"),
        (Rezone("x", {"4": "D"}, hour=hour(23)), "hour", "open hours keep their zones"),
        (Grant("x", "contract", "ann", "A", "B", 5), "hours", "needs a length"),
        (Grant("x", "contract", "@exchange", "A", "B", 5, hours=1), "participant", "own"),
        (Cancel("x"), "id", "is unknown"),
    ],
)
def test_a_faulty_order_is_refused_and_changes_nothing(tmp_path, order, field, words):
    pit = OperatedPit(tmp_path)
    pit.order(Derate("standing", "AB", 0.5))
    before = pit.market.state_hash()
    error = pit.order(order)
    assert (error.field, pit.market.state_hash()) == (field, before)
    assert words in error.message


def test_zones_that_have_begun_to_trade_cannot_be_cancelled(tmp_path):
    pit = OperatedPit(tmp_path)
    pit.order(Rezone("z", {"4": "D"}))
    pit.close()
    assert "rezone again" in pit.order(Cancel("z")).message


@pytest.mark.parametrize(
    ("orders", "complaint"),
    [
        ("order,path,share\nderate,Tie,50", r"line 2, column share: Expected `float` <= 1"),
        ("order,path,share\nderate,Tye,0.5", "line 2, column path: 'Tye' is unknown; did you"),
        ("order,path,share\noutage,Tie,", "line 2, column path: means nothing"),
        ("order,announced,path,mw\nderate,2030-01-01T00:00Z,Tye,5", "line 2, column path: 'Tye'"),
        ("order,hour,path,mw\nderate,9999-12-31T23:00-08:00,Tie,5", "line 2, column hour: '9999"),
        ("order,share\nderate,0.5", "line 2, column path: is empty"),
        ("order,branch\noutage,Tie", "line 2, column branch: this grid has no branches"),
        (
            "order,kind,participant,from,to,mw,hours\ngrant,Contract,ann,North,South,101,1",
            "line 2, column mw: the path Tie leaves room for 100.000 MW",
        ),
    ],
)
def test_a_faulty_order_in_a_scenario_is_named_by_its_row(tmp_path, orders, complaint):
    with pytest.raises(InputError, match=rf"orders\.csv, {complaint}"):
        simulate(write_scenario(tmp_path, orders=orders))


@pytest.mark.parametrize(
    ("later", "complaint"),
    [
        ("amend,a,2030-01-01T00:00Z,fee=0.03,,", "an amendment has this id"),
        ("derate,a,2030-01-01T00:00Z,,Tie,5", "an amendment has this id"),
        ("cancel,a,2030-01-01T00:00Z,,,", "an amendment stays"),
    ],
)
def test_a_scenario_that_reuses_an_amendments_id_is_refused_before_it_runs(
    tmp_path, later, complaint
):
    orders = f"order,id,announced,settings,path,mw\namend,a,,fee=0.02,,\n{later}"
    scenario = load_scenario(write_scenario(tmp_path, orders=orders))
    with pytest.raises(InputError, match=rf"orders\.csv, line 3, column id: {complaint}"):
        Simulation(scenario, {}, seed=1)


def test_a_simulation_points_out_an_order_for_the_wrong_year(tmp_path, caplog):
    orders = "order,path,mw,hour,hours\nderate,Tie,5,2025-07-20T00:00Z,3"
    Simulation(load_scenario(write_scenario(tmp_path, orders=orders)), {}, seed=1)
    assert "line 2: covers none of the scenario's hours" in caplog.text


def test_a_settings_choices_are_given_when_it_is_misspelt(tmp_path):
    with pytest.raises(InputError, match="the choices are n-0, n-1"):
        load_scenario(write_scenario(tmp_path), ["security=n1"])
