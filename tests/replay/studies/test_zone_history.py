import pytest

from replay.io.errors import InputError
from tests.support.studies import EXAMPLES, study

HEADER = "path,owner,rating_mw,access_charge,month,cost_usd\n"


def history(tmp_path, rows):
    (tmp_path / "costs.csv").write_text(HEADER + rows)
    return study("zones", tmp_path / "costs.csv")


def test_path_26_meets_the_criterion_as_the_iso_reported():
    [path] = study("zones", EXAMPLES / "path-26" / "path-26.csv")["paths"]
    assert (path["year_cost_usd"], path["max_revenue_usd"]) == (4_719_991, 74_372_400)
    assert (round(path["ratio_pct"], 2), path["qualifies"]) == (6.35, True)


def test_the_first_years_interfaces_give_the_isos_reference_ratio():
    access_charge = 610_828_877 / 44_927 / 8760
    file = EXAMPLES / "path-26" / "interfaces.csv"
    result = study("zones", file, "--access-charge", access_charge)
    assert round(result["ratio_pct"], 2) == 14.61
    assert sum(path["max_revenue_usd"] for path in result["paths"]) == pytest.approx(258_569_314)


def test_a_rating_beside_every_month_counts_once_and_a_short_record_is_annualised(tmp_path):
    result = history(tmp_path, "P,,100,2,2026-01,300\nP,,100,2,2026-03-01,600\n")
    [path] = result["paths"]
    assert (path["rating_mw"], path["year_cost_usd"], path["qualifies"]) == (100, 3600, False)
    assert "annualised" in result["notes"][0]


def test_only_twelve_months_in_a_row_count(tmp_path):
    result = history(tmp_path, "P,,100,2,2025-01,500\nP,,,,2025-12,200\nP,,,,2026-01,400\n")
    assert result["paths"][0]["year_cost_usd"] == 700


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("", "has no paths"),
        ("P,,100,2,,5\nQ,,,,,5", "line 3, column rating_mw: no row gives Q a rating"),
        ("P,,100,2,,\nP,,100,2,,\nP,,,,2026-01,5", "line 3, column rating_mw: line 2 already"),
        ("P,,100,2,Spring 98,5", "line 2, column month: 'Spring 98' is not a month"),
        ("P,,100,2,2026-01,5\nP,,,,,5", "line 3, column month: is empty"),
    ],
)
def test_a_faulty_record_names_the_place(tmp_path, rows, cause):
    with pytest.raises(InputError, match=cause):
        history(tmp_path, rows)
