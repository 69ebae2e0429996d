"""Series as they are downloaded. Each is written from known periods, and must give them back."""

import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from exchange.protocol.base.hours import HOUR, hour_number
from replay.io.errors import InputError
from replay.scenario.load import load_scenario
from tests.support.scenarios import write_scenario

MINUTE, DAY = timedelta(minutes=1), timedelta(days=1)
BERLIN, CHICAGO = "Europe/Berlin", "America/Chicago"
# The day of each clock change, and days with none.
DAYS = [
    *((BERLIN, x) for x in ("2026-03-29", "2026-10-25")),
    *((CHICAGO, x) for x in ("2026-03-08", "2026-11-01")),
    *((x, "2026-07-20") for x in ("Asia/Kolkata", "Asia/Kathmandu")),
]


def wall(time):
    return time.replace(tzinfo=None)


def ending(start, length):
    """The end, by the clock on which the period began, with midnight as 24:00."""
    minutes = start.hour * 60 + start.minute + length // MINUTE
    return f"{minutes // 60:02}:{minutes % 60:02}"


def counted(start):
    return int(start.timestamp() - start.replace(hour=0, fold=0).timestamp()) // 3600 + 1


# By name: the headings, and the cells from a period's local start, local end and length.
FORMS = {
    "starts": ("hour", lambda a, b, n: f"{a:%Y-%m-%d %H:%M}"),
    "offsets": ("time", lambda a, b, n: a.isoformat(" ", "minutes")),
    "drifting": ("hour", lambda a, b, n: f"{wall(a) - timedelta(milliseconds=1)}"),
    "nyiso": ("Time Stamp;Time Zone", lambda a, b, n: f"{a:%d%b%Y:%H:%M:%S;%Z}".upper()),
    "entso-e": ("MTU", lambda a, b, n: f"{a:%d.%m.%Y %H:%M} - {wall(a) + n:%d.%m.%Y %H:%M}"),
    "true range": ("hour", lambda a, b, n: f"{a:%d.%m.%Y %H:%M} - {b:%d.%m.%Y %H:%M}"),
    "named range": ("MTU", lambda a, b, n: f"{a:%d.%m.%Y %H:%M (%Z)} - {b:%d.%m.%Y %H:%M (%Z)}"),
    "dashed": ("hour", lambda a, b, n: f"{a:%Y-%m-%d %H:%M}-{ending(a, n)}"),
    "true dashed": ("hour", lambda a, b, n: f"{a:%Y-%m-%d %H:%M}-{b:%H:%M}"),
    "inclusive": ("hour", lambda a, b, n: f"{a:%F %H:%M} to {wall(a) + n - MINUTE:%H:%M}"),
    "smard": ("Datum von;Datum bis", lambda a, b, n: f"{a:%d.%m.%Y %H:%M};{b:%d.%m.%Y %H:%M}"),
    "smard in english": (
        "Start date;End date",
        lambda a, b, n: f"{a:%b %d, %Y %I:%M %p};{b:%b %d, %Y %I:%M %p}",
    ),
    "octopus": ("Start;End", lambda a, b, n: f"{a.isoformat()};{b.isoformat()}"),
    "e-control": ("Ende Ablesezeitraum", lambda a, b, n: b.isoformat("T", "minutes")),
    "heading's offset": ("Time (UTC+1)", lambda a, b, n: f"{a.astimezone(UTC) + HOUR:%F %H:%M}"),
    "beside local": ("time;local_time", lambda a, b, n: f"{a.astimezone(UTC):%F %R};{a:%F %R}"),
    "zoned beside local": ("local_time;time", lambda a, b, n: f"2000-01-01 00:00;{a.isoformat()}"),
    "three columns": ("Datum;Anfang;Ende", lambda a, b, n: f"{a:%d.%m.%Y;%H:%M};{b:%H:%M}"),
    "four columns": (
        "Start Date;End Date;Start Time;End Time",
        lambda a, b, n: f"{a:%F};{b:%F};{a:%H:%M};{b:%H:%M}",
    ),
    "date and time": ("Date;Time", lambda a, b, n: f"{a:%Y-%m-%d;%H:%M}"),
    "to 24:00": ("hour", lambda a, b, n: f"{a:%Y-%m-%d} {ending(a, n)}"),
    "true ends": ("Interval End", lambda a, b, n: f"{b:%Y-%m-%d %H:%M}"),
    "unmarked ends": ("Datetime", lambda a, b, n: f"{b:%Y-%m-%d %H:%M}"),
    "ercot": (
        "DeliveryDate;HourEnding;DSTFlag",
        lambda a, b, n: f"{a:%Y-%m-%d};{ending(a, n)};{'NY'[a.fold]}",
    ),
    "summer flag": ("time;is_dst", lambda a, b, n: f"{a:%Y-%m-%d %H:%M};{int(bool(a.dst()))}"),
    "pjm": (
        "datetime_beginning_utc;datetime_beginning_ept",
        lambda a, b, n: f"{a.astimezone(UTC):%Y-%m-%d %I:%M:%S %p};{a:%Y-%m-%d %I:%M:%S %p}",
    ),
}
HOURLY_FORMS = {
    "from 0": ("date;hour", lambda a, b, n: f"{a:%Y-%m-%d};{a.hour}"),
    "from 1": ("date;hour", lambda a, b, n: f"{a:%Y-%m-%d};{a.hour + 1}"),
    "counted to 25": ("Fecha;Hora", lambda a, b, n: f"{a:%d.%m.%Y};{counted(a)}"),
    "25 repeats": ("OPR_DT;OPR_HR", lambda a, b, n: f"{a:%F};{25 if a.fold else a.hour + 1}"),
    "02X": ("Date;Hr_End", lambda a, b, n: f"{a:%Y-%m-%d};{a.hour + 1:02}{'X' * a.fold}"),
    "HE01": ("hour", lambda a, b, n: f"{a:%Y-%m-%d} HE{a.hour + 1:02}"),
    "short range": ("hour", lambda a, b, n: f"{a:%d.%m.%Y %H}-{a.hour + 1:02}"),
}
UNITS = {"MW": 1, "kW": 1e3, "W": 1e6, "MWh": 1, "kWh": 1e3, "Wh": 1e6}


def scenario(folder, series, *overrides, zone="UTC", day="2026-07-20", more="", **files):
    toml = f'format = 1\nzones = ["Z"]\nstart = {day}\ndays = 1\ntimezone = "{zone}"\n{more}'
    resources = "resource,type,zone,mw,price\nSun,renewable,Z,50,0\nTown,load,Z,100,"
    tables = {"scenario.toml": toml, "resources.csv": resources, "series.csv": series}
    return load_scenario(write_scenario(folder, tables, **files), overrides)


def day_mw(loaded, name="Town"):
    return loaded.by_name[name].profile(loaded.settings.hours.start, len(loaded.settings.hours))


def hourly(cell=lambda hour: 100, days=(20,)):
    return [f"2026-07-{d} {h:02}:00,{cell(h)}" for d in days for h in range(24)]


@pytest.mark.parametrize("form", [*FORMS, *HOURLY_FORMS])
def test_every_form_gives_back_the_same_hours_and_energy_or_names_the_setting(tmp_path, form):
    rng, (headings, cells) = random.Random(form), (FORMS | HOURLY_FORMS)[form]
    for zone, day in DAYS:
        minutes = 60 if form in HOURLY_FORMS else rng.choice([5, 10, 15, 20, 30, 60])
        length, unit = minutes * MINUTE, rng.choice(list(UNITS))
        midnight = datetime.fromisoformat(day).replace(tzinfo=ZoneInfo(zone))
        start, stop = ((midnight + x * DAY).astimezone(UTC) for x in (-1, 2))
        rows, mwh = [], {}
        while start < stop:
            mw = rng.randrange(1, 100)
            for minute in range(minutes):
                hour = hour_number(start + minute * MINUTE)
                mwh[hour] = mwh.get(hour, 0) + mw / 60
            local = (x.astimezone(midnight.tzinfo) for x in (start, start + length))
            value = mw * UNITS[unit] * (length / HOUR if unit.endswith("h") else 1)
            rows.append(f"{cells(*local, length)};{value:.8f}")
            start += length
        is_newest_first = form != "25 repeats" and rng.random() < 0.3
        series = "\n".join([f"{headings};Town [{unit}]", *rows[:: -1 if is_newest_first else 1]])
        given = ["hour_ending=true"] * (form == "unmarked ends")
        if given:
            with pytest.raises(InputError, match="--set hour_ending=true"):
                scenario(tmp_path, series, zone=zone, day=day)
        loaded = scenario(tmp_path, series, *given, zone=zone, day=day)
        expected = [mwh[hour] for hour in loaded.settings.hours]
        assert day_mw(loaded) == pytest.approx(expected, abs=0.0011), (zone, day, minutes)
        assert day_mw(loaded).sum() == pytest.approx(sum(expected), abs=0.0011)


def test_an_offset_that_could_be_the_end_of_a_range_is_read_as_its_column_shows(tmp_path):
    rows = [f"2026-07-20 {h:02}:00-07:00,{h}" for h in range(24)]
    loaded = scenario(tmp_path, "\n".join(["hour,Town", *rows]), zone="America/Los_Angeles")
    assert day_mw(loaded).tolist() == [*range(24)]


def test_a_household_keeps_its_energy_though_each_hour_is_rounded(tmp_path):
    rows = hourly(lambda hour: 400)
    assert day_mw(scenario(tmp_path, "\n".join(["hour,Town (Wh)", *rows]))).sum() == pytest.approx(
        0.01
    )


def test_downloads_are_read_by_their_own_headings_units_and_zones(tmp_path):
    load = [
        f'"20.07.2026 {h:02}:00 - 20.07.2026 {h + 1:02}:00","n/e","{h + 50}"' for h in range(24)
    ]
    head = (
        '"Time (CET/CEST)","Day-ahead Total Load [MW] - BZN|AT","Actual Total Load [MW] - BZN|AT"'
    )
    sun = [f"202607{d}:{h:02}11,{h * 1e6},3.5" for d in (19, 20) for h in range(24)]
    files = {
        "load_series": "\n".join([head, *load]),
        "sun": "\n".join(["Elevation (m):\t12", "", "time,P,G(i)", *sun, "", "P: PV power (W)"]),
    }
    more = '[[series]]\nfile = "load_series.csv"\ncolumns = { Town = "Actual Total" }\n'
    more += '[[series]]\nfile = "sun.csv"\ncolumns = { Sun = "P" }\n'
    with pytest.raises(InputError, match=r'column P: does not give its unit; put unit = "kW"'):
        scenario(tmp_path, None, zone=BERLIN, more=more, **files)
    loaded = scenario(tmp_path, None, zone=BERLIN, more=more + 'unit = "W"', **files)
    assert day_mw(loaded).tolist() == [*range(50, 74)]
    assert day_mw(loaded, "Sun").tolist() == [22, 23, *range(22)]
    with pytest.raises(InputError, match=r"could be 'Day-ahead.* or 'Actual.*give more of it"):
        scenario(tmp_path, None, zone=BERLIN, more=more.replace("Actual ", ""), **files)


def test_faults_outside_the_days_end_the_series_there_and_do_not_stop_the_run(tmp_path, caplog):
    rows = hourly(days=(19, 20, 21))
    rows[4], rows[10], rows[50] = "2026-07-19 04:00,N/A", "no time,1", ""
    loaded = scenario(tmp_path, "\n".join(["hour,Town", *rows]))
    mw = loaded.by_name["Town"].profile(loaded.settings.hours.start - 24, 72)
    assert mw.tolist() == [0] * 11 + [100] * 39 + [0] * 22
    assert "(and 2 more). That is outside the scenario's days" in caplog.text


def test_faults_inside_the_days_are_reported_together_up_to_a_limit(tmp_path):
    rows = hourly()
    rows[2], rows[5], rows[9], rows[20] = "2026-07-20 02:00,N/A", "", rows[8], "2026-07-20 20:00,-9"
    with pytest.raises(InputError) as raised:
        scenario(tmp_path, "\n".join(["hour,Town", *rows]))
    assert [line.partition("series.csv, ")[2] for line in str(raised.value).splitlines()] == [
        "line 8, column hour: there is no row for 2026-07-20T05:00:00Z",
        "line 11, column hour: 2026-07-20 08:00 appears twice",
        "line 12, column hour: there is no row for 2026-07-20T09:00:00Z",
        "line 4, column Town: 'N/A' is not a number written like 1234.5",
        "line 22, column Town: -9 is less than 0",
    ]
    with pytest.raises(InputError, match=r"There are more faults than these 20\.$"):
        scenario(tmp_path, "\n".join(["hour,Town", *hourly(lambda hour: "-")]))


def test_station_load_counts_as_zero_and_an_index_column_is_skipped(tmp_path, caplog):
    rows = [f"{i},{x}" for i, x in enumerate(hourly(lambda hour: 40 if hour > 11 else -0.4))]
    loaded = scenario(tmp_path, "\n".join([",hour,Sun", *rows]), zone="utc")
    assert day_mw(loaded, "Sun").tolist() == [0] * 12 + [40] * 12
    assert "column Sun: 12 small negative values count as zero" in caplog.text


@pytest.mark.parametrize(
    ("header", "rows", "overrides", "complaint"),
    [
        ("hour,Sun [kW]", hourly(lambda h: 6e4), (), "60000.0 kW, or 60 MW, is more than 50"),
        ("hour,Town [kW]", hourly(), ("unit=MWh",), "is in kW, but the unit was given as MWh"),
        ("hour,Town,Town (kW)", hourly(), (), "is a second column for Town"),
        ("hour,Town", hourly()[1:], (), "if its times are ends, give --set hour_ending=true"),
        ("date,hour,Town", ["2026-07-20,1,5", "2026-07-20,2,5"], (), "from 0 or from 1"),
        ("hour,Town", ["2026-07-20 08:00-09:00,5"], (), "could be a range or have an offset"),
        ("hour,Town", ["2026-07-20 HE25,5"], (), "hour 25 of a day on which the clocks do not"),
        ("hour,Town", ["2026-07-20 00:00,5", "2026-07-20 00:07,5"], (), "7 minutes apart"),
    ],
)
def test_what_could_be_misread_is_refused_with_its_cause(
    tmp_path, header, rows, overrides, complaint
):
    with pytest.raises(InputError, match=complaint):
        scenario(tmp_path, "\n".join([header, *rows]), *overrides)


def download(folder, lines, keys, **given):
    more = f'[[series]]\nfile = "d.csv"\n{keys}'
    return day_mw(scenario(folder, None, more=more, d="\n".join(lines), **given)).tolist()


@pytest.mark.parametrize("is_wrapped", [False, True])
def test_a_headings_zone_explains_the_abbreviations_under_it(tmp_path, is_wrapped):
    starts = [datetime(2026, 10, 25, tzinfo=UTC) + i * HOUR for i in range(25)]
    cells = [f"{x.astimezone(ZoneInfo(BERLIN)):%d/%m/%Y %T (%Z)}" for x in starts]
    lines = ['MTU (CET/CEST),"Area","Actual Total Load (MW)"']
    lines += [f'{cells[i]} - {cells[i + 1]},"BZN|AT","{i}"' for i in range(24)]
    if is_wrapped:
        lines = ['"' + x.replace('"', '""') + '"' for x in lines]
    keys = 'columns = { Town = "Total Load" }'
    assert download(tmp_path, lines, keys, day="2026-10-25") == [*range(24)]


def test_one_area_is_chosen_from_a_table_of_several(tmp_path):
    lines = ["time,id,load_area,mw"]
    for hour in range(24):
        lines += [f"2026-07-20 {hour}:00,1,East,n/e", f"2026-07-20 {hour}:00,2,West,{hour}"]
    keys = 'columns = { Town = "mw" }\n'
    with pytest.raises(InputError, match=r'put rows = { "load_area" = "East" } under its'):
        download(tmp_path, lines, keys)
    assert download(tmp_path, lines, keys + 'rows = { load_area = "west" }') == [*range(24)]
    with pytest.raises(InputError, match=r"column load_area: no row has 'Wast'; .*West"):
        download(tmp_path, lines, keys + 'rows = { load_area = "Wast" }')
    with pytest.raises(InputError, match="no row has 'West' and '1'"):
        download(tmp_path, lines, keys + 'rows = { load_area = "West", id = "1" }')
    with pytest.raises(InputError, match="column region: the header lacks it"):
        download(tmp_path, lines, keys + 'rows = { region = "West" }')


def test_a_zone_that_is_given_above_the_header_is_used(tmp_path, caplog):
    lines = ["# Units: time in UTC, electricity in kW, a, b", "time,electricity"]
    lines += hourly(lambda hour: hour * 1000, days=(19, 20))
    keys = 'columns = { Town = "electricity", time = "time" }\nunit = "kW"'
    assert download(tmp_path, lines, keys, zone=BERLIN) == [22, 23, *range(22)]
    assert "above the header" not in caplog.text


def test_a_named_column_of_times_keeps_what_its_heading_says(tmp_path):
    lines = ["Stand am Ende (UTC);Gesamt (Netzlast) [MW]"]
    lines += [x.replace(",", ";") for x in hourly(lambda hour: hour, days=(19, 20))]
    with pytest.raises(InputError, match='has the times, add time = "HEADING" to its columns'):
        download(tmp_path, lines, 'columns = { Town = "Netzlast" }', zone=BERLIN)
    keys = 'columns = { Town = "Netzlast", time = "Stand" }'
    assert download(tmp_path, lines, keys, zone=BERLIN) == [23, *range(23)]


def test_a_named_column_of_times_that_look_like_ends_is_refused(tmp_path):
    lines = ["Reading,Load (MW)", *hourly(days=(20, 21))[1:25]]
    with pytest.raises(InputError, match="If they are ends, put hour_ending = true"):
        download(tmp_path, lines, 'columns = { Town = "Load", time = "Reading" }')


def test_a_heading_in_standard_time_is_pointed_out(tmp_path, caplog):
    lines = ["Time (CST),Load (MW)", *hourly(lambda hour: hour, days=(19, 20))]
    keys = 'columns = { Town = "Load", time = "Time" }\n'
    assert download(tmp_path, lines, keys + 'timezone = "Etc/GMT+6"', zone=CHICAGO)[:2] == [23, 0]
    assert not caplog.text
    assert download(tmp_path, lines, keys, zone=CHICAGO)[:2] == [0, 1]
    assert 'if it keeps CST all year, put timezone = "Etc/GMT+6"' in caplog.text


def test_the_rows_around_a_repeated_hour_decide_it_though_the_days_are_unsorted(tmp_path):
    ends = [f"2026-11-01 {h:02}:00" for h in (1, 2, *range(2, 24))] + ["2026-11-02 00:00"]
    lines = ["Datetime,PJME_MW", *(f"{x},{i}" for i, x in enumerate(ends))]
    lines += [f"2026-10-31 {h:02}:00,99" for h in range(1, 24)]
    keys = 'columns = { Town = "PJME" }\nhour_ending = true'
    assert download(tmp_path, lines, keys, zone=CHICAGO, day="2026-11-01") == [*range(25)]
    lines.append(lines.pop(2))
    with pytest.raises(InputError, match="comes twice"):
        download(tmp_path, lines, keys, zone=CHICAGO, day="2026-11-01")


def test_a_column_of_units_gives_the_unit(tmp_path):
    lines = ["DATE,START TIME,USAGE,UNITS"]
    lines += [f"2026-07-20,{h}:{m},500,kWh" for h in range(24) for m in ("00", "30")]
    keys = 'columns = { Town = "USAGE" }\n'
    assert download(tmp_path, lines, keys) == [1] * 24
    with pytest.raises(InputError, match="is in kWh, but the unit was given as kW"):
        download(tmp_path, lines, keys + 'unit = "kW"')
    with pytest.raises(InputError, match="column UNITS: has more than one unit"):
        download(tmp_path, [*lines, "2026-07-21,0:00,5,therms"], keys)


def test_a_legend_is_no_fault_and_does_not_hide_one(tmp_path, caplog):
    lines = ["time,P (MW)", *hourly(), "", "P: power", "Made by us, 2001-2026"]
    keys = 'columns = { Town = "P" }'
    assert download(tmp_path, lines, keys) == [100] * 24
    assert not caplog.text
    with pytest.raises(InputError, match="but start, days and timezone need 2027"):
        download(tmp_path, lines, keys, day="2027-07-20")
