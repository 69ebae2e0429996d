"""Amendments at random, among all else that traders and an operator do."""

from random import Random

import pytest

from exchange.core.market import Market
from exchange.journal.saved_parts import encode_parts, restore_parts
from exchange.protocol.base.hours import hour_number, hour_start
from exchange.protocol.codec import encode
from exchange.protocol.grid_tables import BranchRow, BusRow, GridTables, PathRow
from exchange.protocol.messages import Accepted, Closed, Fill
from exchange.protocol.operator_orders import Amend, Register
from exchange.protocol.requests import Energy
from tests.exchange.core.properties import test_delivery as delivery
from tests.exchange.core.properties import test_iso as forward
from tests.support.commands import TRADERS
from tests.support.desk import OperatedPit

VALUES = {
    "fee": [0, 0.05, 3],
    "tick": [0.01, 0.25, 1, 5],
    "price_cap": [30, 35, 2000],
    "price_floor": [-100, 0, 30],
    "path_price_cap": [0, 5, 10_000],
    "capacity_price_cap": [0, 5, 250],
    "scarcity_price": [20, 3000],
    "price_rule": ["fixed", "proportional", "adaptive"],
    "credit_usd": [None, 50_000],
    "position_mw": [None, 60],
    "max_bid_mw": [40, 100_000],
    "tolerance_mw": [0, 20, 100],
    "settle_rounds": [0, 2, 60],
    "patience_rounds": [0, 2, 20],
    "coupling_rounds": [0, 1, 4],
    "min_capacity_share": [0, 0.9],
    "rights_share": [0, 1],
    "regulation_share": [0, 0.3],
    "regulation_minutes": [1, 10],
    "supplemental_minutes": [0, 60],
    "uninstructed_price": ["hourly", "min-max"],
    "meter_minutes": [0, 30, 150],
    "resettlement_hours": [0, 1, 168],
    "account_limit_usd": [None, 1e6, 1e12],
}


class Restarting(OperatedPit):
    """Its `twin` gets every command too, and is made again from a checkpoint now and then."""

    twin = None

    def restart_twin(self):
        self.twin = Market(self.market.setup)
        restore_parts(self.twin.parts(), encode_parts(self.market.parts()))

    def apply(self, command):
        messages = super().apply(command)
        if self.twin is not None:
            assert encode([x for _, x in self.twin.apply(command)]) == encode(messages)
        return messages


def amendment(random, market, name):
    settings = {x: random.choice(VALUES[x]) for x in random.sample([*VALUES], random.randint(0, 3))}
    bus, mw = random.choice("1234"), random.randint(0, 300)
    spur = BranchRow(name, bus, name, 0.1, 0.01, rating_mw=mw)
    grids = [
        GridTables(),
        GridTables(paths=(PathRow(random.choice(["AB", "AC", "BC"]), mw),)),
        GridTables(paths=(PathRow(name, mw, branches={"12": 1, "13": 1}),)),
        GridTables(branches=(BranchRow(name, *random.sample("1234", 2), 0.2, rating_mw=mw),)),
        GridTables(buses=(BusRow(name, random.choice("ADE")),), branches=(spur,)),
    ]
    hour = hour_start(market.window.first + random.choice([0, 0, 1, 3, 7]))
    return Amend(name, hour, settings, random.choices(grids, [6, 2, 1, 1, 1])[0])


def run(folder, settings, seed, steps=400):
    pit, random, taken = Restarting(folder, "horizon_hours=6", *settings), Random(seed), []
    act = delivery.act if pit.market.rules.real_time else forward.act
    for resource in delivery.FLEET if pit.market.rules.real_time else ():
        pit.order(Register("r", resource))
    for number in range(steps):
        if number % 20 == 0:
            pit.restart_twin()
        if random.random() < 0.06:
            order = amendment(random, pit.market, f"a{number}")
            if isinstance(pit.order(order), Accepted):
                taken.append((len(pit.events), order))
        act(pit, random, number)
    return pit, taken


def value_of(name, first, taken, event, hour):
    """What the last amendment that was made by then, and reaches that hour, gave it."""
    given = [x.settings for at, x in taken if at <= event and x.hour <= hour and name in x.settings]
    return given[-1][name] if given else first


@pytest.mark.parametrize(
    "settings",
    [
        (),
        ("matching=tolerance", "losses=scaled", "loop_flow=true", "security=n-1"),
        ("real_time=true",),
        ("real_time=true", "reserve_payment=capacity", "losses=marginal"),
    ],
    ids=str,
)
def test_every_fill_and_close_keeps_to_its_hours_rules(tmp_path, settings):
    """The market itself checks that each hour, dispatch and settlement balances."""
    pit, taken = run(tmp_path, settings, seed=1)
    fills = 0
    for i, (who, message) in enumerate(pit.events):
        if isinstance(message, Fill) and who in TRADERS and isinstance(message.legs[0], Energy):
            hours = [hour_start(hour_number(message.hour) + n) for n in range(len(message.mw))]
            fees = [value_of("fee", 0, taken, i, hour) for hour in hours]
            due = sum(mw * fee for mw, fee in zip(message.mw, fees, strict=True))
            assert message.fee_usd == pytest.approx(due * len(message.legs))
            fills += 1
        elif isinstance(message, Closed):
            floor = value_of("price_floor", -30, taken, i, message.hour)
            cap = value_of("price_cap", 1000, taken, i, message.hour)
            assert all(floor <= x <= cap for x in message.series["energy_price"].values())
    assert (min(len(taken), fills) > 3, pit.market._parts.forward.booking.ledger.imbalance()) == (
        True,
        0,
    )
