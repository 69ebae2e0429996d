import pytest

from exchange.core.base.commands import ISO
from exchange.protocol.messages import Accepted, Scheduled
from exchange.protocol.requests import Bid, Energy, Schedule
from iso.grid import Grid, Path
from iso.schedule import Injection
from tests.support.pit import LINE, Pit, hour


def schedule(supply, load, name="s", **more):
    return Schedule(name, hour(0), supply, load, **more)


def trade(side, other, mw=30, kind="market"):
    return Bid("t", (Energy(side, "A"),), hour(0), mw, kind=kind, counterparty=other)


def test_a_balanced_schedule_pays_for_its_net_transmission_and_goes_to_the_iso():
    pit = Pit(LINE)
    for name, mw, kind, zone in (
        ("G", 100, "generator", "A"),
        ("L", 40, "load", "A"),
        ("M", 60, "load", "B"),
    ):
        pit.register(name, mw, kind, zone, "sc")
    pit.post_path_price(4)
    pit.submit("sc", schedule({"A": [100]}, {"A": [40], "B": [60]}))
    pit.close()
    [receipt] = pit.received("sc", Scheduled)
    assert (receipt.cash_usd, receipt.done) == (-60 * 4.01, True)
    [closed] = [message for to, message in pit.events if to == ISO]
    assert closed.injections == (
        Injection("sc", "A", 60_000, 40_000),
        Injection("sc", "B", -60_000, 60_000),
    )


def test_a_schedule_is_tested_whole_so_its_own_counterflow_makes_room():
    """Alone, 110 MW from A to B would put 77 MW on the 70 MW path between them. Sending 20 MW
    from C to D at the same time takes 10 MW off it."""
    grid = Grid(tuple("ABCD"), (Path("AB", 70_000, 70_000, (700_000, 0, 0, 500_000)),))
    pit = Pit(grid)
    pit.submit("sc", schedule({"A": [110]}, {"B": [110]}, all_or_none=True))
    pit.rounds()
    assert (pit.endings("sc"), pit.series("path_price", "AB")) == (["rejected"], 0)
    pit.submit("sc", schedule({"A": [110], "C": [20]}, {"B": [110], "D": [20]}, all_or_none=True))
    pit.rounds()
    assert pit.series("path_flow_mw", "AB") == 67


def test_a_schedule_that_does_not_fit_is_scaled_down_and_raises_the_price():
    pit = Pit(LINE)
    pit.submit("sc", schedule({"A": [300, 90]}, {"A": [100, 0], "B": [200, 90]}))
    pit.rounds()
    [receipt] = pit.received("sc", Scheduled)
    assert receipt.supply_mw == {"A": [150, 90], "B": [0, 0]}
    assert receipt.load_mw == {"A": [50, 0], "B": [100, 90]}
    assert (pit.endings("sc"), list(pit.view.series("path_price", "AB")[:2])) == (
        ["rejected"],
        [0.25, 0],
    )


def test_schedules_and_bids_share_one_queue_for_a_path():
    pit = Pit(LINE)
    pit.transmit("first", "A", "B", 30)
    pit.submit("sc", schedule({"A": [50]}, {"B": [50]}))
    pit.transmit("last", "A", "B", 50)
    pit.rounds()
    assert [pit.position(who, "B") for who in ("first", "sc", "last")] == [30, 50, 20]


def test_a_schedule_is_not_charged_more_than_its_price():
    pit = Pit(LINE)
    pit.post_path_price(4)
    pit.submit("sc", schedule({"A": [50, 50]}, {"A": [0, 25], "B": [50, 25]}, price=2))
    pit.rounds()
    assert pit.position("sc", "B", 2) == [0, 25]


def test_negative_quantities_take_a_schedule_back():
    pit = Pit(LINE)
    pit.submit("sc", schedule({"A": [50]}, {"B": [50]}))
    pit.rounds()
    assert pit.submit("sc", schedule({"A": [-51]}, {"B": [-51]})).field == "load_mw.B"
    for name in ("once", "twice"):
        pit.submit("sc", schedule({"A": [-30]}, {"B": [-30]}, name))
    pit.rounds()
    assert (pit.series("path_flow_mw", "AB"), pit.endings("sc")) == (20, ["rejected"])


def test_a_schedule_can_be_withdrawn_within_its_round():
    pit = Pit(LINE)
    pit.submit("sc", schedule({"A": [50]}, {"B": [50]}))
    pit.withdraw("sc", "s")
    pit.rounds()
    assert (pit.endings("sc"), pit.series("path_flow_mw", "AB")) == (["withdrawn"], 0)


@pytest.mark.parametrize(
    ("supply", "load", "code", "words"),
    [
        ({"A": [5, 6]}, {"B": [5, 5]}, "unbalanced", "is 1 MW at 2026-07-20T19:00:00Z"),
        ({"A": [5]}, {"C": [5]}, "unbalanced", "islands exchange power"),
        ({"A": [5]}, {"X": [5]}, "unknown_zone", "no zone 'X'"),
        ({"A": [float("nan")]}, {"B": [5]}, "invalid_quantity", "not nan"),
        ({}, {}, "invalid_quantity", "must differ from zero"),
        ({"A": [1] * 169}, {"A": [1]}, "hour_not_open", "not open yet"),
    ],
)
def test_a_faulty_schedule_is_refused(supply, load, code, words):
    pit = Pit(Grid(("A", "B", "C"), (), (0, 0, 2)))
    before = pit.market.state_hash()
    error = pit.submit("sc", schedule(supply, load))
    assert (error.code, pit.market.state_hash()) == (code, before)
    assert words in error.message


def test_a_trade_between_coordinators_needs_both_to_name_the_same_terms():
    pit = Pit()
    assert pit.submit("ann", trade("sell", "bob")) == Accepted("t")
    pit.submit("cy", trade("buy", "ann"))
    pit.submit("bob", trade("buy", "ann", mw=29))
    pit.buy("di", 30)
    assert pit.fills("ann") == []
    pit.withdraw("bob", "t")
    pit.submit("bob", trade("buy", "ann"))
    assert [pit.position(who) for who in ("ann", "bob", "cy", "di")] == [-30, 30, 0, 0]
    assert pit.account("ann").cash_usd == 0


def test_an_unanswered_trade_moves_no_price_and_ends_with_its_first_hour():
    pit = Pit()
    pit.submit("ann", trade("sell", "bob", [5, 5]))
    assert set(pit.price_path(5)) == {30}
    assert pit.account("ann").open_bids[0].counterparty == "bob"
    pit.close()
    assert pit.endings("ann") == ["closed"]


def test_a_trade_needs_another_participant_and_no_price():
    pit = Pit()
    assert pit.submit("ann", trade("sell", "ann")).code == "invalid_counterparty"
    assert pit.submit("ann", trade("sell", "@exchange")).code == "invalid_counterparty"
    assert pit.submit("ann", trade("sell", "bob", kind="posted")).field == "kind"
