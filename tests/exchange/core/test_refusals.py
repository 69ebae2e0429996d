import json
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from exchange.core.base.commands import Submit
from exchange.protocol.codec import decode_message, decode_request, encode
from exchange.protocol.messages import Accepted, Error
from exchange.protocol.requests import Hello
from iso.grid import Grid
from tests.support.pit import Pit

GRID = Grid(("A", "B", "Isle"), (), (0, 0, 2))


def energy(side, zone):
    return {"product": "energy", "side": side, "zone": zone}


def carry(source, sink):
    return {"product": "transmission", "from": source, "to": sink}


GOOD = {
    "type": "bid",
    "id": "b1",
    "legs": [energy("buy", "A")],
    "hour": "2026-07-20T18:00:00Z",
    "mw": 10,
}


def answer(text):
    """The first answer to a message, having checked that a refusal changed nothing."""
    pit = Pit(GRID)
    pit.sell("gen", [50] * 3, kind="market")
    before = pit.market.state_hash()
    request = decode_request(text)
    first = request if isinstance(request, Error | Hello) else pit.apply(Submit("me", request))[0]
    assert isinstance(first, Accepted) == (pit.market.state_hash() != before)
    assert encode(first)
    return first


@pytest.mark.parametrize(
    ("change", "code", "field"),
    [
        *[
            ({"mw": mw}, "invalid_quantity", "mw")
            for mw in (math.nan, math.inf, 0, -5, 1.0005, 1e-12, 1e9, 10**400, None, "10", True)
        ],
        ({"mw": []}, "invalid_quantity", "mw"),
        ({"mw": [0, 0]}, "invalid_quantity", "mw"),
        *[({"mw": [5, mw]}, "invalid_quantity", "mw[1]") for mw in (math.nan, -1, 0.0001, None)],
        ({"mw": [1] * 169}, "hour_not_open", "mw"),
        *[({"price": p}, "invalid_price", "price") for p in (math.nan, None, 30.001, 1e9, [1, 2])],
        ({"mw": [1, 1], "price": [30, math.inf]}, "invalid_price", "price[1]"),
        ({"kind": "gtc"}, "invalid_price", "price"),
        ({"kind": "market", "price": 30}, "invalid_price", "price"),
        ({"kind": "limit"}, "malformed", "kind"),
        ({"hour": "2026-07-20T17:00:00Z"}, "hour_closed", "hour"),
        ({"hour": "0001-01-01T00:00:00+05:00"}, "hour_closed", "hour"),
        ({"hour": "2026-07-27T18:00:00Z"}, "hour_not_open", "hour"),
        ({"hour": "2026-07-20T18:30:00Z"}, "invalid_hour", "hour"),
        ({"hour": "2026-07-20T18:00:00"}, "invalid_hour", "hour"),
        ({"hour": "tomorrow"}, "invalid_hour", "hour"),
        ({"legs": [energy("buy", "Z")]}, "unknown_zone", "legs[0].zone"),
        ({"legs": [carry("A", "Z")]}, "unknown_zone", "legs[0].to"),
        ({"legs": [carry("A", "A")]}, "invalid_legs", "legs[0].to"),
        ({"legs": [carry("A", "Isle")]}, "invalid_legs", "legs[0].to"),
        ({"legs": []}, "invalid_legs", "legs"),
        ({"legs": [energy("buy", "A"), energy("sell", "B")]}, "invalid_legs", "legs"),
        ({"legs": [carry("A", "B"), energy("sell", "A")]}, "invalid_legs", "legs[1].zone"),
        ({"legs": [carry("A", "B"), carry("B", "A")]}, "invalid_legs", "legs[1]"),
        ({"legs": [energy("hold", "A")]}, "malformed", "legs[0].side"),
        ({"legs": [energy("buy", "A") | {"mw": 1}]}, "malformed", "legs[0].mw"),
        ({"limit": 30}, "malformed", "limit"),
        ({"id": ""}, "invalid_id", "id"),
    ],
)
def test_an_invalid_bid_is_refused_by_field_and_changes_nothing(change, code, field):
    bid = GOOD | change
    error = answer(json.dumps(bid))
    assert (error.code, error.field, error.id) == (code, field, bid["id"])


@pytest.mark.parametrize(
    "change", [{}, {"hour": "2026-07-20T11:00:00-07:00"}, {"mw": 0.1 + 0.2}, {"mw": [0, 0.001]}]
)
def test_a_valid_bid_is_accepted(change):
    assert answer(json.dumps(GOOD | change)) == Accepted("b1")


@pytest.mark.parametrize(
    "text",
    ["", "{", "[]", "null", b"\xff\xfe", "[" * 10, json.dumps(GOOD | {"id": "\ud800"})],
    ids=range(7),
)
def test_what_is_not_a_request_is_malformed(text):
    assert answer(text).code == "malformed"


def test_a_wrong_choice_is_answered_with_the_right_ones():
    assert "posted, market, gtc" in answer(json.dumps(GOOD | {"kind": "GTC"})).message
    assert "hello, bid, schedule" in answer(json.dumps(GOOD | {"type": "offer"})).message


def test_an_open_bids_id_cannot_be_used_again_by_its_owner():
    pit, bid = Pit(), decode_request(json.dumps(GOOD))
    answers = [pit.apply(Submit(who, bid))[0] for who in ("me", "you", "me")]
    assert answers[:2] == [Accepted("b1")] * 2
    assert answers[2].code == "duplicate_id"


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner),
    max_leaves=5,
)


@settings(max_examples=300)
@given(st.sampled_from([*GOOD, "price", "kind", "all_or_none"]), JSON)
def test_any_value_in_any_field_gets_an_answer(field, value):
    assert isinstance(answer(json.dumps(GOOD | {field: value})), Accepted | Error)


def test_a_client_ignores_what_a_later_server_adds():
    assert decode_message('{"type": "weather", "mw": 5}') is None
    assert decode_message('{"type": "accepted", "id": "a", "extra": 1}') == Accepted("a")
    later = GOOD | {"resource": "unit 1", "legs": [energy("buy", "A") | {"bus": 7}]}
    account = {"type": "account", "first_hour": GOOD["hour"], "positions_mw": {}, "cash_usd": 0}
    account |= {"rights": [], "resources": [], "readings_from": GOOD["hour"], "orders": []}
    message = decode_message(json.dumps(account | {"fills": 0, "open_bids": [later]}))
    assert message.open_bids == [decode_request(json.dumps(GOOD))]
