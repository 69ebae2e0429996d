from fractions import Fraction

import pytest

from iso.reserves.auction import Need, Offer
from iso.reserves.scoring import one_part, two_part
from replay.io.errors import InputError
from tests.support.studies import EXAMPLES, column, printed, study, written

FOLDER = EXAMPLES / "reserves"
REPORTS_HOUR = "--require", "spinning=500", "--energy", 100, "--real-time-price", 50
HEADER = "resource,service,mw,capacity_price,energy_price,hour,zone\n"


def reserves(tmp_path, bids, requirements, *options):
    (tmp_path / "bids.csv").write_text(HEADER + bids, "utf-8")
    (tmp_path / "needs.csv").write_text("service,mw,hour,zone\n" + requirements, "utf-8")
    table = ("--requirements", tmp_path / "needs.csv") if requirements else ()
    return study("reserves", tmp_path / "bids.csv", *table, *options)


def by_auction(result, name):
    return list(column(result["auctions"], "auction", name).values())


def markets(result, auction, name):
    return [row[name] for row in result["markets"] if row["auction"] == auction]


def test_the_ten_units_are_paid_as_in_table_4_1_of_the_isos_report(tmp_path):
    result = study("reserves", FOLDER / "ten-units.csv", *REPORTS_HOUR, "--out", tmp_path)
    assert by_auction(result, "payment_usd") == [7500, 7500, 7500, 9700]
    assert by_auction(result, "total_usd") == [None, None, 12_500, 14_200]
    assert result["two_part_extra_usd"] == 1700
    awards = [row for row in written(tmp_path / "awards.csv") if row["auction"] == "two_part"]
    prices = {"B": "16", "C": "20", "D": "22", "E": "19", "F": "20"}
    assert column(awards, "resource", "price_usd") == prices
    assert column(awards, "resource", "energy_usd") == dict.fromkeys(prices, "0") | {"D": "4500"}


def test_adapted_bids_raise_only_the_two_part_total_as_in_table_4_3():
    result = study("reserves", FOLDER / "ten-units-gamed.csv", *REPORTS_HOUR)
    assert by_auction(result, "energy_usd")[2:] == [5000, 4900]
    assert by_auction(result, "total_usd")[2:] == [12_500, 14_820]


def test_the_four_services_cost_what_the_lbnl_report_says():
    command = "reserves", FOLDER / "four-services.csv", f"--requirements={FOLDER}/requirements.csv"
    result = study(*command)
    assert by_auction(result, "payment_usd") == [155_000, 95_000]
    assert by_auction(result, "charge_usd") == [155_000, 100_000]
    assert by_auction(result, "surplus_usd") == [0, 5000]
    assert markets(result, "rational_buyer", "bought_mw") == [2500, 1000, 500, 500]
    assert markets(result, "rational_buyer", "charge_usd") == [30_000, 20_000, 20_000, 30_000]
    assert "Rational buyer saving ($)  60,000.00" in printed(*command)


def test_two_part_totals_may_be_negative_or_part_of_a_cent():
    offers = [Offer(0, "", 1, 0), Offer(0, "", 1, 0), Offer(0, "", 1, 5)]
    awards = two_part([Need(2, 1)], offers, [], [-101, -102, -900], 1, Fraction(1, 5))
    assert awards == [(0, 0, 0, -101), (1, 0, 0, -102), (1, Fraction(798, 5), 1, -900)]


def test_the_dearest_energy_called_sets_the_real_time_price_unless_it_is_given():
    awards = one_part([Need(30, 1)], [Offer(0, "", 10, 1)] * 3, [], [70, 40, 55], 15)
    assert [award[2:] for award in awards] == [(0, 55), (10, 55), (5, 55)]


def test_upward_capacity_is_sold_once_and_downward_apart(tmp_path):
    bids = "A,Reg Up,30,1\na,Non-Spinning Reserve,60,2\nA,NONSPIN,40,3\nA,regulation down,50,4"
    needs = "--require=regulation-up=30", "--require=non spinning=90", "--require=RegDown=50"
    result = reserves(tmp_path, bids, "", *needs)
    assert markets(result, "sequential", "bought_mw") == [30, 70, 50]
    assert markets(result, "sequential", "price_usd") == [1, 3, 4]
    assert by_auction(result, "shortfall_mw") == [20, 20]


def test_a_zones_requirement_is_met_only_from_that_zone(tmp_path):
    bids = "A,spinning,50,1,,,South\nB,spinning,10,5,,,North\nC,replacement,50,9,,,north"
    result = reserves(tmp_path, bids, "", "--require", "replacement:NORTH=10")
    assert by_auction(result, "payment_usd") == [90, 50]
    assert markets(result, "rational_buyer", "zone") == ["all", "North"]
    assert markets(result, "rational_buyer", "price_usd") == [5, 5]


@pytest.mark.parametrize("hours", [("9", "10"), ("2026-07-20T00:00:00Z", "2026-07-20T01:00:00Z")])
@pytest.mark.parametrize(
    ("bids", "requirements", "payments"),
    [
        ("A,spinning,50,3,,{1}\nA,spinning,50,2,,{0}", "spinning,10", ["20", "30"]),
        ("A,spinning,50,2", "spinning,20,{1}\nspinning,10,{0}", ["20", "40"]),
        ("A,spin,50,3,,{1}\nA,spin,50,2,,{0}", "spin,10,{0}\nspin,20,{1}", ["20", "60"]),
    ],
)
def test_hours_clear_apart_and_a_table_without_them_holds_in_each(
    tmp_path, hours, bids, requirements, payments
):
    out = tmp_path / "out"
    result = reserves(tmp_path, bids.format(*hours), requirements.format(*hours), "--out", out)
    assert (result["hours"], by_auction(result, "payment_usd")[0]) == (2, sum(map(int, payments)))
    rows = [(row["hour"], row["payment_usd"]) for row in written(out / "hours.csv")]
    assert rows[::2] == list(zip(hours, payments, strict=True))


def test_equal_bids_do_not_turn_on_the_order_of_rows(tmp_path):
    rows = ["A,spinning,10,5,80", "B,spinning,10,5,20"]
    one, other = (
        reserves(tmp_path, "\n".join(r), "spin,10", "--energy=5") for r in (rows, rows[::-1])
    )
    assert one == other


@pytest.mark.parametrize(
    ("bids", "requirements", "options", "note"),
    [
        ("A,spinning,9,1", "replacement,5", [], "shortfalls of sequential and rational_buyer"),
        ("A,spinning,9,1,30", "spinning,5", [], "No energy is called"),
        ("A,spinning,9,1,30", "spinning,5", ["--energy=6"], "cannot always supply"),
        ("A,spin,9,1,30", "spin,5", ["--energy=1", "--real-time-price=29"], "above the real-time"),
        ("A,spin,9,1,,1\nA,spin,9,1,,2", "spin,5,2", [], "no requirement: 1 of the bids' hours"),
        ("A,regulation_down,9,1,30", "regulation_down,5", [], "two-part are left out"),
    ],
)
def test_a_note_warns_of_a_figure_that_could_mislead(tmp_path, bids, requirements, options, note):
    assert note in " ".join(reserves(tmp_path, bids, requirements, *options)["notes"])


@pytest.mark.parametrize(
    ("bids", "requirements", "message"),
    [
        ("", "spin,5", "bids.csv: has no bids"),
        ("A,regulation,9,1", "spin,5", "bids.csv, line 2, column service: 'regulation' is not a"),
        ("A,spin,-9,1", "spin,5", "line 2, column mw: -9 is less than 0"),
        ("A,spin,9,", "spin,5", "line 2, column capacity_price: is empty"),
        ("A,spin,9,1\nB,spin,9,1,30", "spin,5", "line 2, column energy_price: is empty, though"),
        ("A,spin,9,1,,1\nB,spin,9,1", "spin,5", "line 3, column hour: is empty"),
        ("A,spin,9,1,,1\nB,spin,9,1,,1.5", "spin,5", "line 3, column hour: 1.5 is not a whole"),
        ("A,spin,9,1,,,N\nB,spin,9,1", "spin,5", "line 3, column zone: is empty"),
        ("A,spin,9,1,,,N\nA,regup,9,1,,,S", "spin,5", "line 3, column zone: line 2 puts A in N"),
        ("A,spin,9,1", "spin,5\nspinning,6", "needs.csv, line 3, column service: .* twice"),
        ("A,spin,9,1", "spin,5,,N", "line 2, column zone: no bid in .* names no zones"),
        ("A,spin,9,1,,,N", "spin,5,,N\nspin,5", "line 3, column zone: .* both by zone and"),
        ("A,spin,9,1,,1", "spin,5,2", "line 2, column hour: no bid in .* is for 2"),
        ("A,spin,9,1", "spin,0", "needs.csv: no requirement is above 0 MW"),
    ],
)
def test_a_bad_table_is_refused_with_its_place_and_cause(tmp_path, bids, requirements, message):
    with pytest.raises(InputError, match=message):
        reserves(tmp_path, bids, requirements)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "give either --require"),
        (["--require=500"], "--require 500: write it like spinning=500"),
        (["--require=spinning=1,500"], "'1,500' is not MW"),
        (["--require=spinning=nan"], "'nan' is not MW"),
        (["--require=spinning=5", "--energy=1"], "--energy needs an energy_price"),
        (["--require=spinning=5", "--real-time-price=50"], "--real-time-price needs --energy"),
    ],
)
def test_a_bad_option_is_refused_with_its_cause(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        reserves(tmp_path, "A,spinning,9,1", "", *options)
