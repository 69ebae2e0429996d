import numpy as np
import pytest

from exchange.protocol.messages import Curtailed
from exchange.protocol.operator_orders import Cancel, Derate, Outage
from iso.curtailment import curtailed_kw
from iso.schedule import overload_mw
from tests.support.desk import OperatedPit
from tests.support.pit import hour
from tests.support.scenarios import TWO_ZONES


@pytest.fixture
def pit(tmp_path):
    """Anyone can trade transmission at any price, which leaves only curtailment to test."""
    free = "counterflow_share=none", "backed_schedules=false", "release_hours=0"
    return OperatedPit(tmp_path, "fee=0", *free, files=TWO_ZONES)


def buy_at(pit, price, who, mw, source="North", sink="South"):
    pit.post_path_price(price)
    pit.transmit(who, source, sink, mw)
    pit.rounds()


def cuts(pit, who):
    return [(cut.mw, cut.cash_usd) for cut in pit.received(who, Curtailed)]


def test_an_overload_is_curtailed_pro_rata_and_refunded_at_the_price_paid(pit):
    buy_at(pit, 2, "ann", 60)
    buy_at(pit, 5, "bob", 40)
    pit.order(Derate("d", "Tie", share=0.5))
    pit.rounds(20)
    assert pit.series("path_price", "Tie") > 5
    closed = pit.close()
    assert (cuts(pit, "ann"), cuts(pit, "bob")) == ([(30, 60)], [(20, 100)])
    assert [x.kw for x in closed.injections if x.zone == "North"] == [30_000, 20_000]
    assert pit.account("@transmission-owners").cash_usd == 30 * 2 + 20 * 5


def test_a_profit_on_resale_leaves_the_price_paid_for_the_rest(pit):
    buy_at(pit, 2, "ann", 40)
    buy_at(pit, 4, "ann", 40)
    buy_at(pit, 50, "ann", 60, "South", "North")
    pit.order(Derate("d", "Tie", mw=0))
    pit.close()
    assert cuts(pit, "ann") == [(20, 20 * 3)]


def test_a_holding_that_changes_direction_starts_at_its_new_price(pit):
    buy_at(pit, 2, "ann", 10)
    buy_at(pit, 6, "ann", 30, "South", "North")
    pit.order(Derate("d", "Tie", reverse_mw=5))
    pit.close()
    assert cuts(pit, "ann") == [(15, 15 * -6)]


def test_counterflow_is_left_alone(pit):
    buy_at(pit, 0, "bob", 20, "South", "North")
    buy_at(pit, 0, "ann", 120)
    pit.order(Derate("d", "Tie", mw=70))
    pit.close()
    assert (cuts(pit, "ann"), cuts(pit, "bob")) == ([(30, 0)], [])


def test_a_derating_covers_its_own_hours_until_it_is_cancelled(pit):
    pit.order(Derate("d", "Tie", mw=30, reverse_mw=200, hour=hour(1), hours=2))
    pit.order(Derate("later", "Tie", share=0.1, hour=hour(24)))
    pit.rounds()
    assert list(pit.view.series("path_limit_mw", "Tie")[:4]) == [100, 30, 30, 100]
    assert set(pit.view.series("path_reverse_limit_mw", "Tie")) == {100}
    pit.order(Cancel("d"))
    pit.close()
    assert list(pit.view.series("path_limit_mw", "Tie")) == [100] * 23 + [10]


def test_an_outage_moves_the_flow_of_schedules_already_accepted(tmp_path):
    pit = OperatedPit(tmp_path)
    pit.transmit("ann", "A", "C", [150, 150])
    pit.rounds()
    pit.order(Outage("o", "23", hour=hour(0), hours=1))
    pit.rounds()
    assert list(pit.view.series("path_flow_mw", "AC")[:2]) == [150, 100]
    assert [pit.view.grid(hour(at)).paths[1].factors["C"] for at in (0, 1)] == [-1, -0.666667]
    assert overload_mw(pit.close()) == 0
    assert cuts(pit, "ann") == [(30, 0)]


def test_outages_that_cut_a_zone_off_curtail_all_that_it_sends(tmp_path):
    pit = OperatedPit(tmp_path)
    pit.transmit("ann", "A", "C", 90)
    pit.transmit("bob", "B", "C", 40)
    pit.rounds()
    for branch in ("12", "13"):
        pit.order(Outage(branch, branch))
    pit.close()
    assert (cuts(pit, "ann"), cuts(pit, "bob")) == ([(90, 0)], [])


def test_holdings_that_go_round_in_a_circle_lose_nothing():
    factors, held = np.array([[600_000, -300_000, -300_000, 600_000]]), np.array([50, 50, 50, 100])
    cut = curtailed_kw(np.array([-6_000_000]), factors, held, np.array([0, 0, 0, 1]))
    assert list(cut) == [0, 0, 0, 10]


@pytest.mark.parametrize("seed", range(30))
def test_curtailment_always_ends_within_every_limit(seed):
    random = np.random.default_rng(seed)
    forward = random.integers(-(10**6), 10**6, (6, 12))
    factors, held = np.vstack([forward, -forward]), random.integers(1, 10**8, 12)
    limits = random.integers(0, 10**7, 12) * (random.random(12) > 0.2) * 10**6
    cut = curtailed_kw(limits - factors @ held, factors, held, random.integers(0, 4, 12))
    assert ((cut >= 0) & (cut <= held)).all()
    assert (factors @ (held - cut) <= limits).all()


def test_a_holders_share_falls_hardest_on_what_loads_the_path_most():
    """Cuts of 40 and 10 kW relieve 0.8 x 40 + 0.2 x 10 = 34 kW."""
    factors, held = np.array([[800_000, 200_000]]), np.array([100, 100])
    assert list(curtailed_kw(np.array([-34_000_000]), factors, held, np.array([0, 0]))) == [40, 10]
