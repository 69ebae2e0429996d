import pickle
from types import SimpleNamespace
from typing import get_type_hints

import wepex
from replay.streams.outcome import Requests


def test_every_type_that_a_bots_hooks_take_can_be_imported():
    exported = [getattr(wepex, name) for name in wepex.__all__]
    hooks = [x for name, x in vars(wepex.Bot).items() if name.startswith("on_")]
    taken = {x for hook in hooks for x in get_type_hints(hook).values()} - {type(None)}
    assert len(taken) > 1
    assert [x for x in taken if x not in exported] == []


def test_a_refusal_can_leave_its_process():
    copy = pickle.loads(pickle.dumps(wepex.Refused("invalid_price", "price", "is too high")))
    assert (copy.code, copy.field, str(copy)) == ("invalid_price", "price", "price: is too high")


def test_a_refusal_that_names_no_field_is_logged_without_one(caplog):
    error = wepex.Error("rate_limited", "slow down", None, "7")
    wepex.Bot().on_error(SimpleNamespace(name="ann"), error)
    Requests().refuse("bids.csv, line 2", error)
    assert caplog.messages == [
        "ann: request 7 was refused: slow down",
        "bids.csv, line 2: was refused: slow down",
    ]
