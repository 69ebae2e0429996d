"""The unit of the California ISO's filing ER11-3149: a 100 MW minimum that costs $10,000, and a
schedule of 400 MW at $35."""

from fractions import Fraction

import pytest

from iso.make_whole import CommittedHour, make_whole

GAMED = CommittedHour(
    100, 400, Fraction(-300), Fraction(100), 10_000, 3_500, -9_000, 10_500, -12_000, -10_500
)


@pytest.mark.parametrize(("rule", "paid"), [("original", 8_500), ("amended", 0)])
def test_being_dispatched_down_to_the_minimum_pays_only_under_the_original_rule(rule, paid):
    assert make_whole(GAMED, rule) == paid


def test_a_unit_that_is_dispatched_up_counts_only_the_revenue_that_it_delivered():
    unit = GAMED._replace(instructed_kw=Fraction(50), metered_kw=Fraction(250), upper_cost=0)
    assert make_whole(unit, "amended") == 10_000 - 3_500 - 10_500 // 2
