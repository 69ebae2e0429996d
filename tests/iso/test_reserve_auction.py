import random
from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog

from iso.reserves.auction import Limit, Need, Offer, rational_buyer, sequential
from iso.reserves.min_cost_flow import Arc, Circulation

MW = 1000
NORTH, SOUTH = frozenset("N"), frozenset("S")
# The LBNL report gives only the outcomes. These are (MW, $/MW) steps that lead to them.
TABLE_4_STACKS = [
    [(1500, 10), (1000, 20), (500, 60)],
    [(1000, 20), (500, 50)],
    [(500, 20), (500, 40), (500, 70)],
    [(500, 30), (500, 80)],
]


def payment(offers, purchase):
    return sum(kw * purchase.cents[o.need] for o, kw in zip(offers, purchase.offer_kw, strict=True))


def bought(needs, offers, offer_kw):
    pairs = list(zip(offers, offer_kw, strict=True))
    return [sum(kw for o, kw in pairs if o.need == n) for n in range(len(needs))]


def table_4():
    needs = [Need(mw * MW, quality) for quality, mw in enumerate([1500, 1000, 1000, 1000])]
    steps = [(n, *step) for n, stack in enumerate(TABLE_4_STACKS) for step in stack]
    return needs, [Offer(n, "N", mw * MW, 100 * usd) for n, mw, usd in steps]


def test_sequential_auctions_cost_what_table_4_of_the_lbnl_report_says():
    needs, offers = table_4()
    purchase = sequential(needs, offers)
    assert purchase.cents == (1000, 2000, 4000, 8000)
    assert payment(offers, purchase) == 155_000 * 100 * MW


def test_the_rational_buyer_pays_and_charges_what_tables_4_and_5_say():
    needs, offers = table_4()
    purchase = rational_buyer(needs, offers)
    assert bought(needs, offers, purchase.offer_kw) == [mw * MW for mw in (2500, 1000, 500, 500)]
    assert purchase.cents == (2000, 2000, 2000, 3000)
    assert payment(offers, purchase) == 95_000 * 100 * MW
    assert np.dot(purchase.covered_kw, purchase.cents) == 100_000 * 100 * MW


def test_sequential_auctions_pass_on_what_is_unsold_best_service_first():
    needs = [Need(9, None), Need(4, 1), Need(7, 0)]
    offers = [Offer(n, "N", 10, 100) for n in range(3)]
    assert sequential(needs, offers, [Limit((0, 1, 2), 10)]) == (
        (0, 3, 7),
        (0, 100, 100),
        (0, 3, 7),
    )


def test_a_cheaper_substitute_is_refused_if_it_would_raise_the_price_of_all_the_rest():
    offers = [Offer(0, "N", 100, 100), Offer(0, "N", 10, 200), Offer(1, "N", 10, 900)]
    assert rational_buyer([Need(100, 0), Need(10, 1)], offers).offer_kw == (100, 0, 10)


def test_a_market_that_buys_nothing_has_the_lowest_price_of_those_that_cover_it():
    needs = [Need(0, 0), Need(0, 1), Need(8, 2), Need(5, None)]
    offers = [Offer(0, "N", 4, 300), Offer(1, "N", 4, 500), Offer(2, "N", 8, 900)]
    assert rational_buyer(needs, offers) == ((4, 4, 0), (300, 500, 300, 0), (0, 0, 8, 0))


def test_a_market_that_buys_only_for_others_keeps_its_own_price():
    needs = [Need(0, 0), Need(5, 1, NORTH), Need(5, 2, SOUTH)]
    offers = [Offer(0, "N", 5, 100), Offer(1, "S", 5, 700)]
    assert rational_buyer(needs, offers) == ((5, 5), (100, 700, 700), (0, 5, 5))


@pytest.mark.parametrize("whole", [int, np.int64])
def test_one_kw_in_ten_million_sets_the_price(whole):
    kw = whole(10**7)
    offers = [Offer(0, "N", kw - 1, 1), Offer(0, "N", kw, whole(99_999)), Offer(1, "N", 1, 0)]
    purchase = rational_buyer([Need(kw, 0), Need(1, 1)], offers)
    assert purchase == ((10**7 - 1, 1, 1), (99_999, 0), (10**7, 1))


@pytest.mark.parametrize("auction", [sequential, rational_buyer])
def test_no_need_or_no_offer_buys_nothing(auction):
    assert auction([Need(0, 0)], [Offer(0, "N", 5, 100)]) == ((0,), (0,), (0,))
    assert auction([Need(5, 0)], []) == ((), (0,), (0,))


def test_limits_that_cross_are_refused():
    with pytest.raises(ValueError, match="neither holds the other"):
        rational_buyer(
            [Need(5, 0)], [Offer(0, "N", 5, 1)] * 3, [Limit((0, 1), 1), Limit((1, 2), 1)]
        )


def small_case(rng):
    needs = [
        Need(rng.randint(0, 3), quality, rng.choice([None, None, NORTH, SOUTH]))
        for quality in rng.sample([0, 1, 1, 2, 3, None], rng.randint(2, 4))
    ]
    offers, limits = [], []
    for _ in range(rng.randint(2, 3)):
        zone, first = rng.choice("NS"), len(offers)
        for _ in range(rng.randint(1, 3)):
            cents = rng.choice([0, 1, 2, 3, 5, 8])
            offers.append(
                Offer(rng.randrange(len(needs)), zone, rng.choice([0, 1, 1, 2, 2]), cents)
            )
        own = tuple(range(first, len(offers)))
        limits += [Limit(some, rng.randint(0, 4)) for some in (own[:2], own) if rng.random() < 0.7]
    return needs, offers, limits


def ways_to_cover(needs, offer):
    """Every list of needs that an offer's kW could go to."""
    quality = needs[offer.need].quality
    reach = [
        n
        for n, need in enumerate(needs)
        if n == offer.need
        or (
            None not in (quality, need.quality)
            and quality < need.quality
            and offer.zone in (need.zones or "NS")
        )
    ]
    return {tuple(sorted(way)) for kw in range(offer.kw + 1) for way in product(reach, repeat=kw)}


def allocations(needs, offers, limits):
    """Each feasible (kW by offer, kW covered by need, kW substituted)."""
    found = {((), (0,) * len(needs), 0)}
    for offer in offers:
        found = {
            ((*offer_kw, len(way)), covered, substituted + len(way) - way.count(offer.need))
            for way in ways_to_cover(needs, offer)
            for offer_kw, before, substituted in found
            for covered in [tuple(kw + way.count(n) for n, kw in enumerate(before))]
            if all(kw <= need.kw for kw, need in zip(covered, needs, strict=True))
        }
    return [a for a in found if all(sum(a[0][i] for i in some) <= kw for some, kw in limits)]


def aims(needs, offers, offer_kw, covered_kw, substituted_kw):
    by_quality = [
        -sum(kw for kw, need in zip(covered_kw, needs, strict=True) if need.quality == quality)
        for quality in (0, 1, 2, 3, None)
    ]
    taken = [(offer, kw) for offer, kw in zip(offers, offer_kw, strict=True) if kw]
    paid = sum(kw * max(o.cents for o, _ in taken if o.need == offer.need) for offer, kw in taken)
    return -sum(covered_kw), by_quality, paid, substituted_kw


def test_the_rational_buyer_finds_the_best_of_all_allocations():
    rng, shortages, substitutions = random.Random(1), 0, 0
    for _ in range(600):
        needs, offers, _ = case = small_case(rng)
        purchase = rational_buyer(*case)
        scores = {a: aims(needs, offers, *a) for a in allocations(*case)}
        own = min(s for a, s in scores.items() if a[:2] == (purchase.offer_kw, purchase.covered_kw))
        assert own == min(scores.values()), case
        assert own[2] == payment(offers, purchase)
        # No allocation that is as good takes cheaper offers for the same purchase in each market.
        cents, total_kw = [o.cents for o in offers], bought(needs, offers, purchase.offer_kw)
        assert np.dot(cents, purchase.offer_kw) == min(
            np.dot(cents, a[0])
            for a, score in scores.items()
            if (score, a[1], bought(needs, offers, a[0])) == (own, purchase.covered_kw, total_kw)
        )
        shortages += -own[0] < sum(need.kw for need in needs)
        substitutions += own[3] > 0
    assert 100 < shortages < 550
    assert substitutions > 100


def test_at_full_size_the_rational_buyer_keeps_every_limit_and_pays_no_more():
    rng = random.Random(2)
    needs = [Need(rng.randint(200, 600) * MW, quality) for quality in (0, 1, 2, 3, None)]
    offers, limits = [], []
    for first in range(0, 500, 5):
        kw = rng.randint(10 * MW, 60 * MW)
        offers += [Offer(n, "N", kw, 300 * rng.randint(1, 9)) for n in range(5)]
        limits += [Limit(tuple(range(first, first + k)), kw * k // 4) for k in (3, 4)]
    purchase = rational_buyer(needs, offers, limits)
    assert purchase.covered_kw == tuple(need.kw for need in needs)
    assert sum(purchase.offer_kw) == sum(purchase.covered_kw)
    assert all(0 <= kw <= offer.kw for kw, offer in zip(purchase.offer_kw, offers, strict=True))
    assert all(sum(purchase.offer_kw[i] for i in some) <= kw for some, kw in limits)
    assert payment(offers, purchase) <= payment(offers, sequential(needs, offers, limits))


def test_flows_cost_what_a_linear_programme_finds_as_the_costs_change():
    rng = random.Random(3)
    for _ in range(10):
        arcs = [Arc(node, rng.randrange(node), rng.randint(1, 5)) for node in range(1, 15)]
        arcs += [Arc(*rng.sample(range(15), 2), rng.randint(1, 5)) for _ in range(50)]
        tails, heads, capacities = np.array(arcs).T
        balance = (np.eye(15)[heads] - np.eye(15)[tails]).T
        circulation = Circulation(15, arcs)
        for _ in range(4):
            costs = [rng.randint(-4, 4) for _ in arcs]
            flows = circulation.cheapest(costs)
            best = linprog(costs, A_eq=balance, b_eq=[0] * 15, bounds=[(0, c) for c in capacities])
            assert np.dot(costs, flows) == round(best.fun)
            assert not (balance @ flows).any()
