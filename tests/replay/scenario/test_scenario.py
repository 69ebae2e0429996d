import gzip
from datetime import UTC, datetime

import pytest

from exchange.protocol.base.hours import hour_number
from replay.io.errors import InputError
from replay.scenario.load import load_scenario
from tests.support.scenarios import TWO_ZONES, simulate, write_scenario
from tests.support.workbooks import workbook

TOML = TWO_ZONES["scenario.toml"]
FIRST = hour_number(datetime(2026, 7, 20, tzinfo=UTC))
HOURS = [f"2026-07-20T{hour:02}:00:00Z" for hour in range(24)]
NETWORK = {"factors": None, "buses": "bus,zone\nn,North\ns,South"}
BRANCHES = "branch,from_bus,to_bus,reactance,path\n"


def resources(old, new):
    return {"resources": TWO_ZONES["resources.csv"].replace(old, new)}


def series(hours):
    return {"series": "hour,Town\n" + "\n".join(f"{h},{int(h[11:13]) + 1}" for h in hours)}


def profile(scenario, name, first=FIRST, hours=24):
    return list(next(r for r in scenario.resources if r.name == name).profile(first, hours))


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        (resources("North,300", "Nort,300"), "resources.csv, line 2, column zone: .*mean North"),
        (resources("300", "-300"), "resources.csv, line 2, column mw: -300 is less than 0"),
        (resources("Wind,renewable", "Wind,windmill"), "resources.csv, line 4, column type"),
        (resources("Wind", "coal"), "resources.csv, line 4, column resource: .* already in line 2"),
        (resources("Wind", "@exchange"), "resources.csv, line 4, column resource: .*own"),
        (resources("20.1", ""), "resources.csv, line 2, column price: a generator needs"),
        ({"costs": "resource,up_to_mw,price\nGas,100,30\nGas,200,20"}, "line 3, column price"),
        ({"costs": "resource,up_to_mw,price\nGas,100,30"}, "costs.csv, line 2, column up_to_mw"),
        ({"costs": "resource,up_to_mw,price\nOil,100,30"}, "costs.csv, line 2, column resource"),
        ({"costs": None, "cost": TWO_ZONES["costs.csv"]}, "cost.csv: .* save it as costs.csv"),
        ({"resources": None}, "resources.csv: No such file"),
        ({"paths": "path,limit_mw\nTie,100\nNew,5"}, "paths.csv, line 3, column path: New has no"),
        ({"factors": "path,North\nTie,1"}, "factors.csv, line 1, column South: the header lacks"),
        ({"buses": NETWORK["buses"], "branches": BRANCHES}, "not both"),
        ({"factors": None}, "paths.csv: needs factors.csv or branches.csv"),
        ({"factors": "path,North,South\nTie,100,0"}, "line 2, column North: 100 is more than 2"),
        ({"timeseries": "hour"}, "timeseries.csv: .* save it as series.csv"),
        (
            {"series": "hour,Coal\n" + "\n".join(f"{h},301" for h in HOURS)},
            "line 2, column Coal: 301",
        ),
        (NETWORK | {"branches": BRANCHES + "1,n,s,0,Tie"}, "line 2, column reactance"),
        (NETWORK | {"branches": BRANCHES + "1,n,x,1,Tie"}, "line 2, column to_bus"),
        (NETWORK | {"branches": BRANCHES + "1,n,s,1,"}, "paths.csv, line 2, column path"),
        (series(HOURS[:5] + HOURS[6:]), "series.csv, line 7, column hour: .* no row for .*T05"),
        (series(HOURS + HOURS[:1]), "series.csv, line 26, column hour: .* twice"),
        (series(HOURS[:-1]), "series.csv, line 24, column hour: the series runs from"),
        (series(["03/04/2026 00:00"]), "series.csv, line 2, column hour: .* --set date_order=dmy"),
        ({"series": f"hour,Twon\n{HOURS[0]},1"}, "series.csv, line 1, column Twon: .*mean Town"),
        ({"shapes": "period,flat\nh24,1"}, "line 2, column period: .*h00 to h23"),
        ({"toml": TOML.replace("format = 1", "format = 2")}, "scenario.toml, line 1, format"),
        ({"toml": TOML.replace("days = 1", "days = 0")}, "scenario.toml, line 4, days"),
        ({"toml": TOML.replace("days = 1", "days =")}, r"scenario.toml: .*line 4, column"),
        ({"toml": TOML.replace("days = 1", "tick = 1")}, r"line 4, tick: .* under \[market\]"),
        ({"toml": TOML.replace("horizon_hours", "horizon")}, "line 6, .*mean horizon_hours"),
        ({"toml": TOML.replace("horizon_hours = 24", "tick = nan")}, "line 6, market.tick"),
        ({"toml": TOML.replace("horizon_hours = 24", "fee = 0.001")}, "line 6, market.fee"),
        ({"toml": TOML.replace('"South"', '"north"')}, "line 2, zones: .* twice"),
        ({"toml": TOML.replace("start = 2026-07-20", "")}, "scenario.toml: .*start"),
        ({"toml": None}, "nor a folder with a scenario.toml"),
    ],
)
def test_a_bad_scenario_is_reported_with_its_place(tmp_path, changes, complaint):
    with pytest.raises(InputError, match=complaint):
        load_scenario(write_scenario(tmp_path, **changes))


@pytest.mark.parametrize(
    "override",
    [
        "tick",
        "tik=1",
        "bots.tick=1",
        "tick=big",
        "tick=0.07",
        "price_cap=50000",
        "timezone=Mars",
        "price_rule=best",
    ],
)
def test_a_bad_override_is_quoted(tmp_path, override):
    with pytest.raises(InputError, match=override.partition("=")[0]):
        load_scenario(write_scenario(tmp_path), [override])


def test_a_clash_of_two_settings_blames_the_one_that_was_given(tmp_path):
    with pytest.raises(InputError, match="--set price_cap=10: opening_price must lie"):
        load_scenario(write_scenario(tmp_path), ["price_cap=10"])


@pytest.mark.parametrize(
    ("changes", "caution"),
    [
        ({"factors": "path,North,South\nTie,1,1"}, "No transfer between zones loads the path Tie"),
        (resources("20.1", "1500"), "Coal has costs at or above price_cap"),
        ({"shapes": "period,Town\nJul,0.5"}, "No resource has the shape Town"),
    ],
)
def test_what_is_valid_but_likely_a_mistake_gets_a_caution(tmp_path, caplog, changes, caution):
    load_scenario(write_scenario(tmp_path))
    assert not caplog.text
    load_scenario(write_scenario(tmp_path, **changes))
    assert caution in caplog.text


def test_settings_can_be_overridden_with_or_without_their_table(tmp_path):
    overrides = ["tick=0.01", "market.price_rule=fixed", "start=2027-01-01"]
    settings = load_scenario(write_scenario(tmp_path), overrides).settings
    assert (settings.market.tick, settings.market.price_rule) == (0.01, "fixed")
    assert settings.start.year == 2027


@pytest.mark.parametrize(("start", "hours"), [("2026-03-08", 23), ("2026-11-01", 25)])
def test_a_local_day_has_23_or_25_hours_when_the_clocks_change(start, hours):
    assert len(load_scenario("california", [f"start={start}", "days=1"]).settings.hours) == hours


def test_a_series_gives_dated_mw_and_nothing_exists_outside_it(tmp_path):
    scenario = load_scenario(write_scenario(tmp_path, **series(HOURS[::-1])))
    assert profile(scenario, "Town", FIRST + 22, 3) == [23, 24, 0]
    assert profile(scenario, "Coal", FIRST - 1, 2) == [0, 300]


def test_a_shape_multiplies_the_local_month_weekday_and_hour(tmp_path):
    table = "resource,type,zone,mw,shape\nTown,load,South,1000,town"
    shapes = "period,town\nJul,0.5\nMon,0.8\nh01,0.1"
    folder = write_scenario(tmp_path, resources=table, shapes=shapes, costs=None)
    scenario = load_scenario(folder, ["timezone=Europe/London"])
    assert profile(scenario, "Town", FIRST - 2, 3) == [500, 400, 40]


def test_a_scenario_can_bring_its_own_price_rule(tmp_path):
    (tmp_path / "rule.py").write_text("def dollar(surplus_mw, last_step):\n    return 1.0\n")
    toml = TOML.replace("[market]", '[market]\nprice_rule = "rule.py:dollar"')
    _, score = simulate(write_scenario(tmp_path, toml=toml))
    assert set(score.prices("North")) <= {19, 20, 21, 22}


def test_a_scenario_reads_the_same_however_its_files_were_saved(tmp_path):
    plain = load_scenario(write_scenario(tmp_path / "plain"))
    toml = 'Format = 1\nZONES = [" North", "South"]\nstart = "20/07/2026"\ndays = "1"\n'
    toml += '[Market]\nHorizon_Hours = 24.0\nmatching = "Continuous"\n'
    folder = write_scenario(tmp_path / "saved", toml=None, resources=None, costs=None)
    (folder / "scenario.toml").write_text(toml + "[simulation]\nopening_rounds = 100", "utf-16")
    rows = [line.split(",") for line in (plain.folder.path / "resources.csv").read_text().split()]
    (folder / "Resources.XLSX").write_bytes(workbook(Sheet1=rows))
    costs = "Costs\n\nResource\tUp to MW\tPrice\ngas\t100\t25,1\nGAS\t200\t35,1"
    (folder / "costs.tsv.gz").write_bytes(gzip.compress(costs.encode()))
    saved = load_scenario(folder)
    assert saved.settings == plain.settings
    assert [(x.registration, x.curve) for x in saved.resources] == [
        (x.registration, x.curve) for x in plain.resources
    ]


def test_a_table_saved_twice_is_refused(tmp_path):
    (write_scenario(tmp_path) / "costs.tsv").write_text("")
    with pytest.raises(InputError, match=r"costs\.tsv: costs\.csv is the same table"):
        load_scenario(tmp_path)


def test_a_series_in_local_time_has_25_hours_on_the_day_that_the_clocks_go_back(tmp_path):
    clock = [0, 1, 2, *range(2, 24)]
    rows = [f"25.10.2026 {hour}:00,{100 + i}" for i, hour in enumerate(clock)]
    folder = write_scenario(tmp_path, series="\n".join(["hour,Town", *rows]))
    local = ["start=2026-10-25", "timezone=Europe/Madrid"]
    for given in ([], ["repeated_hour=in-order"]):
        scenario = load_scenario(folder, [*local, *given])
        mw = scenario.by_name["Town"].profile(scenario.settings.hours.start, 25)
        assert mw.tolist() == list(range(100, 125))
