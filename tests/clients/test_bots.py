from random import Random

import numpy as np
import pytest

from clients.bot import Bot, BotSession
from clients.bots.arbitrageur import Arbitrageur
from clients.bots.generator import Generator
from clients.bots.load import Load
from clients.bots.location import Location
from exchange.core.base.commands import Submit
from exchange.protocol.messages import Accepted, Ended
from exchange.protocol.requests import Bid, Energy, Withdraw
from iso.grid import Grid
from tests.support.pit import TRIANGLE, Pit, hour, wheel


def flat(mw):
    return lambda first_hour, hours: np.full(hours, float(mw))


def hosted(bot, pit):
    sent = []
    session = BotSession("me", pit.view, pit.account("me"), sent.append)
    session.bot = bot
    return session, sent


def wind_farm():
    curve = [(float("inf"), 0.0)]
    return Generator(Location("A"), curve, flat(30), rng=Random(0), shows_depth=False)


def first_bid(bot, price, position=0):
    """The MW that a bot bids to buy, or negative to sell."""
    pit = Pit(opening_price=price, horizon_hours=1, fee=0.5)
    if position:
        pit.buy("me" if position > 0 else "other", abs(position))
        pit.sell("other" if position > 0 else "me", abs(position))
    session, sent = hosted(bot, pit)
    session.play_round()
    return sum(bid.mw[0] * (1 if bid.legs[0].side == "buy" else -1) for bid in sent)


@pytest.mark.parametrize(
    ("price", "position", "bid"),
    [(15, 0, 0), (25, 0, -50), (45, -50, -30), (25, -80, 30), (15, -30, 30), (20.25, -20, 0)],
)
def test_a_generator_bids_towards_the_output_that_pays(price, position, bid):
    assert (
        first_bid(
            Generator(
                Location("A"), [(50, 20), (100, 40)], flat(80), rng=Random(0), shows_depth=False
            ),
            price,
            position,
        )
        == bid
    )


@pytest.mark.parametrize(("price", "position", "bid"), [(5, 0, -30), (5, -40, 10), (-5, -30, 30)])
def test_a_renewable_sells_what_it_has_unless_the_price_is_negative(price, position, bid):
    assert first_bid(wind_farm(), price, position) == bid


@pytest.mark.parametrize(
    ("price", "position", "bid"), [(90, 10, 20), (90, 40, -10), (110, 30, -30)]
)
def test_a_load_buys_what_it_needs_up_to_its_value(price, position, bid):
    assert first_bid(Load(Location("A"), flat(30), value=100), price, position) == bid


def test_the_arbitrageur_bids_in_proportion_to_its_gain():
    pit = Pit(TRIANGLE, fee=0.05)
    pit.buy("town", 1, "B")
    pit.rounds()
    session, sent = hosted(Arbitrageur(mw_per_usd=20), pit)
    session.play_round()
    assert [(bid.legs, bid.mw) for bid in sent] == [(wheel("A", "B"), [2]), (wheel("C", "B"), [2])]


def test_the_arbitrageur_does_not_bid_across_the_sea():
    pit = Pit(Grid(("A", "B"), (), (0, 1)))
    pit.buy("town", 1, "B")
    pit.rounds()
    session, sent = hosted(Arbitrageur(), pit)
    session.play_round()
    assert sent == []


def test_a_bot_does_not_bid_again_while_its_last_bid_is_unanswered():
    session, sent = hosted(wind_farm(), Pit())
    session.play_round()
    session.play_round()
    assert len(sent) == 1


def test_a_wish_that_keeps_being_rejected_is_left_standing_until_it_changes():
    session, sent = hosted(None, Pit())
    for _ in range(30):
        session.trader.trade_to("A", -30)
        session.receive(
            Ended(sent[-1].id, "rejected") if len(sent) <= 10 else Accepted(sent[-1].id)
        )
    assert [bid.kind for bid in sent] == ["posted"] * 10 + ["gtc"]
    assert set(sent[-1].price) == {30}
    session.trader.trade_to("A", -20)
    assert sent[11:] == [Withdraw(sent[10].id)]


def test_a_wish_left_standing_by_an_earlier_connection_is_not_bid_twice():
    pit = Pit()
    pit.apply(Submit("me", Bid("1-standing", (Energy("sell", "A"),), hour(0), 30, 30, "gtc")))
    session, sent = hosted(wind_farm(), pit)
    session.play_round()
    assert sent == [Withdraw("1-standing")]


def test_a_bot_that_stops_withdraws_its_standing_wishes_but_not_its_limit_bids():
    pit = Pit()
    for bid_id in ("1-standing", "2"):
        pit.apply(Submit("me", Bid(bid_id, (Energy("sell", "A"),), hour(0), 30, 30, "gtc")))
    session, sent = hosted(Bot(), pit)
    session.dismiss_bot()
    assert sent == [Withdraw("1-standing")]


def test_an_async_hook_which_would_never_run_is_refused():
    async def on_round(self, trader):
        trader.buy("A", 1)

    with pytest.raises(TypeError, match="not async"):
        type("Eager", (Bot,), {"on_round": on_round})
