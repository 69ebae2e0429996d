"""Amendments to a market's settings, which hold from a delivery hour on."""

import pytest
from msgspec import UNSET
from msgspec.structs import fields

from clients.view import MarketView
from exchange.core.base.commands import EVERYONE, Enact
from exchange.core.market import Market
from exchange.journal.saved_parts import encode_parts, restore_parts
from exchange.protocol.amendments import FIXED_SETTINGS
from exchange.protocol.editions import EDITIONS, LATEST_EDITION, edition_settings
from exchange.protocol.messages import Accepted, Amended, Error, Round
from exchange.protocol.operator_orders import Amend, Cancel, Derate, Halt, Resume, SetLimits
from exchange.protocol.rules import Rules
from tests.support.control_room import ControlRoom
from tests.support.desk import OperatedPit
from tests.support.pit import hour
from tests.support.scenarios import TWO_ZONES


def operated(folder, *overrides):
    return OperatedPit(folder, "sit_out=0", "fee=0", *overrides, files=TWO_ZONES)


@pytest.fixture
def pit(tmp_path):
    return operated(tmp_path)


def amend(pit, at=None, **settings):
    when = UNSET if at is None else hour(at)
    return pit.order(Amend(next(pit._ids), when, settings))


def answer(pit):
    message = next(x for _, x in reversed(pit.events) if isinstance(x, Accepted | Error))
    return message.code if isinstance(message, Error) else "ok"


def test_each_hour_pays_its_own_fee_and_earlier_fills_keep_theirs(pit):
    pit.sell("gen", [10] * 4, "South")
    pit.buy("town", [4] * 4, "South")
    amend(pit, 2, fee=0.5)
    assert pit.account("town").cash_usd == -16 * 30
    pit.buy("town", [6] * 4, "South")
    assert pit.account("town").cash_usd == -40 * 30 - 12 * 0.5
    assert pit.account("gen").cash_usd == 40 * 30 - 12 * 0.5
    pit.close(4)


def test_a_later_amendment_overrides_only_the_settings_that_it_names(pit):
    amend(pit, 4, fee=0.4, price_cap=400)
    amend(pit, 2, fee=0.2)
    view = pit.view
    assert list(view.setting("fee")[:6]) == [0, 0, 0.2, 0.2, 0.2, 0.2]
    assert list(view.setting("price_cap")[:6]) == [1000] * 4 + [400] * 2


def test_a_lower_cap_brings_down_only_its_own_hours_prices_and_keeps_the_bids(pit):
    pit.buy("town", [5] * 3, "South", kind="gtc", price=900)
    pit.rounds(60)
    assert min(pit.view.prices("South")[:3]) > 800
    amend(pit, 1, price_cap=100)
    pit.rounds()
    assert (pit.price("South") > 800, pit.price("South", 1), pit.price("South", 2)) == (1, 100, 100)
    pit.sell("gen", 5, "South", at=1)
    assert (pit.account("town").cash_usd, len(pit.account("town").open_bids)) == (-500, 1)


def test_a_higher_cap_frees_a_price_that_had_come_to_rest_at_the_old_one(tmp_path):
    pit = operated(tmp_path, "price_cap=50", "settle_rounds=5")
    pit.buy("town", [5] * 2, "South", price=1000, kind="gtc")
    pit.rounds(100)
    amend(pit, 1, price_cap=80)
    pit.rounds(100)
    assert (pit.price("South"), pit.price("South", 1)) == (50, 80)


def test_prices_move_onto_a_new_tick_and_stay_on_it(pit):
    pit.sell("gen", [5] * 2, "South", kind="market")
    pit.rounds()
    amend(pit, 1, tick=2, price_rule="fixed")
    prices = [(pit.rounds(), pit.price("South", 1))[1] for _ in range(4)]
    assert [x % 2 for x in prices] == [0] * 4
    assert prices[-1] == prices[-2] - 2
    assert pit.price("South") % 2


def test_an_amendment_beyond_the_open_hours_waits_for_its_hour(pit):
    amend(pit, 25, price_cap=20, opening_price=10)
    pit.close(2)
    pit.rounds()
    assert (pit.price("South", 24), pit.price("South", 25)) == (30, 10)


def test_a_default_limit_starts_when_its_hour_is_the_first_and_spares_a_traders_own(pit):
    pit.apply(Enact("op", SetLimits("l", "bob", position_mw=50)))
    amend(pit, 1, position_mw=10)
    pit.buy("ann", 20, "South", at=5)
    assert answer(pit) == "ok"
    pit.close()
    for who, code in (("ann", "position_limit"), ("bob", "ok")):
        pit.buy(who, 20, "South", at=6)
        assert answer(pit) == code


def test_an_hour_is_settled_under_its_own_settings_however_late():
    def charged(at):
        room = ControlRoom()
        room.plant_and_town(mw=200)
        room.apply(Enact("op", Amend("a", hour(at), {"deviation_charge": 50})))
        room.until(50)
        room.meter("TOWN", [225] * 6)
        room.settle()
        return room.bill("town")["deviation"]

    assert (charged(0), charged(1)) == (-50 * 15, -10 * 15)


def test_nothing_trades_on_an_amendment_until_a_halt_ends(pit):
    pit.buy("town", 5, "South", kind="gtc", price=20)
    pit.sell("gen", 5, "South", kind="gtc", price=10)
    pit.apply(Enact("op", Halt("h")))
    amend(pit, price_cap=15, opening_price=15)
    pit.rounds(3)
    assert (pit.price("South"), pit.fills("town")) == (15, [])
    pit.apply(Enact("op", Resume("r")))
    pit.rounds()
    assert pit.account("town").cash_usd == -75


def test_a_client_that_follows_the_feed_has_the_rules_of_one_that_signs_in_later(pit):
    view, seen = pit.view, len(pit.events)
    amend(pit, 2, fee=0.2)
    amend(pit, 30, fee=0.3)
    for closed in (0, 1, 1, 8):
        pit.close(closed) if closed else pit.rounds()
        for to, message in pit.events[seen:]:
            if to == EVERYONE and isinstance(message, Amended | Round):
                (view.amend if isinstance(message, Amended) else view.apply)(message)
        fresh, seen = MarketView(*pit.market.greet("")[:2]), len(pit.events)
        assert (view.rules, list(view.setting("fee"))) == (fresh.rules, list(fresh.setting("fee")))
    assert (view.rules.fee, view.rules_at(hour(30)).fee) == (0.2, 0.3)


@pytest.mark.parametrize(
    ("at", "settings", "field", "complaint"),
    [
        (0, {}, "settings", "give settings"),
        (0, {"fea": 1}, "settings.fea", "is no setting"),
        (0, {"fee": 0.5, "tick": 0.07}, "settings.tick", "multiple of tick"),
        (0, {"fee": "high"}, "settings.fee", "Expected `float`"),
        (0, {"fee": 0.001}, "settings.fee", "whole number of cents"),
        (0, {"price_cap": 10}, "settings.price_cap", "opening_price must lie between"),
        (0, {"edition": 99}, "settings.edition", "there is no edition 99"),
        (0, {"price_rule": "clever"}, "settings.price_rule", "no price rule 'clever'"),
        (0, {"price_rule": "../outside.py:f"}, "settings.price_rule", "must be in the folder"),
        (0, {"horizon_hours": 48}, "settings.horizon_hours", "cannot change in a running market"),
        (-1, {"fee": 1}, "hour", "closed"),
    ],
)
def test_a_bad_amendment_is_named_and_changes_nothing(pit, at, settings, field, complaint):
    before = encode_parts(pit.market.parts())
    error = amend(pit, at, **settings)
    assert (error.field, complaint in error.message) == (field, True), error
    assert encode_parts(pit.market.parts()) == before


def test_an_amendment_must_also_fit_the_later_ones(pit):
    amend(pit, 5, price_cap=100.25)
    complaint = "price_cap must be a multiple of tick (1), as amended from 2026-07-20T23:00:00Z"
    assert amend(pit, 1, tick=1).message == complaint
    assert pit.view.rules_at(hour(1)).tick == 0.25


def test_an_amendment_is_made_once_and_cannot_be_cancelled(pit):
    assert pit.order(Amend("a", settings={"fee": 1})) == Accepted("a")
    assert pit.order(Amend("a", settings={"fee": 2})).code == "duplicate_id"
    assert ("amend again" in pit.order(Cancel("a")).message, pit.view.rules.fee) == (True, 1)
    pit.order(Derate("d", "Tie", 0.5))
    for order in (Derate("a", "Tie", 0.5), Amend("d", settings={"fee": 2})):
        assert pit.order(order).code == "duplicate_id"


def test_an_amended_market_comes_back_from_a_checkpoint(pit):
    pit.sell("gen", [5] * 4, "South", kind="gtc", price=10)
    amend(pit, 2, fee=0.5, tick=1)
    copy = Market(pit.market.setup)
    restore_parts(copy.parts(), encode_parts(pit.market.parts()))
    hashes = []
    for market in (pit.market, copy):
        pit.market, pit._ids = market, iter("xyz")
        pit.rounds(3)
        pit.buy("town", [5] * 4, "South")
        hashes.append(pit.market.state_hash())
    assert hashes[0] == hashes[1]


def test_a_new_market_takes_the_latest_edition_unless_its_scenario_names_one(tmp_path):
    new, old = operated(tmp_path).view.rules, operated(tmp_path, "edition=1").view.rules
    assert (new.edition, new.account_limit_usd) == (LATEST_EDITION, 1e12)
    assert (old.edition, old.account_limit_usd) == (1, None)


@pytest.mark.parametrize(("own", "expected"), [((), 1e12), (["account_limit_usd=5e9"], 5e9)])
def test_a_new_edition_changes_all_but_what_the_market_set_for_itself(tmp_path, own, expected):
    pit = operated(tmp_path, "edition=1", *own)
    amend(pit, edition=2)
    assert (pit.view.rules.edition, pit.view.rules.account_limit_usd) == (2, expected)


def test_rules_that_were_stored_without_an_edition_are_the_first():
    assert Rules(**edition_settings(1)) == Rules()


def test_a_market_can_be_amended_to_every_edition():
    settings = {name for table in EDITIONS.values() for name in table}
    assert settings <= {x.name for x in fields(Rules)} - {*FIXED_SETTINGS}
