"""A customer who comes alone is priced by other code than one in a batch, and must not be able to tell."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bundlewise.pricing import learners
from bundlewise.pricing.adaptive.likelihood import curves
from bundlewise.pricing.adaptive.lone import best_plan
from bundlewise.pricing.data import Role, Terms
from bundlewise.pricing.plans import price_menu
from tests.support.arrays import blueprint, customers, random_x
from tests.support.shop import CONFIDENCE, OFFER, SEAT


@st.composite
def product_terms(draw):
    reference, step = draw(st.integers(1, 50_000)), draw(st.sampled_from([1, 1, 5, 100, 7000]))
    low = draw(st.integers(0, reference))
    high = low + draw(st.sampled_from([0, 3, reference, 4 * reference]))
    cost, ending = draw(st.integers(0, 2 * reference)), draw(st.integers(0, step - 1))
    return Terms(reference, low, high, cost, step, ending, draw(st.sampled_from(Role)))


@settings(max_examples=500)
@given(st.lists(product_terms(), min_size=1, max_size=7), st.sampled_from([0.3, 1, 3]), st.integers(0, 2**32))
def test_the_plan_is_that_of_the_arrays(products, spread, seed):
    terms = np.array([products], dtype=float)
    scores = np.random.default_rng(seed).normal(0, spread, (1, 2 * len(products) + 2))
    scores[:, len(products) : -2] += 1
    expected = price_menu(curves(scores, terms[..., 0]), terms).best()
    subset, prices, add_on_profits = best_plan(scores[0].tolist(), products)
    assert subset == expected.subset[0]
    np.testing.assert_array_equal(prices, expected.prices[0])
    assert add_on_profits == pytest.approx(expected.add_on_profit[0].tolist(), rel=1e-9)


@pytest.mark.parametrize("seed", range(50))
def test_wild_draws_stay_within_the_bounds(seed):
    terms = [Terms(10**15, 10**14, 10**15, 0, 1, 0, Role.EITHER), Terms(1, 1, 9, 2, 1, 0, Role.EITHER)]
    subset, (lead, add_on), _ = best_plan(np.random.default_rng(seed).normal(0, 100, 6).tolist(), terms)
    assert 10**14 + subset <= lead <= 10**15 + 9 * subset
    assert np.isnan(add_on) if subset else 1 <= add_on <= 9


@pytest.mark.parametrize("changes", [{"ancillaries": [*OFFER["ancillaries"], SEAT]}, {"learner": CONFIDENCE}])
def test_a_ticket_gets_the_same_plan_alone_as_in_a_batch(changes):
    plan = blueprint(**changes)
    policy = learners.untrained(plan.design).policy
    people = customers(plan, random_x(plan, 1000, np.random.default_rng(0)))
    together = policy.quote([policy] * 1000, people, range(1000))
    alone = [policy.quote_one(x, plan.usual_shelf.terms, ticket) for ticket, x in enumerate(people.x.tolist())]
    subsets, prices, _ = zip(*alone, strict=True)
    np.testing.assert_array_equal(subsets, together.subset)
    np.testing.assert_array_equal(prices, together.prices)
