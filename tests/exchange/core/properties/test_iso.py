"""Orders, schedules and rights at random, among ordinary bids."""

from random import Random

import pytest

from clients.bot import BotSession
from exchange.core.base.commands import EndRound
from exchange.protocol.base.hours import hour_start
from exchange.protocol.codec import decode_message, encode
from exchange.protocol.messages import Curtailed, Payout, Round, Scheduled
from exchange.protocol.operator_orders import Cancel, Derate, Grant, MustRun, Outage, Rezone
from exchange.protocol.requests import BuyRight, Schedule
from tests.support.commands import TRADERS, random_command
from tests.support.desk import OperatedPit

WATCHED = ("ann", "Coal")
HOLDERS = (*TRADERS, "@exchange", "@transmission-owners")


def act(pit, random, number):
    name, roll, who = f"x{number}", random.random(), random.choice(TRADERS)
    start = hour_start(pit.market.window.first + random.choice([0, 0, 1, 2, 7]))
    when = {"hour": start, "hours": random.randint(1, 9)}
    source, sink, third = random.sample([*"ABC", *"D" * (number > 100)], 3)
    mw = random.randint(1, 90_000) / 1000
    if roll < 0.12:
        kind = random.choice(["physical", "contract"])
        orders = [
            Derate(name, random.choice(["AB", "AC", "BC"]), random.random() / 4, **when),
            Outage(name, random.choice(["12", "13", "23", "34"]), **when),
            MustRun(name, "Coal", mw, **when),
            Grant(name, kind, who, source, sink, mw / 4, 1.5, **when),
            Rezone(name, {random.choice("1234"): random.choice("ABCD")}),
            Cancel(random.choice([*pit.market.status.orders, "gone"])),
        ]
        pit.order(random.choices(orders, [4, 2, 1, 4, 1, 2])[0])
    elif roll < 0.2:
        load = {sink: [mw, 1], third: [7, 2]}
        pit.submit(who, Schedule(name, start, {source: [round(mw + 7, 3), 3]}, load))
    elif roll < 0.25:
        pit.submit(who, BuyRight(name, source, sink, start, when["hours"], round(mw / 4, 3)))
    elif isinstance(command := random_command(random, pit.market, number), EndRound):
        pit.rounds(seconds=(command.time - pit.market.time).total_seconds())
    else:
        pit.apply(command)


@pytest.mark.parametrize(
    "settings",
    [(), ("matching=tolerance",), ("losses=scaled", "loop_flow=true", "security=n-1")],
    ids=str,
)
def test_money_balances_and_clients_keep_step_whatever_the_iso_does(tmp_path, settings):
    """The market itself checks, as each hour closes, that it balances within every limit."""
    kinds = set()
    for seed in range(4):
        pit = OperatedPit(tmp_path, "horizon_hours=6", "fee=0.01", *settings)
        random, view, seen = Random(seed), pit.view, len(pit.events)
        sessions = {who: BotSession(who, view, pit.account(who), send=print) for who in WATCHED}
        for number in range(250):
            act(pit, random, number)
            for recipient, message in pit.events[seen:]:
                for who in WATCHED if recipient == "@everyone" else {recipient} & set(WATCHED):
                    sessions[who].receive(decode_message(encode(message)))
                if isinstance(message, Round):
                    view.apply(decode_message(encode(message)))
            if any(isinstance(message, Round) for _, message in pit.events[seen:]):
                assert_in_step(pit, view, sessions)
            seen = len(pit.events)
        kinds |= {type(message) for _, message in pit.events}
    assert {Curtailed, Payout, Scheduled} <= kinds


def assert_in_step(pit, view, sessions):
    assert sum(round(pit.market.account(who).cash_usd * 100_000) for who in HOLDERS) == 0
    snapshot, fresh = pit.market.greet("")[1], pit.view
    assert (view.spans, view.zones, view.paths) == (fresh.spans, fresh.zones, fresh.paths)
    for name, rows in snapshot.series.items():
        for key, values in rows.items():
            assert list(view.series(name, key)) == values
    for who, session in sessions.items():
        account, trader = pit.market.account(who), session.trader
        assert (trader.cash_usd, trader.rights) == (account.cash_usd, account.rights)
        must_run_mw = account.resources[0].must_run_mw if account.resources else []
        assert list(trader.must_run_mw) == (must_run_mw or [0] * 6)
        for zone in view.zones:
            assert list(trader.position(zone)) == account.positions_mw.get(zone, [0] * 6)
