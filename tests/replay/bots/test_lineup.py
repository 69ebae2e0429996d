import pytest

from clients.bots.generator import Generator
from replay.bots.lineup import Lineup
from replay.io.errors import InputError
from replay.scenario.load import load_scenario
from replay.simulation.simulation import Simulation
from tests.support.scenarios import write_scenario

MINE = """
from wepex import Bot, Resource

class Seller(Bot):
    def __init__(self, zone="South", mw=5, note=None, eager: bool = False, hours: int = 1):
        self.options = zone, mw, note, eager, hours

    def resources(self, market):
        return [Resource("Gas", "generator", "South", 1)]

    def on_round(self, trader):
        trader.trade_to(self.options[0], -self.options[1])
"""


@pytest.fixture
def line_up(tmp_path, monkeypatch):
    def line_up(*extra, bots=None):
        return Lineup(load_scenario(write_scenario(tmp_path, bots=bots)), 1, extra)

    (tmp_path / "mine.py").write_text(MINE)
    monkeypatch.chdir(tmp_path)
    return line_up


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("", ("South", 5, None, False, 1)),
        ("zone=1 mw=12.5 note=7 eager=TRUE hours=3", ("1", 12.5, 7, True, 3)),
        ('zone = Far North  mw=.5 note="7"', ("Far North", 0.5, "7", False, 1)),
        ('zone="a b=c" note=[1, 2]', ("a b=c", 5, [1, 2], False, 1)),
    ],
)
def test_options_become_the_arguments_of_a_users_class(line_up, options, expected):
    assert line_up(f"mine.py {options}")["Seller"].options == expected


def test_added_bots_are_numbered_and_displace_nobody(line_up):
    bots = line_up("mine.py", "arbitrageur mw_per_usd=5", bots="bot\nmine.py:Seller")
    assert bots.added == ["Seller", "Seller 2", "arbitrageur 2"]
    assert (len(bots), type(bots["Gas"])) == (5 + 3, Generator)


def test_a_scenarios_table_hands_a_resource_to_another_bot(tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    folder = write_scenario(tmp_path, bots="bot,participant,options\nmine.py,Gas,mw=140")
    scenario = load_scenario(folder, ["rounds_per_hour=1"])
    simulation = Simulation(scenario, Lineup(scenario), 1)
    simulation.run()
    assert {x.participant: x.kw for x in simulation.schedules[0].injections}["Gas"] == 140_000
    assert simulation.market.status.resources["Gas"].mw == 200


@pytest.mark.parametrize(
    ("row", "complaint"),
    [
        ("Cole,,", "'Cole' is not a built-in bot, one of .* did you mean Coal"),
        ("Coal,,mw=5", "Coal takes no options"),
        ("Coal,Gas,", "trades as its resource Coal"),
        ("yours.py,,", "yours.py: there is no such Python file"),
        ("mine.py,gas,", "did you mean Gas"),
        ("mine.py,@iso,", "cannot name a participant"),
        ("mine.py,,zones=1", "Seller has no option zones; did you mean zone"),
        ("mine.py,,mw=lots", "mw=lots is not a number"),
        ("mine.py,,mw=NaN", "mw=NaN is not a number"),
        ("mine.py,,hours=1.5", "is not a whole number"),
        ("mine.py,,mw=1 mw=2", "mw is given twice"),
        ("mine.py,,mw=", "mw has no value"),
        ("mine.py,,fast", "'fast' is not an option"),
        ("mine.py,ann,", "ann has already been given a bot"),
    ],
)
def test_a_bad_row_is_named(line_up, row, complaint):
    with pytest.raises(InputError, match=f"bots.csv, line 3: .*{complaint}"):
        line_up(bots=f"bot,participant,options\narbitrageur,ann,\n{row}")


def test_a_bot_cannot_register_anothers_resource(tmp_path, line_up):
    bots = line_up("mine.py")
    with pytest.raises(InputError, match=r"bot Seller: resource\.name: Gas is taken"):
        Simulation(load_scenario(tmp_path), bots, 1)


def test_a_built_in_bots_name_may_be_in_any_case(line_up):
    assert line_up(bots="bot\nArbitrageur").added == ["arbitrageur 2"]
