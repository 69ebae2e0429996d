"""The commands that take a MATPOWER case. They run in this process, to be quick."""

import json
import sys

import pytest

from tests.support.matpower import TRIANGLE, bus, gen, line, write_case
from wepex.cli import main

FEEDER = {"bus": [bus(7, 3), bus(8, 1, 1000)], "gen": [gen(7)], "branch": [line(7, 8, r=0.02)]}


@pytest.fixture
def wepex(tmp_path, capsys, monkeypatch):
    """Runs a command on a case, and returns its output, or its message if it fails."""

    def run(command, fails=False, **tables):
        monkeypatch.chdir(tmp_path)
        arguments = [*command.split(), write_case(tmp_path, **tables).name]
        monkeypatch.setattr(sys, "argv", ["wepex", *arguments])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        assert stop.value.code == int(fails), err
        return err if fails else json.loads(out) if "--json" in command else out

    return run


def test_flow(wepex):
    assert wepex("grid flow --json")["branch_flow_mw"] == pytest.approx([10, 50, 40])
    assert wepex("grid flow").splitlines()[2].split() == ["2", "1", "3", "50.000", "40.0", "125.0"]


def test_flow_says_where_it_departs_from_the_file(wepex, caplog):
    buses = [*TRIANGLE["bus"], bus(4, 1, 5)]
    figures = wepex("grid flow --json", bus=buses, gen=[gen(2)])
    assert (figures["slack_generation_mw"], figures["unserved_mw"]) == ({"2": 90}, 5)
    assert "bus 2 is the slack" in caplog.text
    assert "5 MW of load, first at bus 4" in caplog.text


def test_ptdf(wepex):
    figures = wepex("grid ptdf --from-bus 3 --to-bus 2 --json")
    assert figures["ptdf"] == pytest.approx([1 / 3, -1 / 3, -2 / 3])


def test_lodf(wepex):
    figures = wepex("grid lodf --outage 2 --json")
    assert figures == {
        "lodf": pytest.approx([1, -1, 1]),
        "post_outage_flow_mw": pytest.approx([60, 0, 90]),
    }


def test_losses_own_up_to_the_dc_fallback(wepex, caplog):
    assert wepex("grid losses --json", **FEEDER) == {
        "losses_mw": pytest.approx(200),
        "method": "dc",
        "ac_converged": False,
        "generation_mw": {"7": pytest.approx(1200)},
        "marginal_loss_rate": {"7": pytest.approx(0.4)},
        "meter_multiplier": {"7": pytest.approx(1000 / 1200)},
        "allocated_losses_mw": {"7": pytest.approx(200)},
    }
    assert "did not converge" in caplog.text


def test_full_marginal_rates_collect_more_than_the_losses(wepex):
    assert "200.000 MW, and 480.000 MW is" in wepex("grid losses --losses marginal", **FEEDER)


def test_prices(wepex):
    figures = wepex("grid prices --json", bus=[*TRIANGLE["bus"], bus(4, 4)])
    # With 1-3 full, a MW at bus 3 takes two more from bus 2 and one less from bus 1.
    assert figures["nodal_price"] == {
        "1": pytest.approx(10),
        "2": pytest.approx(20),
        "3": pytest.approx(30),
        "4": None,
    }
    assert (figures["cost_usd_per_h"], figures["binding_branches"]) == (pytest.approx(1500), [2])


def test_import(wepex, tmp_path):
    figures = wepex("import matpower --out s --start 2027-01-04 --json", gen=[gen(1), gen(2, on=0)])
    assert (figures["scenario"], figures["left_out"]) == ("s", ["gen_2"])
    assert "start = 2027-01-04" in (tmp_path / "s/scenario.toml").read_text()


@pytest.mark.parametrize(
    ("command", "tables", "message"),
    [
        ("grid ptdf --from-bus 1 --to-bus 9", {}, "small.m: has no bus 9"),
        ("grid ptdf --from-bus 1 --to-bus 3", {"branch": [line(1, 2)]}, "join buses 1 and 3"),
        ("grid lodf --outage 0", {}, "its rows are 1 to 3"),
        ("grid lodf --outage 1", FEEDER, "branch 1 (bus 7 to bus 8) splits the network"),
        ("grid lodf --outage 1", {"branch": [line(1, 2, on=0)]}, "already out of service"),
        ("grid flow", {"branch": [line(1, 2), line(1, 2, -0.1)]}, "reactances cancel"),
        ("grid prices", {"gencost": None}, "has no gencost"),
        ("import matpower --out s --zones areas", {}, "there is no file areas"),
        ("import matpower --out s --tie-rating nan", {}, "--tie-rating must be"),
    ],
)
def test_a_question_without_an_answer_gets_a_message(wepex, command, tables, message):
    assert message in wepex(command, fails=True, **tables)
