import numpy as np

from iso.dispatch.zone_criteria import concentration, costliest_year, price_groups


def groups(prices, tolerance, apart=(), idle=()):
    """Buses in a line, with one hour's prices."""
    links = [(bus, bus + 1) for bus in range(len(prices) - 1)]
    in_use = ~np.isin(range(len(prices)), idle)
    numbers = price_groups(np.array([prices], float).T, links, apart, in_use, tolerance)
    return [np.flatnonzero(numbers == number).tolist() for number in np.unique(numbers)]


def test_prices_that_drift_along_a_line_do_not_chain_into_one_zone():
    # As in Stoft's example 5B.
    assert groups([20, 21, 23, 24, 26, 27], tolerance=2.5) == [[0, 1], [2, 3], [4, 5]]


def test_like_prices_join_only_if_they_are_connected():
    assert groups([20, 40, 20], tolerance=1) == [[0], [1], [2]]


def test_the_ends_of_a_qualifying_path_part_at_any_tolerance():
    assert groups([20, 21, 25, 30], tolerance=99, apart=[(0, 3)]) == [[0, 1, 2], [3]]


def test_a_bus_with_no_resource_joins_its_closest_neighbour():
    assert groups([20, 33, 40], tolerance=1, idle=[1]) == [[0], [1, 2]]


def test_prices_that_agree_only_on_average_are_not_alike():
    prices = np.array([[10.0, 30], [30, 10]])
    assert price_groups(prices, [(0, 1)], [], np.ones(2, bool), 2).tolist() == [0, 1]


def test_a_long_record_is_judged_on_its_costliest_year_and_a_short_one_is_scaled():
    assert costliest_year(np.array([1.0, 5, 0, 7, 2]), periods_per_year=3) == 12
    assert costliest_year(np.array([1.0, 5]), periods_per_year=12) == 36


def test_concentration_is_the_sum_of_squared_percentages():
    assert concentration(np.array([96.0, 104])) == 48**2 + 52**2
    assert concentration(np.zeros(2)) is None
