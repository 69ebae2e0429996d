"""Input beyond the stated limits is refused before it is read."""

import gzip

import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

from replay.io.errors import InputError
from replay.io.matpower import read_case
from replay.io.tables import Table
from replay.scenario.load import load_scenario

HEAD = 'format = 1\nstart = 2026-07-20\nzones = ["A"]\n'


@pytest.mark.parametrize(
    ("unit", "millions", "complaint"),
    [
        (b"\n", 51, "more than the 50,000,000 lines"),
        (b"\n", 6, "more than the 5,000,000 lines"),
        (b"  ", 70, "unpacks to over 300 times its size"),
    ],
)
def test_a_file_that_unpacks_to_too_much(tmp_path, unit, millions, complaint):
    (file := tmp_path / "t.csv.gz").write_bytes(
        gzip.compress(b"a\n") + gzip.compress(unit * 10**6) * millions
    )
    with pytest.raises(InputError, match=complaint):
        list(Table(file, ["a"]))


def test_a_workbook_with_a_stray_cell(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["BZ1048576"] = "a", " "
    book.save(file := tmp_path / "t.xlsx")
    with pytest.raises(InputError, match="sheet Sheet: its cells reach to BZ1048576"):
        Table(file, ["a"])


@pytest.mark.parametrize(
    ("toml", "complaint"),
    [
        (HEAD + "name = " + "[" * 5000 + "]" * 5000, "nested more than 20 deep"),
        (HEAD + "name = " + "{a = " * 30 + "1" + "}" * 30, "nested more than 20 deep"),
        (HEAD + "a." * 100_000 + "a = 1", "nested more than 20 deep"),
        (HEAD + "#" * 2**20, "longer than 1,048,576 characters"),
        (HEAD.replace('["A"]', str([f"Z{i}" for i in range(2000)])), "line 3, zones: .* trade 500"),
    ],
    ids=range(5),
)
def test_a_scenario_that_is_too_large_or_too_deep(tmp_path, toml, complaint):
    (tmp_path / "scenario.toml").write_text(toml)
    with pytest.raises(InputError, match=complaint):
        load_scenario(tmp_path)


def test_a_mat_file_that_unpacks_to_too_much(tmp_path, monkeypatch):
    monkeypatch.setattr("replay.io.matpower.mat_file.MAX_BYTES", 10**6)
    savemat(file := tmp_path / "c.mat", {"bus": np.zeros((20_000, 13))}, do_compression=True)
    with pytest.raises(InputError, match="unpacks to more than 1 MB"):
        read_case(file)
