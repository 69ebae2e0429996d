"""Tables as people and spreadsheets save them."""

import gzip
from datetime import UTC, date, datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from replay.io.errors import InputError
from replay.io.tables import Conventions, Table
from replay.io.tables.escaping import escaped, unescaped
from replay.io.tables.output import write_table
from tests.support.workbooks import workbook

PLAIN = "name,mw\nPeña,1234.5\nB,2\n"
MADRID = {"timezone": "Europe/Madrid"}


@pytest.fixture
def table(tmp_path):
    def saved(content, columns=("name", "mw"), **conventions):
        path = tmp_path / "t.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return Table(Conventions(**conventions, given_as="flag").of(path), columns, [])

    return saved


def plants(table):
    return [(row.text("name"), row.number("mw")) for row in table]


def times(table, *cells, **conventions):
    rows = table("\n".join(["time;x", *cells]), ["time", "x"], **conventions)
    return [f"{row.time('time', may_repeat=False):%Y-%m-%d %H:%M:%S}" for row in rows]


@pytest.mark.parametrize(
    "content",
    [
        *[PLAIN.encode(x) for x in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")],
        PLAIN.replace("\n", "\r\n") + "\x1a",
        PLAIN.replace("\n", "\r"),
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace("ñ", "n\N{COMBINING TILDE}"),
        gzip.compress(PLAIN.encode("utf-16")),
        'Plants, July\n\n MW , Name ,Notes,\n1234.5, "Peña",old,\n,,,\n2,B\n\n',
        "name,mw,Remarks\nPeña\N{NO-BREAK SPACE},1234.5,x\nB,2,",
        "\ufeffname,mw\nPeña,1234.5\n\ufeffname,mw\nB,2",
        "sep=;\nname;mw\nPeña;1.234,5\nB;2,000",
        'name,mw\nPeña,"$1,234.50"\nB,2.000',
        'name,mw\nPeña,"1234,5"\nB,2',
        "name;mw\nPeña;1\N{NARROW NO-BREAK SPACE}234,5 €\nB;2",
        "name;mw\nPeña;1'234.5\nB;2E+00",
        workbook(
            About=[["Plants"]],
            Data=[[], [None, "Name", "MW"], [None, "Peña", 1234.5], [None, "B", 2]],
        ),
        gzip.compress(workbook(Data=[["name", "mw"], ["Peña", "1234,5"], ["B", 2.0]])),
    ],
    ids=range(21),
)
def test_a_table_reads_the_same_however_it_was_saved(table, content):
    assert plants(table(content)) == [("Peña", 1234.5), ("B", 2)]


@pytest.mark.parametrize(
    ("content", "conventions", "mw"),
    [
        ("name;mw\nA;1.500\nB;0,5", {}, 1500),
        ("name;mw\nA;1.500\nB;0.125", {}, 1.5),
        ("name;mw\nA;1.500\nB;1.000.000", {}, 1500),
        ("name,mw\nA,1.500", {}, 1.5),
        ("name;mw\nA;1.500", {"decimal_mark": "comma"}, 1500),
        ("name;mw\nA;1,500", {"decimal_mark": "comma"}, 1.5),
        ("name,mw\nA,($2.50)", {}, -2.5),
        (workbook(S=[["name", "mw"], ["A", 1.125]]), {"decimal_mark": "comma"}, 1.125),
        (workbook(S=[["name", "mw"], ["A", 1]], T=[["name", "mw"], ["A", 2]]), {"sheet": "t"}, 2),
    ],
    ids=range(9),
)
def test_the_table_or_the_user_settles_a_doubtful_number(table, content, conventions, mw):
    assert plants(table(content, **conventions))[0] == ("A", mw)


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("name,mw\n\nA,ten", ", line 3, column mw: 'ten' is not a number"),
        ('name,mw\n"A\nB",1\nA,ten', ", line 4, column mw: 'ten' is not a number"),
        ("name,mw\nA,nan", ", line 2, column mw: 'nan' is not a number"),
        ("name,mw\nA,1e999", ", line 2, column mw: '1e999' is not a number"),
        ("name;mw\nA;1,23,4", ", line 2, column mw: '1,23,4' is not a number"),
        ("name,mw\nA", ", line 2, column mw: is empty"),
        ("name,mw\nA,1,5", ", line 2, column 3: '5' stands under no heading"),
        ("name,mw,notes\nA,1,5,", ", line 2, column mw: 1,5 may be one number"),
        ('name,mw\nA,"1,500"', ", line 2, column mw: '1,500' could .* --decimal-mark point"),
        ("name;mw;notes\nA;1.500;0,5", ", line 2, column mw: '1.500' could have a decimal mark"),
        ("name;mw\nA;0,5\nB;1.5", ", line 3, column mw: '1.5' is not .* 1234,5, as an earlier one"),
        ('name,mw\n"A,1\nB,2', ", line 2: a quotation mark"),
        ('name,mw,notes\nA,1,"x\nB,2,y\nC,3,z"', ", line 2: a quotation mark"),
        ("name,kw\nA,1", ", line 1, column mw: the header lacks it"),
        ("name,mw,MW\nA,1,2", ", line 1, column MW: appears twice"),
        ("name,mw,nmae\nA,1,2", ", line 1, column nmae: is unknown; did you mean name"),
        ("name,mw\nñü,1\n".encode() + b"\xf1,2", ", line 3: is not UTF-8 text, though the rest is"),
        ("", ", line 1, column name: the header lacks it"),
        (gzip.compress(PLAIN.encode())[:-9], ": its gzip data is damaged"),
        (b"\xd0\xcf\x11\xe0" + bytes(9), ": is an xls workbook"),
        (workbook(S=[["name", "mw"]])[:-99], ": is a zip file, but not a readable xlsx"),
        (workbook(S=[["name", "mw"], ["A", "#N/A"]]), ", sheet S, row 2, column mw: '#N/A' is not"),
        (workbook(S=[["name", "mw"], ["A", "=1+1"]]), ", sheet S, row 2, column mw: '#FORMULA"),
        (workbook(S=[["name", "mw"]], T=[["mw", "name"]]), ": more than one .* --sheet 'S' or"),
    ],
    ids=range(24),
)
def test_a_bad_table_is_reported_by_file_line_and_column(table, content, complaint):
    with pytest.raises(InputError, match=rf"t\.csv{complaint}"):
        plants(table(content))


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Peña", "cp1252"), ("Саяно-Шушенская ГЭС", "cp1251"), ("東京電力ホールディングス", "cp932")],
)
def test_a_code_page_is_never_chosen_silently(table, caplog, name, encoding):
    assert plants(table(f"name,mw\n{name},1".encode(encoding))) == [(name, 1)]
    assert f"line 2: is not Unicode, so it is read as {encoding}" in caplog.text
    assert "--encoding" in caplog.text


def test_a_code_page_can_be_given(table, caplog):
    content = "name,mw\nŁódź,1".encode("cp1250")
    assert (plants(table(content, encoding="cp1250")), caplog.text) == ([("Łódź", 1)], "")


def test_a_row_above_the_header_is_not_left_out_silently(table, caplog):
    table("Report\nA,1,x\nname,mw,notes\nB,2,")
    assert caplog.messages[0].endswith("line 2: is above the header, so it is left out")


@pytest.mark.parametrize(
    "cell",
    [
        *("2026-07-23T14:00:00Z", "2026-07-23 14:00 UTC", "2026-07-23t07:00-0700", "1784815200"),
        *("2026-07-23 16:00", "2026/7/23 16:00:00.000", "23.07.2026 16:00", "23/07/26 16:00"),
        *("7/23/2026 4:00 PM", "23-Jul-26 16:00", "July 23rd, 2026, 4 p.m.", "20260723160000"),
        *("Thu, 23 Jul 2026 14:00:00 GMT", "2026-07-23 16:00 CEST", "20260723T140000Z"),
        *("2026-07-23 07:00 America/Los_Angeles", "2026-07-23T15:00+01:00[Europe/London]"),
        *("2026-07-22 24:00 UTC-14", "2026-07-23 19:30 +05:30", "1784815200000"),
    ],
)
def test_a_time_reads_the_same_however_it_is_spelt(table, cell):
    assert times(table, cell, **MADRID) == ["2026-07-23 14:00:00"]


def test_a_date_alone_among_times_is_midnight(table):
    found = times(table, "23/07/2026", "23/07/2026 01:00", **MADRID)
    assert found == ["2026-07-22 22:00:00", "2026-07-22 23:00:00"]


def test_a_workbooks_times_are_local(table):
    rows = [["time"], [datetime(2026, 7, 23, 16)], [date(2026, 7, 24)]]  # noqa: DTZ001
    found = [row.time("time") for row in table(workbook(S=rows), ["time"], **MADRID)]
    assert found == [datetime(2026, 7, 23, hour, tzinfo=UTC) for hour in (14, 22)]


@pytest.mark.parametrize(
    ("other", "order", "day"),
    [("13/04/2026", None, "04-03"), ("4/13/2026", None, "03-04"), ("4/4/2026", "mdy", "03-04")],
)
def test_the_table_or_the_user_settles_the_order_of_day_and_month(table, other, order, day):
    found = times(table, "03/04/2026 12:00Z", f"{other} 12:00Z", date_order=order)
    assert found[0] == f"2026-{day} 12:00:00"


@pytest.mark.parametrize(
    ("cells", "conventions", "complaint"),
    [
        (["03/04/2026 12:00Z"], {}, "day or the month first; give --date-order dmy or"),
        (["13/04/2026 12:00Z", "04/13/2026 12:00Z"], {}, "line 3, .* does not have the day first"),
        (["2026-07-23 16:00"], {}, "has no offset.* --timezone"),
        (["2026-07-23"], MADRID, "has no time of day"),
        (["46226.5"], MADRID, "format its column as dates"),
        (["2026-02-30T00:00:00Z"], {}, "is not a date and a time"),
        (["2026-07-23 16:00 PDT"], MADRID, "Europe/Madrid has no 'PDT'"),
        (["2026-03-29 02:00"], MADRID, "there is no .* as the clocks go forward"),
        (["2026-10-25 02:00"], MADRID, "comes twice.* --repeated-hour in-order"),
        (
            ["2026-10-25 02:00"] * 3,
            MADRID | {"repeated_hour": "in-order"},
            "line 4, .* not in order",
        ),
    ],
)
def test_a_doubtful_time_is_refused_with_what_settles_it(table, cells, conventions, complaint):
    with pytest.raises(InputError, match=complaint):
        times(table, *cells, **conventions)


@pytest.mark.parametrize(
    ("day", "clock", "choice", "utc_hours"),
    [
        ("03-29", ["01:00", "03:00"], None, [0, 1]),
        ("10-25", ["01:00", "02:00", "02:00", "03:00"], "in-order", [23, 0, 1, 2]),
        ("10-25", ["02:00 CEST", "02:00 CET"], None, [0, 1]),
        ("10-25", ["02:00"], "first", [0]),
        ("10-25", ["02:00"], "second", [1]),
    ],
)
def test_both_clock_change_days(table, day, clock, choice, utc_hours):
    found = times(table, *(f"2026-{day} {x}" for x in clock), **MADRID, repeated_hour=choice)
    assert [int(time[11:13]) for time in found] == utc_hours


@pytest.mark.parametrize("cell", ["1998-04", "Apr-98", "April 1998", "04/1998", "4/1/1998"])
def test_a_month_reads_the_same_however_it_is_spelt(table, cell):
    assert [row.month("month") for row in table(f"month\n{cell}", ["month"])] == [date(1998, 4, 1)]


def test_text_is_written_so_that_a_spreadsheet_leaves_it_alone(tmp_path):
    changed = ["=1+1", "+1", "-A1", "@exchange", "007", "1-2", "1E5", "MAR1", "TRUE", "'=x"]
    kept = ["Peña", "101", "-12.5", "101_CT_1", "2026-07-23T00:00:00Z", "'t Zand"]
    write_table(tmp_path / "t.csv", ["=name", "mw"], [(name, -1) for name in changed + kept])
    lines = (tmp_path / "t.csv").read_text("utf-8").splitlines()
    assert lines == ["'=name,mw", *(f"'{x},-1" for x in changed), *(f"{x},-1" for x in kept)]
    assert [row.text("=name") for row in Table(tmp_path / "t.csv", ["=name"])] == changed + kept


@settings(max_examples=300)
@given(st.text("'=-@01.eA ", max_size=5))
def test_any_text_comes_back_as_it_was_written(text):
    assert unescaped(escaped(text)) == text
    assert not escaped(text).lstrip().startswith(("=", "@"))
