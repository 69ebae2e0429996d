import numpy as np
import pytest

from clients.bot import BotSession
from exchange.core.base.commands import EVERYONE, Submit
from exchange.protocol.messages import Round
from tests.support.pit import Pit, hour

BLOCKS = [(30, 20), (50, 40)]


class Quoter:
    """Its requests and its messages move only when the test says so."""

    def __init__(self, pit):
        self.pit, self.sent, self._heard = pit, [], len(pit.events)
        self.session = BotSession(
            "me", pit.view, pit.account("me"), self.sent.append, f"{self._heard}-"
        )
        self.trader = self.session.trader

    def send(self):
        while self.sent:
            self.pit.apply(Submit("me", self.sent.pop(0)))

    def hear(self):
        for who, message in self.pit.events[self._heard :]:
            if isinstance(message, Round):
                self.trader.market.apply(message)
            if who in ("me", EVERYONE):
                self.session.receive(message)
        self._heard = len(self.pit.events)

    def quote(self, *curve):
        self.trader.quote("A", *curve)
        for _ in range(2):
            self.send()
            self.pit.rounds()
            self.hear()


def test_a_quote_follows_its_curve_up_and_down():
    pit = Pit(horizon_hours=1, fee=0, max_step=1)
    me, sold = Quoter(pit), []
    for who, limit in (("a", 45), ("b", 30), ("c", 10)):
        trade = pit.buy if who == "a" else pit.sell
        bid = trade(who, 999, kind="gtc", price=limit)
        for _ in range(30):
            me.quote(10, BLOCKS)
        pit.withdraw(who, bid)
        sold.append(-pit.position("me"))
    assert sold == [90, 40, 10]


def test_a_quote_shows_in_the_depth_and_sends_nothing_more():
    me = Quoter(Pit(horizon_hours=2, opening_price=10))
    me.quote(0, [([30, 35], 20), (50, 40)])
    prices, mw = me.trader.market.depth_by_hour("A", "sell")
    assert (prices.tolist(), mw.tolist()) == ([20.25, 40.25], [[30, 35], [50, 50]])
    me.trader.quote("A", 0, [([30, 35], 20), (50, 40)])
    assert me.sent == []


@pytest.mark.parametrize("seed", range(8))
def test_no_delay_lets_a_quote_trade_beyond_its_curves(seed):
    rng, pit = np.random.default_rng(seed), Pit(horizon_hours=2)
    me, positions = Quoter(pit), set()
    for _ in range(120):
        me.trader.quote("A", rng.choice([0, 10]), [(rng.choice([20, 30]), 20), (50, 60)])
        for step in rng.choice([me.send, me.hear, pit.rounds], 2):
            step()
        (pit.buy if rng.random() < 0.5 else pit.sell)("other", [70, 70])
        positions.update(pit.position("me", hours=2))
    assert (min(positions), max(positions) <= 0) == (-40, True)


def test_a_new_connection_replaces_the_quote_of_the_last():
    pit = Pit(horizon_hours=1, opening_price=10)
    Quoter(pit).quote(0, BLOCKS)
    me = Quoter(pit)
    me.quote(0, [(5, 25)])
    assert me.trader.market.depth("A", "sell", hour(0)) == [(25.25, 5)]


@pytest.mark.parametrize(
    ("blocks", "complaint"),
    [
        ([(5, 30), (5, 20)], "must not fall"),
        ([(-5, 30)], "zero MW or more"),
        ([(5, np.nan)], "finite"),
    ],
)
def test_a_bad_curve_is_an_error(blocks, complaint):
    with pytest.raises(ValueError, match=complaint):
        Quoter(Pit()).trader.quote("A", 0, blocks)


def test_closed_positions_outlast_the_connection():
    pit = Pit(horizon_hours=2)
    me = Quoter(pit)
    pit.sell("me", [7, 9])
    pit.buy("other", [7, 9])
    pit.close(3)
    me.hear()
    for trader in (me.trader, Quoter(pit).trader):
        assert trader.closed_position("A", 4).tolist() == [0, -7, -9, 0]
