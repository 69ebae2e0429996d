"""The command, in this process, with its runs in real processes."""

import json
import os
import re
from contextlib import closing
from pathlib import Path

import pytest
from msgspec.structs import replace

from replay.io.errors import InputError
from replay.sweep import build, processes
from replay.sweep.jobs import Job
from replay.sweep.processes import Processes
from tests.replay.sweep.project import bot, sweep, wepex
from tests.support.studies import written

pytestmark = pytest.mark.usefixtures("project")

# A bot's own record of which runs really took place.
LOG = "open('log', 'a').write(f'{tick} ')"


def logged():
    log = Path("log")
    ticks = log.read_text().split() if log.exists() else []
    log.unlink(missing_ok=True)
    return ticks


def test_each_run_is_what_simulate_gives():
    found, _ = sweep("--set", "tick=1,0.25", "--seeds", 2, "--benchmark", "--out", "out")
    expected = []
    for tick, seed in (1, 1), (1, 2), (0.25, 1), (0.25, 2):
        alone = wepex("simulate", "town", "--set", f"tick={tick}", "--seed", seed, "--json")
        expected.append({"settings": {"tick": tick}, "seed": seed, **json.loads(alone.stdout)})
    assert found == {"runs": expected, "failed_runs": []}
    assert len({x["state_hash"] for x in expected}) == 4

    rows = written(Path("out/runs.csv"))
    assert [(float(x["tick"]), int(x["seed"]), x["state_hash"]) for x in rows] == [
        (x["settings"]["tick"], x["seed"], x["state_hash"]) for x in expected
    ]
    # 100 MW at $20 for a day.
    assert {(x["least_cost_usd"], x["alerts"], x["error"]) for x in rows} == {("48000", "0", "")}

    page = Path("out/report.html").read_text("utf-8")
    [chart] = map(json.loads, re.findall(r'type="application/json">(.*?)</script>', page))
    assert (chart["xTitle"], chart["names"]) == ("tick ($/MWh)", ["0.25", "1"])
    [line] = chart["choices"]["Mean price error ($/MWh)"]
    errors = [x["price_error_usd_per_mwh"] for x in expected]
    pairs = errors[2:], errors[:2]
    assert line["y"] == pytest.approx([sum(pair) / 2 for pair in pairs])
    assert (line["low"], line["high"]) == (list(map(min, pairs)), list(map(max, pairs)))

    text = wepex("sweep", "town", "--set", "tick=1", "--seeds", 2, "--out", "out").stdout
    assert f" {sum(errors[:2]) / 2:.3f} " in text.splitlines()[1]


@pytest.mark.parametrize(
    ("option", "complaint"),
    [
        ("tick=1,0.07", "--set tick=0.07: price_floor must be a multiple of tick"),
        ("tick=1,1.0", "tick=1 and tick=1.0 are the same"),
        ("price_rule=fixed,gone.py:rule", r"no such Python file \(with price_rule=gone.py:rule"),
    ],
)
def test_a_bad_combination_stops_the_sweep_before_any_run(option, complaint):
    with pytest.raises(InputError, match=complaint):
        sweep("--set", option, *bot(LOG), "--out", "out")
    assert (logged(), Path("out").exists()) == ([], False)


def test_a_wider_sweep_runs_only_what_is_new():
    words = *bot(LOG), "--out", "out"
    [first] = sweep(*words)[0]["runs"]
    assert logged() == ["0.25"]
    wider, said = sweep("--set", "tick=0.250,1", *words)
    assert (logged(), wider["runs"][0]) == (["1.0"], first | {"settings": {"tick": 0.25}})
    assert "Reusing 1 of 2 runs" in said
    sweep("--benchmark", *words)
    assert logged() == ["0.25"]


def test_a_result_is_not_reused_once_anything_that_it_read_has_changed():
    Path("late.txt").write_text("1")
    words = *bot(f"{LOG}; open('late.txt').close()"), "--out", "out"
    sweep(*words)
    for name, more in {
        "town/resources.csv": "Wind,renewable,A,10,\n",
        "town/shapes.csv": "period,flat\nJan,1\n",
        "bots/seller.py": "# more\n",
        "bots/sweep_helper.py": "MW = 6\n",
        "late.txt": "2",
    }.items():
        logged()
        with open(name, "a") as file:
            file.write(more)
        _, said = sweep(*words)
        assert logged() == ["0.25"]
        assert re.search(f"Running 1 again, since .*{name} (has changed|is new)", said)

    store = Path("out/sweep.jsonl")
    store.write_text(store.read_text().replace('"wepex":"', '"wepex":"older'))
    assert "since wepex has changed" in sweep(*words)[1]
    assert logged() == ["0.25"]


def test_an_edit_to_wepex_makes_a_new_build(project, monkeypatch):
    monkeypatch.setattr(build, "ROOT", project)
    monkeypatch.setattr(build, "PACKAGES", [project / "bots"])
    monkeypatch.setattr(build, "CALIFORNIA", project / "town")
    found = [build.this_build()["wepex"]]
    for name in "bots/sweep_helper.py", "town/resources.csv":
        Path(name).write_text("edited")
        found.append(build.this_build()["wepex"])
    assert len(set(found)) == 3


def test_failed_runs_lose_no_others_and_are_tried_again(project):
    step = "abs(last) + 1 / (not os.path.exists('broken'))"
    Path("rule.py").write_text(f"import os\ndef rule(surplus, last):\n    return {step}")
    Path("broken").touch()
    die = "tick == 2 and os.path.exists('broken') and os.kill(os.getpid(), 9)"
    options = "--set", "tick=2,1", "--set", "price_rule=fixed,rule.py:rule"
    words = *options, *bot(f"{die}; {LOG}"), "--out", "out"
    found, said = sweep(*words, status=1)
    assert [x["settings"] for x in found["runs"]] == [{"tick": 1, "price_rule": "fixed"}]
    killed, _, raised = errors = [x["error"] for x in found["failed_runs"]]
    assert "signal 9" in killed
    assert "rule.py, line 3: ZeroDivisionError" in raised
    assert f"Failed: tick=1, price_rule=rule.py:rule, seed 1: {raised}" in said
    assert [x["error"] for x in written(Path("out/runs.csv")) if not x["state_hash"]] == errors

    logged()
    Path("broken").unlink()
    assert len(sweep(*words)[0]["runs"]) == 4
    assert logged() == ["2.0", "2.0", "1.0"]


def test_a_bot_that_hangs_is_dismissed_and_its_run_is_not_kept():
    found, said = sweep(*bot("while True: pass"), "--bot-timeout", 0.1, "--out", "out")
    [run] = found["runs"]
    assert "did not return" in {x["participant"]: x["reason"] for x in run["failed_bots"]}["Seller"]
    assert "seed 1: dismissed bot Seller" in said
    assert run["state_hash"] not in Path("out/sweep.jsonl").read_text()


@pytest.mark.parametrize(
    ("edit", "name"),
    [
        ("echo MW = 6 > bots/sweep_helper.py", "sweep_helper.py"),
        ("echo bot > town/bots.csv; echo arbitrageur >> town/bots.csv", "bots.csv"),
    ],
)
def test_an_edit_during_a_sweep_fails_the_runs_that_see_it(edit, name):
    found, _ = sweep("--seeds", 2, *bot(f"os.system('{edit}')"), status=1)
    assert [x["seed"] for x in found["runs"]] == [1]
    assert f"{name} changed during the sweep" in found["failed_runs"][0]["error"]


def test_a_run_finds_nothing_left_by_another_and_has_one_thread():
    Path("bots/sweep_helper.py").write_text(
        "import numpy\nMW = numpy.__dict__.setdefault('mine', [5])[0]"
    )
    threads = "os.environ['OPENBLAS_NUM_THREADS']"
    # It never closes its log, which must be written all the same.
    act = "sweep_helper.numpy.mine[0] += 1; sys.log = open('log', 'a')"
    act += f"; print(sweep_helper.MW, {threads}, file=sys.log)"
    sweep("--seeds", 2, *bot(f"{act}; print('noise'); os.write(1, b'more')"))
    assert logged() == ["5", "1", "5", "1"]


def test_where_a_fork_is_unsafe_a_runner_does_one_job_itself(project, monkeypatch):
    monkeypatch.setattr(processes, "ONE_THREAD", {"OPENBLAS_NUM_THREADS": "2"})
    _, name = bot("print(os.getppid(), os.getpid(), file=open('log', 'a'))")
    job = Job(scenario="town", cwd=str(project), build=build.this_build(), bots=(name,))
    with closing(Processes(1)) as fresh:
        [(_, outcome)] = fresh.outcomes([replace(job, benchmark=False)])
        parent, runner = map(int, logged())
        assert (outcome.result["hours"], parent) == (24, os.getpid())
        with pytest.raises(ProcessLookupError):
            os.kill(runner, 0)


def test_the_files_for_a_cluster_are_the_users_and_not_hidden(project, runner):
    _, name = bot()
    Path(".netrc").touch()
    Path("prices.txt").touch()
    Path("bots/sweep_helper.py").write_text("import colorsys; open('.netrc'); open('prices.txt')")
    job = Job(scenario="town", cwd=str(project), build=build.this_build(), bots=(name,))
    [(_, check)] = runner.outcomes([replace(job, is_check=True)])
    expected = "scenario.toml resources.csv seller.py sweep_helper.py prices.txt"
    assert {Path(x).name for x in check.files} == set(expected.split())
