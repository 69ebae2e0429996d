import numpy as np
import pytest
from scipy.optimize import linprog

from iso.network.redundancy import can_bind


def worst_excess(row, others, factors, upper, lower, islands):
    """By brute force: how far `row` can be broken while the `others` hold."""
    in_island = np.equal.outer(np.unique(islands), islands)
    pushes = [
        linprog(
            -sign * factors[row],
            A_ub=np.vstack([factors[others], -factors[others]]),
            b_ub=np.append(upper[others], lower[others]),
            A_eq=in_island,
            b_eq=np.zeros(len(in_island)),
            bounds=(-1e6, 1e6),
        )
        for sign in (1, -1)
    ]
    return max(-pushes[0].fun - upper[row], -pushes[1].fun - lower[row])


def random_limits(seed):
    """Like limits after outages: small changes to a few rows, with copies, mirrors and zeros."""
    random = np.random.default_rng(seed)
    zones, count = random.integers(2, 8), 24
    base = random.normal(size=(6, zones))
    factors = base[random.integers(6, size=count)]
    factors += random.choice([0, 0.01, 0.3], (count, 1)) * base[random.integers(6, size=count)]
    factors *= random.choice([-1, 1], (count, 1))
    upper, lower = random.choice([0, 100, 120, 500.0], (2, count), p=[0.04, 0.5, 0.26, 0.2])
    return factors, upper, lower, random.integers(1 + seed % 2, size=zones)


@pytest.mark.parametrize("seed", range(12))
def test_the_rows_returned_imply_the_rest_and_none_is_spare(seed):
    limits = random_limits(seed)
    needed = can_bind(*limits)
    for row, is_needed in enumerate(needed):
        others = needed & (np.arange(len(needed)) != row)
        excess = worst_excess(row, others, *limits)
        assert excess > 1e-7 if is_needed else excess <= 0.001


def test_the_first_of_equal_rows_is_returned():
    factors = np.array([[1.0, 0], [1, 0], [3, 2], [0, 1], [2, 0]])
    limit = np.array([200.0, 100, 100, 100, 200])
    assert can_bind(factors, limit, limit).tolist() == [False, True, False, False, False]


def test_each_direction_may_need_its_own_row():
    needed = can_bind(np.array([[1.0, 0]] * 3), np.array([5.0, 9, 7]), np.array([9.0, 0, 7]))
    assert needed.tolist() == [True, True, False]


def test_kept_rows_stay_and_imply_others():
    limit = np.array([np.inf, 300, 100, 100])
    needed = can_bind(np.array([[1.0, 0]] * 4), limit, limit, kept=3)
    assert needed.tolist() == [True, True, True, False]


def test_nothing_binds_between_islands():
    limit = np.array([1.0, 1.0])
    assert can_bind(np.eye(2), limit, limit, [0, 1], kept=1).tolist() == [True, False]


def test_a_limit_beyond_any_export_cannot_bind():
    limit = np.array([100.0])
    assert not can_bind(np.array([[1e-5, 0]]), limit, limit).any()
