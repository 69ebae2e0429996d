import shutil
from datetime import date

import pytest

from replay.importers.rts_gmlc import import_rts_gmlc
from replay.io.errors import InputError
from replay.scenario.load import load_scenario
from tests.support.scenarios import simulate

JULY, JANUARY = date(2020, 7, 14), date(2020, 1, 11)


# The least costs were computed independently, with HiGHS, from the same files.
@pytest.mark.parametrize(
    ("start", "zoning", "tie_rating", "least_cost_usd"),
    [
        (JULY, "area", 1, 11_231_789),
        (JANUARY, "area", 0.4, 4_906_284),
        (JULY, "zone", 1, 11_236_614),
    ],
)
@pytest.mark.long
def test_a_reference_week_comes_near_least_cost(
    data, tmp_path, start, zoning, tie_rating, least_cost_usd
):
    import_rts_gmlc(data / "rts-gmlc", tmp_path, start, 7, zoning, tie_rating, "convex")
    figures = simulate(tmp_path)[1].figures()
    assert figures["least_cost_usd"] == pytest.approx(least_cost_usd, rel=1e-6)
    assert 0 <= figures["cost_gap_pct"] <= 0.05
    assert figures["price_error_usd_per_mwh"] <= 0.30
    assert [figures[key] for key in ("unserved_mwh", "max_overload_mw", "cash_imbalance_usd")] == [
        0
    ] * 3


def test_units_keep_their_names_and_costs_and_the_datas_notice_goes_along(data, tmp_path):
    left_out = import_rts_gmlc(data / "rts-gmlc", tmp_path, JULY, 1, "single", 1, "convex")
    units = {resource.name: resource for resource in load_scenario(tmp_path).resources}
    assert units["101_CT_1"].curve[0] == pytest.approx((12, 97.86), abs=0.005)
    assert len(units) - 1 + len(left_out) == 158
    assert "DISCLAIMER" in (tmp_path / "DATA_USE_NOTICE.md").read_text()


def test_days_beyond_the_data_are_refused_and_nothing_is_written(data, tmp_path):
    with pytest.raises(InputError, match="no row for 2021-01-01T00:00:00Z"):
        import_rts_gmlc(
            data / "rts-gmlc", tmp_path / "out", date(2020, 12, 31), 2, "area", 1, "convex"
        )
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("file", "old", "new", "complaint"),
    [
        ("gen.csv", ",9456,", ",NA,", "gen.csv, line 2, column HR_incr_1"),
        ("gen.csv", ",9456,", ",99456,", "gen.csv, line 2, column HR_incr_2"),
        ("branch.csv", ",0.014,", ",0,", "branch.csv, line 2, column X"),
    ],
)
def test_a_bad_cell_in_the_source_is_named(data, tmp_path, file, old, new, complaint):
    source = shutil.copytree(data / "rts-gmlc", tmp_path / "source")
    path = source / "SourceData" / file
    path.chmod(0o644)
    path.write_text(path.read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=complaint):
        import_rts_gmlc(source, tmp_path / "out", JULY, 1, "area", 1, "convex")


def test_an_existing_scenario_is_not_overwritten(data, tmp_path):
    (tmp_path / "scenario.toml").write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        import_rts_gmlc(data / "rts-gmlc", tmp_path, JULY, 1, "area", 1, "convex")
