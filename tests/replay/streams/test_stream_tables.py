"""A stream's rows and lines, as the requests that they stand for."""

import gzip
import json
from contextlib import closing
from datetime import UTC, datetime

import pytest
from msgspec import UNSET

from exchange.protocol.requests import (
    Bid,
    BuyRight,
    Energy,
    Schedule,
    Service,
    Step,
    Transmission,
    Withdraw,
)
from exchange.protocol.resource_requests import Declaration
from exchange.protocol.rules import Rules
from replay.io.errors import InputError, silent
from replay.io.tables.output import write_table
from replay.streams.formats.columns import COLUMNS
from replay.streams.formats.entry import Checker
from replay.streams.formats.stream_table import request_rows
from tests.support.streams import HEADER, NINE, NOON, ONE, SAMPLE, replayed, saved, source
from tests.support.workbooks import workbook

TEXT = SAMPLE.read_text()
ROWS = [line.split(",") for line in TEXT.splitlines()]
HOUR = datetime(2026, 7, 20, 12, tzinfo=UTC)
BUY, SELL, CARRY = Energy("buy", "A"), Energy("sell", "B"), Transmission("A", "B")


def entries(path, **conventions):
    checker = Checker(Rules(), ["A", "B", "NP15", "SP15"])
    with closing(source(path, **conventions).spool(checker, [], silent)) as spool:
        return list(spool.entries(Rules()))


def terms(path, **conventions):
    found = entries(path, **conventions)
    return [
        (*x[:3:2], x.request.legs, x.request.hour, x.request.mw, x.request.price) for x in found
    ]


def respelt(spell):
    """The sample's rows, with its times as naive UTC."""
    return [ROWS[0]] + [
        [
            spell(datetime.fromisoformat(x).replace(tzinfo=None)) if x.endswith("Z") else x
            for x in row
        ]
        for row in ROWS[1:]
    ]


def joined(rows, delimiter=","):
    return "\n".join(map(delimiter.join, rows))


def test_the_sample_trades_what_its_source_says():
    report = replayed(SAMPLE, overrides=["real_time=false", "losses=none"], baseline=False)
    assert report.summary.figures["traded_mwh"] == 150.5
    traded = {(x.hour.hour, x.zone): x.traded_mw for x in report.summary.closing_prices}
    assert {place: mw for place, mw in traded.items() if mw} == {
        (0, "NP15"): 100.5,
        (1, "SP15"): 50,
    }
    assert len(traded) == 3 * 5


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-16"),
        gzip.compress(TEXT.replace(",", "\t").encode()),
        TEXT.replace(",", ";").replace(".", ","),
        "Bids\n\n"
        + TEXT.replace(HEADER, HEADER.upper()).replace("sell", " Sell ").replace("NP", "np"),
        joined([ROWS[0], *ROWS[:0:-1]]),
        joined([[*ROWS[0], "Desk"], *([*row, "x"] for row in ROWS[1:])]),
        joined(respelt(lambda x: f"{x:%m/%d/%Y %I:%M:%S %p}")),
        workbook(Bids=respelt(lambda x: x)),
        "\n".join(json.dumps(dict(zip(ROWS[0], row, strict=True))) for row in ROWS[1:]),
    ],
    ids=range(9),
)
def test_the_sample_is_the_same_stream_however_it_was_saved(tmp_path, content):
    assert terms(saved(tmp_path, content), timezone="UTC") == terms(SAMPLE)


def test_local_times_are_read_in_the_scenarios_zone_but_not_silently(tmp_path, caplog):
    stream = source(saved(tmp_path, f"{HEADER}\n20.07.2026 9:00,X,20.07.2026 14:00,A,buy,1,"))
    stream.assume_timezone("Europe/Madrid")
    with closing(stream.spool(Checker(Rules(), ["A"]), [], silent)) as spool:
        assert next(spool.entries(Rules())).request.hour == HOUR
    assert "Europe/Madrid; if that is wrong, give --timezone" in caplog.text


@pytest.mark.parametrize(
    ("rows", "wanted"),
    [
        (["zone=A side=buy mw=1"], Bid("x", (BUY,), HOUR, 1, kind="market")),
        (["zone=A side=B mw=1 price=-2"], Bid("x", (BUY,), HOUR, 1, -2, "gtc")),
        (["zone=A side=buy mw=1 price=2 kind=posted"], Bid("x", (BUY,), HOUR, 1, 2)),
        (
            ["zone=A side=buy mw=1 hours=2 all_or_none=yes"],
            Bid("x", (BUY,), HOUR, [1, 1], UNSET, "market", True),
        ),
        (
            ["zone=A side=buy mw=1 price=5", "zone=A side=buy mw=3 price=6 hour=2026-07-20T14:00Z"],
            Bid("x", (BUY,), HOUR, [1, 0, 3], [5, 5, 6], "gtc"),
        ),
        (["from=A to=B mw=1"], Bid("x", (CARRY,), HOUR, 1, kind="market")),
        (["from=A to=B side=buy mw=1 price=9"], Bid("x", (BUY, CARRY), HOUR, 1, 9, "gtc")),
        (["from=A to=B side=sell mw=1 price=9"], Bid("x", (SELL, CARRY), HOUR, 1, 9, "gtc")),
        (["from=A to=B side=both mw=1 price=0"], Bid("x", (BUY, CARRY, SELL), HOUR, 1, 0, "gtc")),
        (
            ["zone=A side=buy mw=1 counterparty=Y"],
            Bid("x", (BUY,), HOUR, 1, kind="market", counterparty="Y"),
        ),
        (
            ["service=Spinning resource=G side=sell mw=1 dispatch_price=40"],
            Bid("x", (Service("sell", "spinning", "G"),), HOUR, 1, kind="market", curve=[Step(40)]),
        ),
        (
            ["kind=right from=A to=B mw=1 hours=700 price=2"],
            BuyRight("x", "A", "B", HOUR, 700, 1, 2),
        ),
        (
            ["kind=schedule zone=A side=sell mw=4", "kind=schedule zone=B side=buy mw=4"],
            Schedule("x", HOUR, {"A": [4]}, {"B": [4]}),
        ),
        (["kind=withdraw"], Withdraw("x")),
        (
            [f'hour= request={{"type":"declaration","resource":"G","hour":"{NOON}"}}'],
            Declaration("x", "G", HOUR),
        ),
    ],
    ids=range(15),
)
def test_columns_cover_every_request_and_what_is_exported_reads_back(tmp_path, rows, wanted):
    usual = {"time": NINE, "participant": "X", "hour": NOON, "id": "x"}
    cells = [usual | dict(x.split("=", 1) for x in row.split()) for row in rows]
    write_table(tmp_path / "in.csv", COLUMNS, ([*map(row.get, COLUMNS)] for row in cells))
    write_table(tmp_path / "out.csv", COLUMNS, request_rows(HOUR, "X", wanted))
    assert [entries(tmp_path / x)[0].request for x in ("in.csv", "out.csv")] == [wanted, wanted]


@pytest.mark.parametrize(
    ("rows", "complaint"),
    [
        (f"\n{NINE},X,{NOON},C,buy,1,", "line 2, column zone: 'C' is unknown"),
        (f"\n{NINE},X,{NOON},A,hold,1,", "line 2, column side: 'hold' is unknown"),
        (f"\n{NINE},X,{NOON},A,buy,-1,", "line 2, column mw: -1 is less than 0"),
        (f"\n{NINE},X,{NOON},A,buy,1.0001,", "line 2, column mw: 1.0001 is finer than a kW"),
        (f"\n{NINE},X,{NOON},A,buy,1,NaN", "line 2, column price: 'NaN' is not a number"),
        (f"\n{NINE},@x,{NOON},A,buy,1,", "line 2, column participant: names that start with @"),
        (f"\n{NINE},X,2062{NOON[4:]},A,buy,1,", "line 2, column hour: is over 400 days after"),
        (f"\n{NINE},X,{NOON},A,buy,1,\n2062{NINE[4:]},X,{NOON},A,buy,1,", "line 3, column time"),
        (f",kind\n{NINE},X,{NOON},A,buy,1,,gtc", "line 2, column price: a good-until-cancelled"),
        (f",hours\n{NINE},X,{NOON},A,buy,1,,169", "line 2, column hour: spans 169 hours"),
        (f",to\n{NINE},X,{NOON},A,buy,1,,B", "line 2, column zone: means nothing to a bid with"),
        (f",id\n{NINE},X,{NOON},A,buy,1,,x\n{NINE},X,{NOON},A,buy,2,,x", "line 3, .* same id and"),
        (
            f",id\n{NINE},X,{NOON},A,buy,1,,x\n{NINE},X,{ONE},B,buy,1,,x",
            "line 3, column zone: diff",
        ),
        (
            f",id\n{NINE},X,{NOON},A,buy,1,2,x\n{NINE},X,{ONE},A,buy,1,,x",
            "line 3, column price: is",
        ),
        (
            f",id\n{NINE},X,{NOON},A,buy,1,2,x\n{NINE},X,{ONE},A,buy,1,2.001,x",
            "line 3, column price",
        ),
        (f",request\n{NINE},X,,,,,,[]", "line 2, column request: is not a JSON object"),
        (",all_or_non", "line 1, column all_or_non: is unknown; did you mean all_or_none"),
        ("", "has no bids"),
    ],
    ids=range(18),
)
def test_a_malformed_row_is_reported_by_file_line_and_column(tmp_path, rows, complaint):
    with pytest.raises(InputError, match=rf"bids\.csv[,:] {complaint}"):
        entries(saved(tmp_path, HEADER + rows))


def test_a_price_under_another_heading_does_not_become_a_bid_at_the_market(tmp_path):
    with pytest.raises(InputError, match="line 1, column limit: is unknown"):
        entries(saved(tmp_path, TEXT.replace("price", "limit")))


@pytest.mark.parametrize(
    ("end", "complaint"),
    [
        ('"price":NaN}', "line 2, column price: 'NaN' is not a number"),
        ('"pirce":1}', "line 2, column pirce: is unknown; did you mean price"),
        ('"mw":2}', "line 2: a key appears twice"),
        ('"price":', r"line 2, column \d+: is not one whole JSON object"),
    ],
)
def test_a_malformed_json_line_is_reported_by_its_place(tmp_path, end, complaint):
    start = (
        f'{{"time":"{NINE}","participant":"X","hour":"{NOON}","zone":"A","side":"buy","mw":1.125,'
    )
    with pytest.raises(InputError, match=complaint):
        entries(saved(tmp_path, f'{start}"price":null}}\n{start}{end}'))


@pytest.mark.parametrize("above", ["", '{"notes": "first"}\n'])
def test_a_deeply_nested_json_line_is_refused_in_plain_words(tmp_path, above):
    line = '{"mw": ' + "[" * 100_000 + "]" * 100_000 + "}"
    with pytest.raises(InputError, match=r"line \d: its lists or objects are nested too deeply$"):
        entries(saved(tmp_path, above + line))


def test_a_comment_above_json_lines_is_refused_as_such(tmp_path):
    with pytest.raises(InputError, match="line 1, column 1: is not one whole JSON object"):
        entries(saved(tmp_path, '# mine\n{"time": 1}'))


def test_nothing_is_left_out_or_merged_silently(tmp_path, caplog):
    rows = [f"{NINE},{who},{NOON},A,buy,{mw}," for who, mw in (("Bay", 1), ("BAY", 2), ("Bay", 0))]
    found = entries(saved(tmp_path, "\n".join([HEADER, *rows])))
    assert [(x.participant, x.request.mw) for x in found] == [("Bay", 1), ("Bay", 2)]
    assert [message.partition(", ")[2] for message in caplog.messages] == [
        "line 3: 'BAY' is taken for the participant 'Bay'",
        "line 4: a bid of 0 MW is left out (1 in all)",
    ]
