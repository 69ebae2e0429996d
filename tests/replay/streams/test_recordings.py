"""A recorded market: run again, exported, and changed."""

import csv
import shutil
import sqlite3
import zlib
from contextlib import closing
from datetime import datetime, timedelta

import pytest

from exchange.journal.records import JournalError
from replay.io.errors import InputError, silent
from replay.streams.export import export
from replay.streams.formats.recording import JournalRecording
from tests.support.scenarios import ROOT
from tests.support.streams import replayed

FORMATS = ROOT / "tests/formats"


@pytest.fixture
def database(tmp_path):
    return shutil.copy(FORMATS / "database-1-real-time.db", tmp_path / "market.db")


def exported(database, **names):
    files = {kind: database.with_name(name) for kind, name in names.items()}
    export(JournalRecording(database), files, silent)
    return files


def rows(file):
    with file.open() as text:
        return list(csv.DictReader(text))


@pytest.mark.parametrize("name", ["database-1", "database-1-plants", "database-1-real-time"])
def test_an_exported_stream_gives_its_databases_state(tmp_path, name):
    database = shutil.copy(FORMATS / f"{name}.db", tmp_path / "market.db")
    stream = exported(database, stream="stream.jsonl.gz")["stream"]
    assert replayed(stream).summary == replayed(database).summary
    assert stream.stat().st_mode & 0o077 == 0


def test_the_first_stream_format_still_gives_its_databases_state(database):
    assert replayed(FORMATS / "stream-1.jsonl.gz").summary == replayed(database).summary


def test_what_is_exported_is_what_a_rerun_trades(database, tmp_path):
    files = exported(database, trades="t.csv", prices="p.csv")
    summary = replayed(database, out=tmp_path).summary
    assert rows(files["prices"]) == rows(tmp_path / "prices.csv")
    assert rows(files["trades"]) == rows(tmp_path / "trades.csv")
    bought = [x for x in rows(files["trades"]) if (x["product"], x["side"]) == ("energy", "buy")]
    traded_mwh = summary.figures["traded_mwh"] + summary.figures["open_traded_mwh"]
    assert sum(float(x["mw"]) for x in bought) == pytest.approx(traded_mwh) != 0


def test_a_past_moment_has_only_the_trades_until_then(database):
    trades = rows(exported(database, trades="t.csv")["trades"])
    [bought] = [x for x in trades if (x["product"], x["side"]) == ("energy", "buy")]
    times = (datetime.fromisoformat(bought["time"]) - timedelta(seconds=x) for x in (1, 0))
    before, then = (replayed(database, at=at).state.accounts for at in times)
    assert "Town" not in before
    assert then["Town"].positions_mw["South"][0] == float(bought["mw"])


def test_a_moment_after_the_end_closes_the_hours_as_they_stood(database):
    before = replayed(database).summary.figures
    after = replayed(
        database, at=JournalRecording(database).setup.time + timedelta(days=1)
    ).summary.figures
    assert after["traded_mwh"] == pytest.approx(before["traded_mwh"] + before["open_traded_mwh"])


def test_a_higher_fee_moves_only_cash(database):
    report = replayed(database, overrides=["fee=1.01"])
    assert (report.differences.traded_mwh, report.differences.changed_prices) == (0, [])
    trades = rows(exported(database, trades="t.csv")["trades"])
    legs_mwh = sum(float(x["mw"]) for x in trades if x["product"] in ("energy", "transmission"))
    assert sum(report.differences.cash_usd.values()) == pytest.approx(-legs_mwh)


def test_real_time_is_dispatched_again_without_a_trader(database):
    seller = next(
        x for x in rows(exported(database, trades="t.csv")["trades"]) if x["side"] == "sell"
    )
    report = replayed(database, without=[seller["participant"]])
    assert report.differences.traded_mwh < 0
    assert report.summary.figures["cash_imbalance_usd"] == 0


@pytest.mark.parametrize(
    ("choices", "complaint"),
    [
        ({"overrides": ["horizon_hours=5"]}, "keeps its grid, hours and rounds"),
        ({"overrides": ["tick=0"]}, "--set tick: Expected"),
        ({"overrides": ["price_rule=none"]}, "there is no price rule 'none'"),
        ({"scenario": "california"}, "so --scenario is not its own"),
        ({"without": ["Nobody"]}, "--without: .* has no 'Nobody'"),
    ],
)
def test_a_change_that_cannot_be_made_is_refused(database, choices, complaint):
    with pytest.raises(InputError, match=complaint):
        replayed(database, **choices)


@pytest.mark.parametrize(
    ("edit", "complaint"),
    [
        (lambda x: x.replace('"format":2', '"format":3'), "has format 3, which needs a later"),
        (lambda x: x[:-30], r"line \d+: .*truncated"),
        (lambda x: x.partition("\n")[2], "line 1: is part of a recorded market"),
        (lambda x: "\n".join(y for y in x.split("\n") if "end_round" not in y), "does not follow"),
    ],
    ids=range(4),
)
def test_a_damaged_export_is_named(database, edit, complaint):
    stream = exported(database, stream="stream.jsonl")["stream"]
    stream.write_text(edit(stream.read_text()))
    with pytest.raises(InputError, match=complaint):
        replayed(stream)


def test_a_failed_export_leaves_the_earlier_file_and_no_other(database, tmp_path):
    with closing(sqlite3.connect(database)) as store, store:
        store.execute("UPDATE journal SET record = ? WHERE number = 9", (zlib.compress(b"{}"),))
    (tmp_path / "t.csv").write_text("earlier")
    with pytest.raises(JournalError, match="record 9 is damaged"):
        exported(database, trades="t.csv", stream="s.jsonl")
    assert {x.name for x in tmp_path.iterdir()} == {"market.db", "t.csv"}
    assert (tmp_path / "t.csv").read_text() == "earlier"
