"""Reading case files."""

import math
from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from iso.network.case import PiecewiseCost, PolynomialCost
from replay.io.errors import InputError
from replay.io.matpower import read_case
from tests.support.matpower import TRIANGLE, bus, case_text, gen, line, small_case

TEXT = case_text()
BUS_3 = "3 1 90 0 0 0 2 1 0 230 1 1.1 0.9"
VERSION_1 = "function [baseMVA, bus, gen, branch, areas, gencost] ="


def read(folder, content):
    path = folder / "small.m"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_case(path)


@pytest.mark.parametrize(
    "content",
    [
        TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
        TEXT.replace("\n", "\r"),
        TEXT.encode("utf-16"),
        TEXT.replace("Made", "Mu\xf1oz's [1] ...").encode("latin-1"),
        TEXT.replace("];", "%{\n1 2 3\n%{\n%}\n]\n%}\n% 4 5 6;\n];"),
        TEXT.replace(BUS_3, BUS_3.replace(" ", ", ")),
        TEXT.replace(BUS_3, "3 1 9e1 0 ... the rest follows\n 0 0 2. 1 -0 230 1 1.1 .9"),
        TEXT.replace(BUS_3, "3 1 100 - 10 +0 0 (0) sqrt(4) -1^2+2 0 230 1 Inf NaN"),
        TEXT.replace(";\n", "\n"),
        TEXT.replace("[\n", "[").replace(";\n", "; "),
        TEXT.replace("0.9;", "0.9 12.5 0 0 0;"),
        TEXT.replace("mpc", "grid") + "end\n",
        TEXT.replace("function mpc =", VERSION_1).replace("mpc.", "") + "return;\nplot(bus)",
        TEXT.partition("\n")[2],
        TEXT + "mpc.bus_name = {\n'50% ]; it''s'; \"}\"\n'c'};\nmpc.if.map = [1 -2];",
        TEXT + "fixed = 0;\nif fixed\n k = find(x(end) & y);\n if k\n end\n mpc.bus = [];\nend\n",
        case_text(gencost=TRIANGLE["gencost"] + [[2, 0, 0, 2, 7, 7]] * 2),
    ],
    ids=range(17),
)
def test_the_spelling_of_a_file_does_not_change_its_case(tmp_path, content):
    np.testing.assert_equal(astuple(read(tmp_path, content)), astuple(read(tmp_path, TEXT)))


def test_buses_keep_their_numbers_and_nothing_runs_at_an_isolated_one(tmp_path):
    buses, units = [bus(907, 3), bus(12), bus(5, 4)], [gen(12, most="Inf"), gen(5), gen(12, on=0)]
    branches = [line(12, 907, -0.1, tap=1.1), line(12, 5), line(907, 12, 0, on=0)]
    case = small_case(tmp_path, bus=buses, gen=units, branch=branches)
    assert (case.buses.names, case.branches.names) == (("907", "12", "5"), ("1", "2", "3"))
    assert case.generators.names == ("gen_12", "gen_5", "gen_12#2")
    assert case.generators.in_service.tolist() == case.branches.in_service.tolist() == [1, 0, 0]
    assert (case.branches.from_bus.tolist(), case.branches.tap.tolist()) == ([1, 1, 0], [1.1, 1, 1])
    assert case.generators.max_mw[0] == math.inf


def test_the_emergency_rating_is_the_last_one_given(tmp_path):
    rates = [(1, 2, 3), (1, 2, 0), (1, 0, 0), (0, 0, 0)]
    branches = small_case(tmp_path, branch=[line(1, 2, rates=r) for r in rates]).branches
    assert branches.rating_mw.tolist() == [1, 1, 1, math.inf]
    assert branches.emergency_mw.tolist() == [3, 2, 1, math.inf]


def test_both_kinds_of_cost(tmp_path):
    case = small_case(tmp_path, gencost=[[2, 0, 0, 3, 0.1, 20, 5, 0], [1, 0, 0, 2, 0, 1, 50, 900]])
    assert case.generators.costs == (
        PolynomialCost((5, 20, 0.1)),
        PiecewiseCost(((0, 1), (50, 900))),
    )


@pytest.mark.parametrize(
    ("cells", "names"),
    [
        ("'Coal  1' 'ST'; 'Jo''s' 'CT'", ("Coal 1", "Jo's")),
        ("'A', 'a'", ("A", "a#2")),
        ("'A'; ''", ("gen_1", "gen_2")),
        ("'A'", ("gen_1", "gen_2")),
    ],
)
def test_generators_take_the_files_names_where_usable(tmp_path, cells, names):
    assert small_case(tmp_path, f"mpc.gen_name = {{{cells}}};").generators.names == names


def test_statements_that_convert_units_are_applied(tmp_path):
    case = small_case(
        tmp_path,
        """
        [~, ~, ~, ~, BUS_I, BUS_TYPE, ...
            PD, QD] = idx_bus;
        original = mpc.bus;
        mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD QD]) / 1e3;
        mpc.bus(:, QD) = original(:, PD) * sin(acos(0.6));
        define_constants;
        if true, mpc.branch(2:3, BR_X) = mpc.branch(2:3, BR_X) ./ (2^2 / mpc.baseMVA); end
        """,
    )
    assert case.buses.load_mw == pytest.approx([0, 0, 0.09])
    assert case.buses.load_mvar == pytest.approx([0, 0, 72])
    assert case.branches.reactance == pytest.approx([0.1, 2.5, 2.5])


def test_a_dc_line_is_ignored_aloud(tmp_path, caplog):
    small_case(tmp_path, dcline=[[1, 2, 1, 50]])
    assert "DC lines are ignored (1 in mpc.dcline)" in caplog.text


BROKEN = {
    "line 7: this row has 12 numbers, but others in its table have 13": (" 2 1 0 230", " 2 1 0"),
    "line 7: '9O' is not a number": (" 90 ", " 9O "),
    "line 7: '9.0.1' is not a number": (" 90 ", " 9.0.1 "),
    "line 7: '9e' is not a number": (" 90 ", " 9e "),
    "line 7: 'lots' is not a number": (" 90 ", " lots "),
    "line 7: row 3 of mpc.bus has PD = nan": (" 90 ", " NaN "),
    "line 7: row 3 of mpc.bus has PD = inf": (" 90 ", " 1/0 "),
    "line 7: row 3 of mpc.bus repeats bus 2 from line 6": ("3 1 90", "2 1 90"),
    "line 7: .* BUS_I = 3.5, which is not a whole": ("3 1 90", "3.5 1 90"),
    "line 7: .* BUS_TYPE = 5": ("3 1 90", "3 5 90"),
    "line 11: row 2 of mpc.gen has GEN_BUS = 9, an unknown bus": ("2 30", "9 30"),
    "line 10: row 1 of mpc.gen has 9 numbers, but needs 10": (" 200 0;", " 200;"),
    "line 16: row 3 of mpc.branch .* zero reactance": ("2 3 0 0.1", "2 3 0 0"),
    "line 16: .* joins a bus to itself": ("2 3 0 0.1", "3 3 0 0.1"),
    "line 16: .* RATE_A = -80": (" 80 ", " -80 "),
    r"line 4: this \[ is not closed": ("0.9;\n];", "0.9;"),
    r"line 18: this \[ is not closed": ("20 0;\n];", "20 0;"),
    "line 3: this { is not closed": ("mpc.baseMVA", "mpc.bus_name = {'a'\nmpc.baseMVA"),
    "line 2: this block comment is not closed": ("% Made", "%{\nMade"),
    "line 3: mpc.baseMVA must be one positive number": ("= 100", "= 0"),
    "has no mpc.baseMVA": ("baseMVA", "base"),
    "has no mpc.branch": ("mpc.branch", "mpc.lines"),
    "line 19: .* there are 2 generators": ("2 0 0 2 20 0;\n", ""),
    "line 20: .* NCOST = 3": ("2 20 0", "3 20 0"),
    "line 20: .* MODEL = 3": ("2 0 0 2 20", "3 0 0 2 20"),
}


@pytest.mark.parametrize("message", BROKEN)
def test_a_broken_file_is_refused_with_its_line(tmp_path, message):
    with pytest.raises(InputError, match=rf"small\.m[,:] {message}"):
        read(tmp_path, TEXT.replace(*BROKEN[message]))


@pytest.mark.parametrize(
    "statement",
    [
        "mpc = scale_load(2, mpc);",
        "for i = 1:3",
        "mpc.bus(:, 3) = rand(3, 1);",
        "mpc.bus(4, 3) = 1;",
        "mpc.bus(1:1e12, 3) = 1;",
        "mpc.gen(2, :) = [];",
        "mpc.bus = [mpc.bus; mpc.bus];",
        "mpc.bus = mpc.bus * mpc.bus;",
        "mpc.bus = mpc.bus';",
        "if 0, x = 1; else, mpc.baseMVA = 1; end",
        "if 1, x = 1; else, mpc.baseMVA = 1; end",
        "if 0 | 1, mpc.baseMVA = 1; end",
        pytest.param("x = " + "(" * 5000, id="deep"),
        pytest.param(f"i = [{'1 ' * 7000}]; x = mpc.bus(i, i);", id="huge"),
    ],
)
def test_a_statement_that_cannot_be_followed_is_never_skipped(tmp_path, statement):
    with pytest.raises(InputError, match=r"small\.m, line 22: "):
        small_case(tmp_path, statement)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"MATLAB 5.0 MAT-file, Platform: GLNXA64\0\0", "not a readable MAT-file"),
        (b" 0,   100.00, 33, 0, 0, 60.00 / a title\n", "PSS/E file"),
        (b"PK\3\4\0\0\xff", "is not text"),
        (b"", "has no mpc.bus"),
    ],
)
def test_other_files_are_named_for_what_they_are(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


@given(st.integers(0, len(TEXT)), st.integers(0, 9), st.text("[](){};,:.'%=-*^e09 \n", max_size=4))
def test_any_typing_error_gives_a_case_or_a_message(tmp_path_factory, start, lost, typed):
    text = TEXT[:start] + typed + TEXT[start + lost :]
    try:
        outcome = read(tmp_path_factory.getbasetemp(), text).base_mva > 0
    except InputError as error:
        outcome = "small.m" in str(error)
    assert outcome
