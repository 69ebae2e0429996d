import numpy as np
import pytest

from iso.network.schedule_losses import net_flow_allocation, shift_traded_load
from replay.io.errors import InputError
from tests.support.studies import EXAMPLES, case_and_expected, column, study, written

LINE = EXAMPLES / "losses" / "line.m"
HEADER = "coordinator,bus,generation_mw,load_mw,hour\n"


def losses(tmp_path, schedules, trades=None, case=LINE):
    (tmp_path / "schedules.csv").write_text(HEADER + schedules, "utf-8")
    (tmp_path / "trades.csv").write_text(f"seller,buyer,mw,hour\n{trades or ''}", "utf-8")
    files = "--schedules", tmp_path / "schedules.csv", "--trades", tmp_path / "trades.csv"
    return study("losses", case, *files, "--out", tmp_path / "out")


def test_net_flow_reproduces_table_3_1_of_the_isos_report():
    [shares] = net_flow_allocation(np.array([[10.0, -2, 20, 20, -2, -1]]), np.array([10.0]))
    assert shares.round(3).tolist() == [2.222, -0.444, 4.444, 4.444, -0.444, -0.222]


def test_flows_that_cancel_share_the_loss_by_size():
    [shares] = net_flow_allocation(np.array([[30.0, -20, -10]]), np.array([6.0]))
    assert shares.tolist() == [3, 2, 1]


def test_traded_load_passes_through_a_marketer_and_stays_at_its_buses():
    load_mw = np.array([[0, 0], [0, 0], [60.0, 20]])
    sold_mw = np.array([[0, 40.0, 0], [0, 0, 40], [0, 0, 0]])
    assert shift_traded_load(load_mw, sold_mw).tolist() == [[30, 10], [0, 0], [30, 10]]


def test_trades_in_a_circle_move_no_load():
    sold_mw = np.array([[0, 1e6, 0], [0, 0, 1e6], [1e6 + 0.125, 0, 0]])
    assert shift_traded_load(np.array([[1.0], [0], [0]]), sold_mw).ravel().tolist() == [
        0.875,
        0,
        0.125,
    ]


def test_each_schedule_carries_its_own_flows_losses():
    files = [f"--{name}={EXAMPLES / 'losses' / name}.csv" for name in ("schedules", "trades")]
    result = study("losses", LINE, *files, "--price", 50)
    # The branches carry 100 and 110 MW, and so lose about 1% and 1.1% of each MW sent along them.
    # Reactive power, and carrying the losses themselves, add a few percent to that.
    by_hand = {"Far": 1.2 + 1.43, "Local": 0, "Counter": -0.2 - 0.22, "Retailer": 0}
    coordinators = result["coordinators"]
    assert column(coordinators, "coordinator", "schedule_mwh") == pytest.approx(by_hand, rel=0.04)
    far = [row["schedule_pct"] for row in result["generators"] if row["coordinator"] == "Far"]
    assert far == pytest.approx([2.1, 1.1], rel=0.04)
    # System-wide, the load centre is 10%, 25% and 65% at the three buses.
    local = 1.1 * 0.65 - 1.0 * 0.1
    assert coordinators[1]["system_pct"] == pytest.approx(local, rel=0.04)
    assert coordinators[1]["system_usd"] == pytest.approx(50 * 50 * local / 100, rel=0.04)


def test_hours_add_up_and_a_trade_may_be_for_one_of_them(tmp_path):
    first, second = "2026-07-20T00:00Z", "2026-07-20T01:00Z"
    schedules = f"A,1,100,,{first}\nB,2,,100,{first}\nA,1,50,,{second}\nA,2,,50,{second}"
    result = losses(tmp_path, schedules, f"A,B,100,{first}")
    assert (result["hours"], result["losses_mwh"]) == (2, pytest.approx(1.25, rel=0.04))
    multipliers = [
        float(row["schedule_multiplier"]) for row in written(tmp_path / "out" / "multipliers.csv")
    ]
    assert multipliers == pytest.approx([0.99, 0.995], abs=5e-4)


def test_a_coordinator_is_the_same_however_its_name_is_composed(tmp_path):
    result = losses(tmp_path, "\u00c9lan,1,9,,\nB,2,,9,", "e\u0301lan,B,9,")
    assert len(result["coordinators"]) == 2


def test_it_says_when_the_ac_power_flow_fails(tmp_path):
    result = losses(tmp_path, "A,1,2000,,\nA,2,,2000,")
    assert (result["dc_hours"], result["losses_mwh"]) == (1, 0.01 * 2000**2 / 100)
    assert "did not converge" in result["notes"][-1]


@pytest.mark.parametrize(
    ("schedules", "trades", "cause"),
    [
        ("A,1,9,9,\nB,1,5,,\nB,2,,4,", "", "line 3, column coordinator: B is not balanced: 5 MW"),
        ("A,1,9,,\nB,2,,9,", "A,Typo,9,", "trades.csv, line 2, column buyer: Typo is not balanced"),
        ("A,7,9,9,", "", "line 2, column bus: the case has no bus 7"),
        ("A,1,9,9,2026-07-20T00:00Z\nA,2,9,9,", "", "line 3, column hour: is empty"),
        ("A,1,9,9,", "A,B,1,2026-07-20T00:00Z", "column hour: no schedule is for"),
        ("A,1,9,9,", "A,a,1,", "column buyer: is the seller too"),
        ("", "", "has no schedules"),
    ],
)
def test_faulty_schedules_name_the_place(tmp_path, schedules, trades, cause):
    with pytest.raises(InputError, match=cause):
        losses(tmp_path, schedules, trades)


def test_a_schedule_cannot_cross_between_islands(tmp_path):
    head, _, tail = LINE.read_text().rpartition("1;")
    (tmp_path / "parted.m").write_text(f"{head}0;{tail}")
    with pytest.raises(InputError, match="A is not balanced in bus 1's island"):
        losses(tmp_path, "A,1,9,,\nA,3,,9,", case=tmp_path / "parted.m")


@pytest.mark.parametrize("name", ["RTS_GMLC", "case300", "pglib_opf_case240_pserc"])
def test_both_methods_allocate_all_the_losses(data, name):
    result = study("losses", case_and_expected(data, name)[0])
    for table in ("coordinators", "generators"):
        for key in ("system_mwh", "schedule_mwh"):
            assert sum(row[key] for row in result[table]) == pytest.approx(result["losses_mwh"])


def test_system_wide_rates_are_pypowers_marginal_rates_scaled(data):
    file, expected = case_and_expected(data, "RTS_GMLC")
    result = study("losses", file)
    assert result["losses_mwh"] == pytest.approx(153.97, abs=0.01)
    percent = column(result["generators"], "bus", "system_pct")
    rates = expected["ac_power_flow"]["marginal_loss_rates"]
    scales = [
        percent[str(r["bus"])] / 100 / r["mlr_derivative"]
        for r in rates
        if str(r["bus"]) in percent
    ]
    assert len(scales) > 2
    assert scales == pytest.approx([scales[0]] * len(scales), rel=0.005)
