"""Credit and position limits, and halts. Real-time prices lie between -$150 and $1,000."""

import itertools
import random

import pytest

from exchange.core.base.commands import Enact
from exchange.protocol.messages import Error, Halted
from exchange.protocol.operator_orders import Grant, Halt, Resume, SetLimits
from exchange.protocol.requests import Bid, BuyRight, Energy, Schedule, Transmission
from tests.support.desk import OperatedPit
from tests.support.pit import LINE, Pit, hour

BOUNDS = {"price_floor": -150, "price_cap": 500, "scarcity_price": 1000, "fee": 0}
_ids = map("x{}".format, itertools.count())


def pit_with(grid=LINE, **rules):
    return Pit(grid, **BOUNDS | rules)


def offer(pit, side, mw, price=None, who="ann", at=0, zone="A", kind="gtc"):
    terms = {} if price is None else {"price": price}
    bid = Bid(next(_ids), (Energy(side, zone),), hour(at), mw, kind=kind, **terms)
    return code(pit.submit(who, bid))


def code(answer):
    return answer.code if isinstance(answer, Error) else "ok"


def exposure(pit, who="ann"):
    return pit.account(who).limits[0].exposure_usd


def rule(pit, ruling):
    return code(pit.apply(Enact("op", ruling))[-1])


@pytest.mark.parametrize(
    ("side", "price", "kind", "usd_per_mwh"),
    [
        # A buyer pays its limit, and then pays the floor to be rid of the energy.
        ("buy", 20, "gtc", 20 + 150),
        ("buy", -40, "gtc", -40 + 150),
        ("buy", None, "market", 500 + 150),
        ("buy", None, "posted", 30 + 150),
        # A seller buys back at the scarcity price, and at a negative limit it has paid to sell.
        ("sell", 40, "gtc", 1000 - 40),
        ("sell", -100, "gtc", 1000 + 100),
        ("sell", None, "market", 1000 + 150),
    ],
)
def test_a_bid_rests_only_if_its_worst_case_is_within_the_credit(side, price, kind, usd_per_mwh):
    pit = pit_with(credit_usd=10 * usd_per_mwh)
    before = pit.market.state_hash()
    assert offer(pit, side, 10.001, price, kind=kind) == "credit_limit"
    assert pit.market.state_hash() == before
    assert (offer(pit, side, 10, price, kind=kind), exposure(pit)) == ("ok", 10 * usd_per_mwh)


def test_bids_add_up_over_hours_and_zones_and_a_withdrawal_frees_credit():
    pit = pit_with(credit_usd=3 * 170)
    first = pit.buy("ann", [1, 1], price=20, kind="gtc")
    assert [offer(pit, "buy", 1, 20, zone="B") for _ in range(2)] == ["ok", "credit_limit"]
    pit.withdraw("ann", first)
    assert (exposure(pit), offer(pit, "buy", 2, 20, at=5)) == (170, "ok")


def test_one_who_is_over_its_limit_can_still_trade_its_way_back():
    pit = pit_with(credit_usd=1e6)
    pit.sell("ann", 10)
    pit.buy("bob", 10)
    assert (rule(pit, SetLimits("l", "ann", 0, 0)), exposure(pit)) == ("ok", 10 * (1000 - 30))
    assert offer(pit, "sell", 1, 40) == "position_limit"
    assert offer(pit, "buy", 10, kind="posted") == "ok"
    pit.sell("bob", 10)
    assert (pit.position("ann"), exposure(pit)) == (0, 0)
    assert rule(pit, SetLimits("l", "ann", None, None)) == offer(pit, "sell", 1e4, 40) == "ok"


def test_a_plant_backs_its_owners_sales_but_not_at_a_negative_price(tmp_path):
    pit = OperatedPit(tmp_path, *(f"{k}={v}" for k, v in (BOUNDS | {"credit_usd": 1000}).items()))

    def sale(mw, price):
        legs, when = (Energy("sell", "A"),), pit.view.first_hour
        return code(pit.submit("Coal", Bid(next(_ids), legs, when, mw, price, "gtc")))

    assert [sale(101, -10), sale(100, -10)] == ["credit_limit", "ok"]
    assert [sale(300, 40), sale(20, 40)] == ["ok", "credit_limit"]


def test_a_position_limit_counts_fills_and_resting_bids_on_each_side():
    pit = pit_with(position_mw=10)
    pit.buy("ann", 4)
    pit.sell("bob", 4)
    assert [offer(pit, "buy", mw, 5) for mw in (6, 0.001)] == ["ok", "position_limit"]
    assert [offer(pit, "sell", mw, 90) for mw in (14, 0.001)] == ["ok", "position_limit"]
    assert [offer(pit, "buy", 10, 5, at=1), offer(pit, "buy", 10, 5, zone="B")] == ["ok"] * 2


@pytest.mark.parametrize("limit", [{"position_mw": 10}, {"credit_usd": 100}])
@pytest.mark.parametrize(
    "request_",
    [
        Bid("t", (Transmission("A", "B"),), hour(0), 11),
        Schedule("s", hour(0), {"A": [11]}, {"B": [11]}),
        BuyRight("r", "A", "B", hour(0), 2, 11),
    ],
    ids=["transmission", "schedule", "right"],
)
def test_no_other_product_gets_round_a_limit(limit, request_):
    assert (
        code(pit_with(**limit).submit("ann", request_))
        == f"{next(iter(limit))[:-3].strip('_')}_limit"
    )


@pytest.mark.parametrize("seed", range(20))
def test_the_exposure_is_the_worst_over_every_set_of_fills_and_every_price(seed):
    rng, pit = random.Random(seed), pit_with(credit_usd=1e9)
    held = rng.randint(1, 20)
    pit.buy("ann", held)
    pit.sell("bob", held)
    deals = []
    for _ in range(6):
        sign, mw = rng.choice([1, -1]), rng.randint(1, 30)
        price = rng.randint(-150, 29) if sign > 0 else rng.randint(31, 500)
        assert offer(pit, "buy" if sign > 0 else "sell", mw, price) == "ok"
        deals.append((sign * mw, price))
    worst = max(
        sum(mw * (paid - real_time) for mw, paid in [(held, 30), *itertools.compress(deals, fills)])
        for fills in itertools.product([0, 1], repeat=6)
        for real_time in range(-150, 1001, 50)
    )
    assert exposure(pit) == worst


def test_a_halt_stops_bids_fills_and_prices_but_not_withdrawals_or_gates():
    pit = pit_with()
    pit.buy("ann", 5, at=1, kind="market")
    pit.sell("bob", 5, at=1, price=30.25, kind="gtc")
    spare = pit.buy("ann", 1, at=2, kind="market")
    assert rule(pit, Halt("h", "storm")) == "ok"
    assert (offer(pit, "sell", 1, 10, who="cy"), pit.withdraw("ann", spare).reason) == (
        "halted",
        "withdrawn",
    )
    pit.rounds(10)
    pit.close()
    assert (pit.price(at=1), pit.fills("ann"), pit.view.first_hour) == (30, [], hour(1))
    assert pit.account("cy").halts == [Halted("storm", None)]
    assert [rule(pit, Resume("r")) for _ in range(2)] == ["ok", "invalid_order"]
    pit.rounds(3)
    assert pit.position("ann") == 5


def test_a_participant_who_is_halted_loses_its_bids_and_others_go_on():
    pit = pit_with()
    pit.buy("ann", 5, price=10, kind="gtc")
    rule(pit, Halt("h", participant="ann"))
    assert (pit.endings("ann"), pit.account("bob").halts) == (["withdrawn"], [])
    assert [offer(pit, "buy", 1, 10, who=x) for x in ("ann", "bob")] == ["halted", "ok"]
    rule(pit, Resume("r", "ann"))
    assert offer(pit, "buy", 1, 10) == "ok"


def test_a_contract_counts_at_the_worst_spread_in_each_hour_that_it_has_left():
    pit = pit_with(credit_usd=0)
    rule(pit, Grant("c", "contract", "ann", "A", "B", 10, price=2, hours=3))
    assert exposure(pit) == 3 * 10 * (2 + 500 + 150)


def test_a_right_counts_for_its_hours_that_are_not_open_yet():
    pit = pit_with(credit_usd=10**9, horizon_hours=2)
    pit.submit("ann", BuyRight("r", "A", "B", hour(0), 5, 10))
    pit.rounds()
    # It is short at the scarcity price at one end, and long at the floor at the other.
    assert exposure(pit) == 5 * 10 * (1000 + 150)


def test_with_real_time_the_charge_for_a_deviation_counts():
    pit = pit_with(credit_usd=10**9, real_time=True, deviation_charge=7)
    offer(pit, "sell", 1, 40)
    assert exposure(pit) == 1000 + 7 - 40
