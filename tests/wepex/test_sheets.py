"""Bid sheets and meter files in periods and units that are not the market's own."""

from datetime import timedelta
from zoneinfo import ZoneInfo

import pytest

from exchange.protocol.base.hours import HOUR, hour_number, interval_number
from exchange.protocol.resources import Resource
from exchange.protocol.rules import Rules
from replay.io.errors import InputError
from replay.io.tables import Conventions, Table
from tests.support.pit import FIRST, Pit
from wepex.cli.operating.meter_sheet import read_meters
from wepex.cli.trading.bid_sheet import read_bid_sheet

RESOURCES = {name: Resource(name, "load", "A", 100, "ann") for name in ("Town", "Mill")}
START = interval_number(FIRST)


def at(minutes):
    return f"{FIRST + timedelta(minutes=minutes):%Y-%m-%d %H:%M}"


def table(folder, lines, **given):
    (file := folder / "t.csv").write_text("\n".join(lines))
    return Conventions(**{"timezone": "UTC", "given_as": "flag"} | given).of(file)


def meters(folder, *lines, **given):
    taken = range(START, START + 100)
    found = read_meters(table(folder, lines, **given), RESOURCES, taken, Rules(), "operator")
    return {name: {i - START: mw for i, mw in own.items()} for name, own in found.items()}


def bids(folder, *lines, **given):
    file, pit = table(folder, lines, **given), Pit()
    strips = read_bid_sheet(file, pit.view, ZoneInfo("UTC"), "buy", "A", None)
    return [((x.hour - FIRST) // HOUR, x.mw, x.limit) for x in strips]


@pytest.mark.parametrize(
    ("heading", "values", "minutes", "mw"),
    [
        ("mw", [130, 70], 30, [130] * 3 + [70] * 3),
        ("mw", [130, 70], 60, [130] * 6 + [70] * 6),
        ("mw", [10, 20, 30, 50], 5, [15, 40]),
        ("kWh", [1000, 2000], 15, [4, 6, 8]),
        ("Energy in Wh", [3e5, 6e5], 10, [1.8, 3.6]),
    ],
)
def test_readings_of_any_period_keep_their_energy(tmp_path, heading, values, minutes, mw):
    rows = [f"Town,{at(i * minutes)},{x}" for i, x in enumerate(values)]
    assert meters(tmp_path, f"resource,time,{heading}", *rows) == {"Town": dict(enumerate(mw))}


def test_a_mistyped_last_row_is_not_taken_for_a_legend(tmp_path):
    with pytest.raises(InputError, match="line 4, column hour"):
        meters(tmp_path, "hour,Town", f"{at(0)},1", "", "2026-13-45 00:00,x")


def test_each_meter_has_its_own_period(tmp_path):
    rows = [f"Town,{at(x)},1" for x in (0, 30)] + [f"Mill,{at(x)},2" for x in (0, 10)]
    found = meters(tmp_path, "resource,time,mw", *rows)
    assert found == {"Town": dict.fromkeys(range(6), 1), "Mill": {0: 2, 1: 2}}


def test_a_portals_file_is_read_by_naming_its_column(tmp_path):
    rows = [f"{at(x)};{at(x + 15)};0,125;nein" for x in (0, 15)]
    header, columns = "Datum von;Datum bis;Energiemenge in kWh;Ersatzwert", {"Town": "Energiemenge"}
    [mw] = meters(tmp_path, header, *rows, columns=columns).values()
    assert sum(mw.values()) / 6 == pytest.approx(0.00025, abs=0.0001)
    assert set(mw.values()) == {0, 0.001}


@pytest.mark.parametrize(
    ("rows", "given", "complaint"),
    [
        ([f"Town,{at(0)},100000"], {}, "100000 is more than 1000; .* give --unit kW"),
        ([f"Town,{at(0)},1"], {"period_minutes": 15}, "for only part of the ten minutes"),
        ([f"Town,{at(x)},1" for x in (0, 20)], {}, "20 minutes apart.*--period-minutes"),
        ([f"Town,{at(0)},x", f"Twon,{at(0)},1"], {}, "line 2, column mw: .*\n.*line 3.*mean Town"),
    ],
)
def test_a_doubtful_meter_file_is_refused(tmp_path, rows, given, complaint):
    with pytest.raises(InputError, match=complaint):
        meters(tmp_path, "resource,time,mw", *rows, **given)


def test_a_lone_reading_of_energy_must_give_its_period(tmp_path):
    lines = "resource,time,kwh", f"Town,{at(0)},500"
    with pytest.raises(InputError, match="--period-minutes"):
        meters(tmp_path, *lines)
    assert meters(tmp_path, *lines, period_minutes=30) == {"Town": {0: 1, 1: 1, 2: 1}}


def test_a_sheet_of_ranges_or_ends_bids_the_hours_that_they_cover(tmp_path):
    ranges = [f"{at(60 * i)}-{at(60 * i + 60)[-5:]},{8 + i}" for i in range(3)]
    assert bids(tmp_path, "hour,mw", *ranges) == [(0, [8, 9, 10], None)]
    ends = [f"{at(60 * i)},{7 + i}" for i in (1, 2, 3)]
    assert bids(tmp_path, "hour,mw", *ends, hour_ending=True) == [(0, [8, 9, 10], None)]
    assert bids(tmp_path, "Hour Ending,mw", *ends) == [(0, [8, 9, 10], None)]


def test_quarter_hours_are_bid_as_their_hours_energy_at_each_limit(tmp_path):
    rows = [f"{at(15 * i)},{kw},{40 if i < 3 else 50}" for i, kw in enumerate([400, 400, 800, 800])]
    assert bids(tmp_path, "time,A [kW],price", *rows) == [(0, [0.4], [40]), (0, [0.2], [50])]


@pytest.mark.parametrize(
    ("cells", "hours"),
    [
        (["21.07.2026 08-09", "21.07.2026 09-10"], [8, 9]),
        (["2026-07-21 23:00", "2026-07-21 24:00"], [22, 23]),
        (["2026-07-21 HE01"], [0]),
        (["2026-07-21 06:00-07:00", "2026-07-21 09:00-07:00"], [13, 16]),
        (["2026-07-21T06:00-07:00"], [13]),
    ],
)
def test_any_tables_hours_may_be_ranges_or_ends(tmp_path, cells, hours):
    midnight = hour_number(FIRST.replace(year=2026, month=7, day=21, hour=0))
    rows = Table(table(tmp_path, ["hour", *cells]), ["hour"])
    assert [row.hour("hour") - midnight for row in rows] == hours


def test_a_range_is_no_instant_and_a_part_of_an_hour_is_no_hour(tmp_path):
    [row] = Table(table(tmp_path, ["hour", f"{at(0)} to {at(15)}"]), ["hour"])
    with pytest.raises(InputError, match="is a range, but one time is needed"):
        row.time("hour")
    with pytest.raises(InputError, match="is not as long as an hour"):
        row.hour("hour")
