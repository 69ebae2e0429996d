"""A little of each trial. Run as modules, they go on for much longer."""

import pytest

from exchange.journal.receipts import Receipts
from tests.trials import failover, faults, games, kills, malformed, mutations
from tests.trials.copies import Copy


async def test_kills_lose_no_acknowledged_bid_and_repeat_no_fill(tmp_path):
    found = await kills.run(tmp_path, 3, seed=1)
    assert min(found["bids"], found["fills"]) > 100


@pytest.mark.parametrize("seed", [0, 1, 2, 185])
def test_faults_keep_every_invariant(seed):
    _, counts = faults.run(seed)
    assert min(counts[x] for x in ("disconnects", "repeats", "fills")) > 0


def test_a_seed_gives_the_same_faults_again():
    state_hash, counts = faults.run(5)
    assert (faults.run(5), counts["restarts"] > 0) == ((state_hash, counts), True)


def test_the_trial_catches_a_server_that_forgets_ids(monkeypatch):
    monkeypatch.setattr(Receipts, "content", lambda *x: None)
    with pytest.raises(AssertionError, match="carried out twice"):
        faults.run(0)


async def test_malformed_messages_change_nothing(tmp_path):
    assert sum((await malformed.try_messages(tmp_path, 3000, seed=1)).values()) == 3000


def test_malformed_case_files_cause_no_crash(tmp_path):
    assert malformed.try_cases(tmp_path, 15, 1, lambda rng, text: text) == {"read": 15}
    (damaged := tmp_path / "damaged").mkdir()
    assert malformed.try_cases(damaged, 60, seed=1).keys() == {"read", "refused"}


@pytest.mark.long
async def test_a_cluster_loses_nothing_with_a_gateway_a_leader_or_a_node(nats_server, tmp_path):
    counts, _ = await failover.run(tmp_path, 1, seed=1)
    assert (min(counts["bids"], counts["fills"]) > 100, counts["takeovers"] >= 2) == (True, True)


def test_no_strategy_takes_more_than_the_bounds_allow():
    assert list(games.search(range(200))) == []


@pytest.mark.parametrize(
    "rules",
    [
        {"edition": 1},
        {"counterflow_share": None},
        {"counterflow_share": 0.5},
        {"index_prices": False},
        {"buy_back_price": 5000.0},
    ],
    ids=str,
)
def test_the_search_finds_a_game_once_a_rule_is_lifted(rules):
    assert next(games.search(range(3000), **rules))[1] > 0


def test_each_change_to_a_rule_fits_one_file(tmp_path):
    copy = Copy(tmp_path)
    found = {rule: len(mutations.places(copy, old)) for rule, (old, _) in mutations.CHANGES.items()}
    assert {rule: count for rule, count in found.items() if count != 1} == {}


@pytest.mark.long
def test_a_kept_market_notices_a_change_to_the_joint_bids_fee(tmp_path):
    assert "release-1/" in mutations.caught_by(Copy(tmp_path), "joint bids' fee")
