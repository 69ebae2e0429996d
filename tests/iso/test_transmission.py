import numpy as np

from iso.grid import PPM, delivery_cents, feasible_kw
from iso.schedule import FinalSchedule, Injection, Reference, overload_mw
from tests.support.pit import FIRST, LINE, TRIANGLE


def feasible(headroom_kw, factors, wanted_kw):
    headroom = np.array(headroom_kw)[:, None] * PPM
    return feasible_kw(headroom, (np.array(factors) * PPM).astype(int), np.array([wanted_kw]))[0]


def test_the_proposals_transmission_price_is_3_2_mills():
    path_cents = np.array([[200], [0], [600], [0], [0], [0]])
    delivery = delivery_cents(TRIANGLE.directed_factors_ppm(), path_cents)[:, 0]
    assert delivery[1] - delivery[0] == 320


def test_a_price_on_the_reverse_direction_makes_the_forward_price_negative():
    assert delivery_cents(LINE.directed_factors_ppm(), np.array([[0], [500]]))[1, 0] == -500


def test_the_tightest_path_sets_what_is_feasible():
    assert feasible([100, 30], [0.5, 0.25], 1000) == 120


def test_what_is_feasible_is_rounded_down():
    assert feasible([1], [0.75], 1000) == 1


def test_an_overloaded_path_takes_only_what_relieves_it():
    assert feasible([-10, 210], [1, -1], 50) == 0
    assert feasible([-10, 210], [-1, 1], 50) == 50


def test_overload_is_measured_in_either_direction():
    def overload(kw):
        injections = (Injection("x", "A", kw), Injection("y", "B", -kw))
        return overload_mw(FinalSchedule(FIRST, LINE, Reference(FIRST), {}, injections, ()))

    assert [overload(100_000), overload(100_001), overload(-130_000)] == [0, 0.001, 30]
