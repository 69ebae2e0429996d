"""Services, real time and readings at random, among ordinary bids and the operator's orders.

The expected values are rebuilt from the messages alone."""

from collections import Counter, defaultdict
from datetime import timedelta
from itertools import pairwise
from random import Random

import pytest
from msgspec import UNSET

from clients.bot import BotSession
from exchange.core.base.commands import EVERYONE, ISO
from exchange.desk.real_time import due_work
from exchange.protocol.base.hours import hour_start, interval_start
from exchange.protocol.codec import decode_message, encode
from exchange.protocol.messages import Fill, Round
from exchange.protocol.operator_orders import Derate, MustRun, Outage, Register, Rezone, Trip
from exchange.protocol.real_time import Dispatched, Instruction, Recalled, ResourceSchedule
from exchange.protocol.requests import Bid, Energy, Service, Step
from exchange.protocol.resource_requests import (
    Block,
    Declaration,
    Reading,
    Readings,
    StandingOffer,
    Supplemental,
    Telemetry,
)
from exchange.protocol.resources import Resource, usual_services
from exchange.protocol.services import UPWARD
from exchange.protocol.statements import Statement
from tests.support.commands import TRADERS, random_command
from tests.support.desk import OperatedPit

RESERVES = usual_services("generator", 0)
FLEET = [
    Resource("A1", "generator", "A", 90, "ann", {"1": 1}, 2, 0, RESERVES),
    Resource("A2", "generator", "A", 60, "ann", {"1": 1}, 4, 15, RESERVES),
    Resource("B1", "generator", "B", 120, "bob", {"2": 1}, 1.5, 5, RESERVES),
    Resource("B2", "load", "B", 80, "bob", {"2": 1}, services=("non_spinning",)),
    Resource("C1", "load", "C", 150, "cy", {"3": 0.7, "4": 0.3}, services=("replacement",)),
    Resource("D1", "generator", "C", 70, "di", {"4": 1}, services=RESERVES),
]
SETTINGS = [
    ("reserve_payment=capacity",),
    ("losses=scaled", "uninstructed_price=min-max"),
    ("losses=marginal", "reserve_payment=capacity", "matching=tolerance"),
]


def resource_request(random, market, name, resource):
    start, now = (
        hour_start(market.window.first + random.choice([0, 0, 1])),
        market._parts.dispatcher.next_interval,
    )
    service = random.choice(resource.services)

    def mw(count):
        return [
            random.choice([0, 0.001, random.randint(1, int(resource.mw))]) for _ in range(count)
        ]

    def price():
        return random.choice([-30, 0, 25, 30, 30, 31.01, 1000])

    side = random.choice(["sell", "sell", "sell", "buy"])
    leg = Service(side, service, resource.name, "system", random.random() < 0.15)
    curve = [Step(price(), 3), Step(price())][random.randint(0, 1) :] if side == "sell" else UNSET
    energy = Energy("buy" if resource.is_load else "sell", resource.zone)
    low, high = sorted([price(), price()])
    requests = [
        Bid(name, (leg,), start, mw(2), kind=random.choice(["posted", "market"]), curve=curve),
        Bid(name, (energy,), start, mw(2), kind="market"),
        Declaration(name, resource.name, start, mw(1), mw(1)),
        StandingOffer(name, resource.name, service, *mw(1), random.randint(0, 9), price()),
        Supplemental(name, resource.name, start, [Block(30, high)], [Block(20, low)]),
        Telemetry(name, resource.name, interval_start(now), mw(4)),
        Readings(
            name, [Reading(resource.name, interval_start(now - random.randint(2, 14)), mw(2))]
        ),
    ]
    return random.choices(requests, [8, 3, 1, 2, 4, 2, 3])[0]


def act(pit, random, number):
    name, roll, resource = f"x{number}", random.random(), random.choice(FLEET)
    if roll < 0.04:
        orders = [
            Trip(name, resource.name, hours=1),
            MustRun(name, resource.name, 20, 45, hours=2),
            Derate(name, random.choice(["AB", "AC", "BC"]), random.random() / 4, hours=2),
            Outage(name, random.choice(["12", "13", "23", "34"]), hours=2),
            Rezone(name, {"4": "D"}),
        ]
        pit.order(random.choice(orders))
    elif roll < 0.16:
        pit.rounds(seconds=random.choice([1, 1, 600, 600, 1800]))
        for step in due_work(pit.market, pit.market.time):
            pit.apply(step())
    elif roll < 0.75:
        pit.submit(resource.participant, resource_request(random, pit.market, name, resource))
    elif hasattr(command := random_command(random, pit.market, number), "request"):
        pit.apply(command)


def run(folder, settings, seed, steps=900):
    pit = OperatedPit(
        folder,
        "horizon_hours=4",
        "real_time=true",
        "fee=0.01",
        "regulation_share=0.2",
        "pre_open_rounds=3",
        *settings,
    )
    for resource in FLEET:
        pit.order(Register("r", resource))
    random, view, seen = Random(seed), pit.view, len(pit.events)
    sessions = {who: BotSession(who, view, pit.account(who), send=print) for who in TRADERS}
    for number in range(steps):
        act(pit, random, number)
        news, seen = pit.events[seen:], len(pit.events)
        for recipient, message in news:
            for who in TRADERS if recipient == EVERYONE else {recipient} & set(TRADERS):
                sessions[who].receive(decode_message(encode(message)))
        if any(isinstance(message, Round) for _, message in news):
            assert_clients_in_step(pit, sessions)
    return pit


def assert_clients_in_step(pit, sessions):
    assert pit.market._parts.forward.booking.ledger.imbalance() == 0
    for who, session in sessions.items():
        account = pit.account(who)
        assert session.trader.cash_usd == account.cash_usd
        for own in account.resources:
            facility = session.trader.facilities[own.resource.name]
            for service in RESERVES:
                assert list(facility.sold_mw(service)) == own.sold_mw.get(service, [0] * 4)


@pytest.fixture(scope="module", params=[(x, seed) for x in SETTINGS for seed in (1, 2)], ids=str)
def pit(request, tmp_path_factory):
    return run(tmp_path_factory.mktemp("scenario"), *request.param)


def everyones(pit, kind):
    return [message for _, message in pit.events if isinstance(message, kind)]


def test_no_mw_is_sold_twice(pit):
    by_name, checked = {resource.name: resource for resource in FLEET}, 0
    for schedule in everyones(pit, ResourceSchedule):
        if up_mw := sum(schedule.services_mw.get(service, 0) for service in UPWARD):
            resource, checked = by_name[schedule.resource], checked + 1
            room_mw = schedule.mw if resource.is_load else resource.mw - schedule.mw
            assert up_mw <= room_mw + 0.002
            quick_mw = up_mw - schedule.services_mw.get("replacement", 0)
            assert quick_mw <= 10 * (resource.ramp_mw_per_min or resource.mw) + 1e-9
        assert schedule.services_mw.get("regulation_down", 0) <= schedule.mw + 0.002
    assert checked > 10
    assert everyones(pit, Recalled)


def test_every_interval_balances_within_the_path_limits(pit):
    hours = {schedule.hour: schedule for schedule in pit.received(ISO, object)}
    instructions, by_name = defaultdict(list), {resource.name: resource for resource in FLEET}
    for instruction in everyones(pit, Instruction):
        instructions[instruction.time].append(instruction)
    intervals = everyones(pit, Dispatched)
    assert {b.time - a.time for a, b in pairwise(intervals)} == {timedelta(minutes=10)}
    for interval in intervals:
        hour, delivered_mw = hours[interval.time.replace(minute=0)], 0
        for instruction in instructions[interval.time]:
            resource = by_name.get(instruction.resource)
            ppm = 1e6
            if resource and not resource.is_load:
                ppm = hour.reference.multiplier_ppm(
                    hour.grid.zone_of_buses()[resource.bus], resource.bus
                )
            delivered_mw += instruction.instructed_mw * ppm / 1e6
        assert delivered_mw == pytest.approx(interval.imbalance_mw, abs=0.01)
        for path in hour.grid.paths:
            flow_kw = interval.path_flow_mw[path.name] * 1000
            assert -path.reverse_limit_kw - 10 <= flow_kw <= path.limit_kw + 10
    assert len(instructions) > 30


def test_instructions_keep_within_ramps(pit):
    mw = {
        (x.resource, x.time): x.instructed_mw - x.emergency_mw for x in everyones(pit, Instruction)
    }
    ramps = {resource.name: resource.ramp_mw_per_min for resource in FLEET}
    for (name, time), now_mw in mw.items():
        # An instruction can always fall away with its bid, or with the room for it.
        before_mw = mw.get((name, time - timedelta(minutes=10)), 0)
        if ramps.get(name):
            reach_mw = 10 * ramps[name] + 1e-9
            assert min(before_mw, 0) - reach_mw <= now_mw <= max(before_mw, 0) + reach_mw


def test_each_hours_statements_cancel_and_its_energy_lines_equal_their_fills(pit):
    fills = {(who, x.number): x for who, x in pit.events if isinstance(x, Fill)}
    totals, statements = Counter(), everyones(pit, Statement)
    for statement in statements:
        totals[statement.hour] += sum(round(line.usd * 100_000) for line in statement.lines)
        for line in statement.lines:
            if line.line == "energy" and statement.participant in TRADERS:
                usd = 0
                for fill in (fills[statement.participant, number] for number in line.fills):
                    at = (statement.hour - fill.hour) // timedelta(hours=1)
                    for leg, prices in zip(fill.legs, fill.leg_prices or [fill.price], strict=True):
                        if isinstance(leg, Energy):
                            usd += fill.mw[at] * prices[at] * (1 if leg.side == "sell" else -1)
                assert line.usd == pytest.approx(usd, abs=1e-6)
    assert set(totals.values()) == {0}
    assert max(statement.version for statement in statements) > 1
