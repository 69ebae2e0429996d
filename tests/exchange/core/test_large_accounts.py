"""Money is a whole number from fill to statement, and no account can outgrow the books."""

import itertools
import random

import pytest

from clients.client import Client
from exchange.core.base.commands import Enact
from exchange.protocol.messages import Error
from exchange.protocol.operator_orders import Amend
from exchange.protocol.requests import Schedule
from exchange.protocol.statements import Statement
from replay.io.errors import silent
from replay.records.verification import verify
from tests.formats.kept import KEPT
from tests.support.control_room import ControlRoom
from tests.support.pit import FIRST, LINE, Pit, wheel
from tests.support.servers import end_round
from wepex.host.live import open_exchange

MW, TRADES = 99_999.999, 1501
# In thousandths of a cent: kW times cents, at $1,000 and a fee of one cent.
ENERGY, FEE = TRADES * 99_999_999 * 100_000, TRADES * 99_999_999


def refusals(pit):
    return {x.code for _, x in pit.events if isinstance(x, Error)}


def test_150_billion_dollars_in_an_hour_settle_to_exactly_nothing():
    pit = Pit(opening_price=1000, horizon_hours=2)
    for _ in range(TRADES):
        pit.sell("gen", MW)
        pit.buy("town", MW)
    pit.close()
    statements = {to: x for to, x in pit.events if isinstance(x, Statement)}
    totals = {who: x.total_millicents for who, x in statements.items() if who[0] != "@"}
    assert totals == {"gen": ENERGY - FEE, "town": -ENERGY - FEE}
    assert sum(line.exact_millicents for x in statements.values() for line in x.lines) == 0


async def test_a_market_that_the_first_release_could_not_close_goes_on(tmp_path):
    kept = KEPT["release-1/stuck"]
    async with open_exchange(kept.scenario(), database := kept.unpack(tmp_path), "fast") as live:
        await live.listen()
        async with Client(live.url, kept.expected["tokens"]["ann"]) as ann:
            first = ann.market.hours[0]
            await end_round(live, ann, seconds=7200)
            [statement] = await ann.statements(first)
            await ann.confirm(ann.trader.buy("North", 1))
    assert statement.total_millicents == -ENERGY - FEE
    assert (await verify(database, None, None, silent)).ok


def test_an_account_stops_at_the_limit_in_one_hour_and_can_still_trade_in_others():
    pit = Pit(opening_price=1000, fee=0, account_limit_usd=1e6)
    for _ in range(10):
        pit.sell("gen", 100)
        pit.buy("town", 100)
    # Each trade adds $100,000 of cash, and a position that could be worth as much.
    assert (pit.position("town"), refusals(pit)) == (500, {"account_limit"})
    pit.sell("gen", 100, at=1)
    pit.buy("town", 100, at=1)
    assert pit.position("town", hours=2) == [500, 100]


def test_trading_to_and_fro_uses_up_none_of_the_limit():
    pit = Pit(opening_price=1000, fee=0, account_limit_usd=1e6)
    for seller, buyer in [("ann", "bob"), ("bob", "ann")] * 20:
        pit.sell(seller, 100)
        pit.buy(buyer, 100)
    assert (len(pit.fills("ann")), refusals(pit)) == (40, set())


@pytest.mark.parametrize("ask", ["wheel", "schedule"])
def test_requests_that_wait_count_towards_the_limit(ask):
    pit = Pit(LINE, account_limit_usd=1e7)
    for i in range(20):
        if ask == "wheel":
            pit.bid("ann", wheel("A", "B"), 100)
        else:
            pit.submit("ann", Schedule(f"s{i}", FIRST, {"A": [100]}, {"B": [100]}))
    assert refusals(pit) == {"account_limit"}


def test_an_old_market_gets_the_limit_by_an_amendment():
    pit = Pit(edition=1, account_limit_usd=None)
    pit.buy("town", 1000)
    pit.apply(Enact("op", Amend("a", FIRST, {"account_limit_usd": 1e6})))
    assert not refusals(pit)
    pit.buy("town", 1)
    assert (refusals(pit), len(pit.account("town").open_bids)) == ({"account_limit"}, 1)


@pytest.mark.parametrize(("seed", "payment"), [*enumerate(("energy", "capacity") * 2)])
def test_the_largest_accounts_get_through_real_time_and_settlement(seed, payment):
    rng, rules = random.Random(seed), {"opening_price": 1000, "reserve_payment": payment}
    room = ControlRoom({"spinning": None}, LINE, **rules, horizon_hours=2, fee=0.01)
    room.register("GAS", 100_000)
    room.register("TOWN", 100_000, "load", "B")
    room.stand_by("GAS", "spinning", 1000, 5)
    names = ["gas", "town", "ann", "bob"]
    for seller, buyer in itertools.islice(itertools.permutations(rng.sample(names, 4), 2), 3):
        zone = rng.choice("AB")
        for _ in range(2600):
            room.trade(seller, buyer, MW, zone)
    room.supplement("GAS", inc=[(100, 999)], dec=[(100, -20)])
    room.until(50)
    room.meter("TOWN", [rng.choice([0, 100_000])] * 6)
    room.settle()
    lines = [line for _, x in room.events if isinstance(x, Statement) for line in x.lines]
    assert "account_limit" in refusals(room)
    assert max(x.exact_millicents for x in lines) > 2**53
    assert sum(x.exact_millicents for x in lines) == 0
