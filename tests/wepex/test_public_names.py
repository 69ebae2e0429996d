import pickle
import subprocess
import sys
from types import SimpleNamespace
from typing import get_type_hints

import pytest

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


def run_beside(folder, own, script, code):
    (folder / own).parent.mkdir(exist_ok=True)
    (folder / own).write_text("LIMIT = 5")
    (folder / script).write_text(code)
    return subprocess.run([sys.executable, script], cwd=folder, capture_output=True, text=True)


@pytest.mark.parametrize("own", ["exchange.py", "clients.py", "iso.py", "replay/__init__.py"])
@pytest.mark.parametrize("script", ["bot.py", "exchange.py"])
def test_a_users_module_with_the_name_of_a_package_does_not_hide_it(tmp_path, own, script):
    code = "from wepex import Bot\nfrom replay.scenario import load\nprint(Bot.__name__)"
    result = run_beside(tmp_path, own, script, code)
    assert (result.stdout, result.stderr) == ("Bot\n", "")


@pytest.mark.parametrize(
    "code",
    [
        "import clients, wepex",
        "import wepex\nfrom clients import LIMIT",
        "import wepex, clients\nclients.LIMIT",
    ],
)
def test_a_program_that_imports_both_is_told_which_file_to_rename(tmp_path, code):
    complaint = run_beside(tmp_path, "clients.py", "bot.py", code).stderr.splitlines()[-1]
    assert complaint.startswith("ImportError")
    assert (
        f"{tmp_path / 'clients.py'} has the name of wepex's package 'clients'; rename" in complaint
    )


def test_the_command_starts_without_numpy():
    code = "import sys, wepex.cli; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
