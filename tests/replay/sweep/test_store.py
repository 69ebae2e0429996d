import shutil

import pytest

from replay.io.errors import InputError
from replay.sweep.store import RunRecord, open_store
from tests.support.scenarios import ROOT

FIRST_FORMAT = ROOT / "tests/formats/sweep-1.jsonl"


def seeds_in(folder):
    with open_store(folder) as store:
        return [record.seed for record in store.records]


def test_the_first_format_is_read(tmp_path):
    shutil.copy(FIRST_FORMAT, tmp_path / "sweep.jsonl")
    with open_store(tmp_path) as store:
        first, second = store.records
    assert (first.settings, first.seed, second.seed) == ({"tick": 0.5}, 1, 2)
    # Stoft's fourth example costs $13,000 an hour.
    assert first.result["least_cost_usd"] == 24 * 13_000
    assert "SCENARIO/resources.csv" in first.files


def test_a_write_torn_anywhere_loses_only_itself(tmp_path):
    whole = FIRST_FORMAT.read_bytes()
    head, first, _ = map(len, whole.splitlines(keepends=True))
    cuts = {0: [], 9: [], head - 1: [], head + 9: [], head + first: [1], len(whole) - 1: [1]}
    for size, kept in cuts.items():
        (tmp_path / "sweep.jsonl").write_bytes(whole[:size])
        with open_store(tmp_path) as store:
            store.add(RunRecord(terms="", settings={}, seed=9, build={}, files={}, result={}))
        assert seeds_in(tmp_path) == [*kept, 9]


def test_a_damaged_line_is_named_and_passed_over(tmp_path, caplog):
    damaged = FIRST_FORMAT.read_bytes().replace(b'"seed":1', b"\xff\0\0")
    (tmp_path / "sweep.jsonl").write_bytes(damaged)
    assert seeds_in(tmp_path) == [2]
    assert "sweep.jsonl, line 2: is damaged" in caplog.text


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ('{"kind":"wepex sweep","format":2}\n{"torn', "has format 2, and this wepex reads 1"),
        ('{"format":1}\n', "is not a sweep's file"),
        ("my notes", "is not a sweep's file"),
    ],
)
def test_another_file_is_left_alone(tmp_path, text, complaint):
    (tmp_path / "sweep.jsonl").write_text(text)
    with pytest.raises(InputError, match=complaint):
        seeds_in(tmp_path)
    assert (tmp_path / "sweep.jsonl").read_text() == text


def test_a_folder_takes_one_sweep_at_a_time(tmp_path):
    with open_store(tmp_path), pytest.raises(InputError, match="another sweep is running in it"):
        seeds_in(tmp_path)
    assert seeds_in(tmp_path) == []
