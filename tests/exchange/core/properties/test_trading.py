from collections import Counter
from datetime import timedelta
from fractions import Fraction

import numpy as np
import pytest

from clients.bot import BotSession
from exchange.core.base.commands import EndRound
from exchange.core.market import Market
from exchange.protocol.codec import decode_message, encode
from exchange.protocol.messages import Accepted, Fill, Round
from exchange.protocol.requests import Bid
from tests.support.commands import TRADERS, open_ids, random_play
from tests.support.naive import NaiveMarket
from tests.support.pit import LINE, TRIANGLE, Pit

MODES = [
    {},
    {"price_rule": "fixed", "settle_rounds": 2},
    {"price_rule": "proportional"},
    {"matching": "tolerance", "tolerance_mw": 60},
]


def filled_kw(pit):
    filled = Counter()
    for who, fill in pit.events:
        for i, mw in enumerate(fill.mw) if isinstance(fill, Fill) else ():
            filled[who, fill.id, fill.hour + timedelta(hours=i)] += round(mw * 1000)
    return +filled


@pytest.mark.parametrize("seed", range(40))
def test_the_book_trades_exactly_as_a_naive_one(seed):
    grid = (LINE, TRIANGLE)[seed % 2]
    # The limit on counterflow has properties of its own.
    pit = Pit(grid, seed, sit_out=0.3, horizon_hours=8, counterflow_share=None)
    naive = NaiveMarket(grid, fee_cents=1)
    naive.view = pit.view
    for command, messages in random_play(pit, seed, 300):
        if isinstance(command, EndRound):
            naive.end_round(view := pit.view)
            for place in [(z, s, h) for z in "AB" for s in ("buy", "sell") for h in view.hours[:3]]:
                assert view.depth(*place) == naive.depth(*place)
        elif not isinstance(command.request, Bid):
            naive.withdraw(command.participant, command.request.id)
        elif isinstance(messages[0], Accepted):
            naive.submit(command.participant, command.request)
        assert open_ids(pit.market) == naive.open_ids()
        assert filled_kw(pit) == +naive.filled
    assert len(+naive.filled) > 50
    for who in TRADERS:
        assert round(pit.account(who).cash_usd * 100_000) == naive.cash[who]


@pytest.mark.parametrize("rules", MODES, ids=str)
@pytest.mark.parametrize("seed", range(5))
def test_the_market_is_sound_after_any_commands(rules, seed):
    pit = Pit(TRIANGLE, seed, sit_out=0.3, **rules)
    holders = (*TRADERS, "@exchange", "@transmission-owners")
    for command, _ in random_play(pit, seed, 250):
        accounts, view = [pit.account(who) for who in holders], pit.view
        assert sum(round(account.cash_usd * 100_000) for account in accounts) == 0
        assert len(view.prices("A")) == 168
        assert timedelta(hours=1) < view.first_hour - pit.market.time <= timedelta(hours=2)

        held = [[a.positions_mw.get(zone, [0] * 168) for zone in "ABC"] for a in accounts]
        export_kw = -(np.array(held) * 1000).round().astype(int).sum(axis=0)
        for zone, kw in zip("ABC", export_kw, strict=True):
            scheduled_mw = sum(view.scheduled_mw(zone, other) for other in "ABC")
            assert list(kw) == list((scheduled_mw * 1000).round())
        for path in TRIANGLE.paths:
            flows = [Fraction(int(flow), 10**6) for flow in path.factors_ppm @ export_kw[:, :8]]
            assert -path.reverse_limit_kw <= min(flows) <= max(flows) <= path.limit_kw
        if isinstance(command, EndRound):
            assert not (view.prices("A") % 0.25).any()
    assert len(filled_kw(pit)) > 10


@pytest.mark.parametrize("rules", MODES, ids=str)
def test_one_seed_gives_one_state_hash(rules):
    def state_hash(market_seed):
        pit = Pit(TRIANGLE, market_seed, sit_out=0.3, **rules)
        list(random_play(pit, 7, 300))
        return pit.market.state_hash()

    assert state_hash(1) == state_hash(1) != state_hash(2)


@pytest.mark.parametrize("seed", range(10))
def test_a_snapshot_and_the_messages_after_it_agree_with_any_later_snapshot(seed):
    pit = Pit(TRIANGLE, seed, sit_out=0.3, horizon_hours=8)
    commands = random_play(pit, seed, 300)
    for _ in range(10 * seed + 5):
        next(commands)
    view, seen = pit.view, len(pit.events)
    session = BotSession("ann", view, pit.account("ann"), send=print)
    for _ in commands:
        for recipient, message in pit.events[seen:]:
            if recipient in ("ann", "@everyone"):
                received = decode_message(encode(message))
                if isinstance(received, Round):
                    view.apply(received)
                session.receive(received)
        seen, (_, snapshot, account) = len(pit.events), pit.market.greet("ann")
        for name, rows in snapshot.series.items():
            for key, values in rows.items():
                pair = key.split(">")
                known = view.scheduled_mw(*pair) if len(pair) == 2 else view.series(name, key)
                assert list(known) == values
        fresh = pit.view
        for place in [(z, s, h) for z in "AB" for s in ("buy", "sell") for h in view.hours[:3]]:
            assert view.depth(*place) == fresh.depth(*place)
        for zone in "ABC":
            assert list(session.trader.position(zone)) == account.positions_mw.get(zone, [0] * 8)
        assert session.trader.cash_usd == account.cash_usd


@pytest.mark.parametrize("seed", range(6))
def test_a_market_that_nobody_watches_has_the_same_depth(seed, monkeypatch):
    monkeypatch.setattr("exchange.core.book.depth._MOST_STRIPS", 2)
    pit = Pit(TRIANGLE, seed, horizon_hours=8)
    unwatched, levels = Market(pit.market.setup, watched=False), 0
    for number, (command, _) in enumerate(random_play(pit, seed, 600)):
        unwatched.apply(command)
        if isinstance(command, EndRound) and number % 3 == 0:
            depth = pit.market.greet("")[1].depth
            assert unwatched.greet("")[1].depth == depth
            levels += len(depth)
    assert levels > 20
