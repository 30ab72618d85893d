import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bundlewise.pricing.adaptive.model import curves
from bundlewise.pricing.data import ENDING, HIGH, LOW, STEP, Role
from bundlewise.pricing.demand import Curves
from bundlewise.pricing.laws import LAWS
from bundlewise.pricing.plans import expected_profit, price_menu
from bundlewise.research import Noise, focal_price, g, optimal_revenue, unbundled_revenue

INDEPENDENT = {"normal": stats.norm(), "logistic": stats.logistic(), "uniform": stats.uniform(-1, 2)}


@pytest.mark.parametrize(
    ("v_f", "v_a", "expected"),
    [
        (150, 10, (18.4408, 115.9767, 89.4264, 125.6703, 90.6413)),
        (150, 50, (39.7601, 109.9996, 105.5123, 154.6502, 120.7509)),
    ],
)
def test_worked_prices(v_f, v_a, expected):
    focal, ancillary, bundle = Noise("normal", 55), Noise("normal", 20), Noise("normal", np.hypot(55, 20))
    found = (
        g(v_a, ancillary),
        focal_price(v_f, optimal_revenue(v_a, ancillary), focal),
        unbundled_revenue(v_f, v_a, focal, ancillary),
        g(v_f + v_a, bundle),
        optimal_revenue(v_f + v_a, bundle),
    )
    assert found == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("v", [-0.9, 0, 0.5, 2, 2.9, 12])
def test_g_against_brute_force(law, v):
    prices = np.linspace(0, 15, 150_001)
    assert g(v, Noise(law, 1)) == pytest.approx(prices[np.argmax(prices * INDEPENDENT[law].sf(prices - v))], abs=2e-4)


@pytest.mark.parametrize(("law", "low", "high"), [("normal", -50, 50), ("logistic", -20, 50), ("uniform", -1, 3)])
def test_g_rises_more_slowly_than_the_valuation(law, low, high):
    v = np.linspace(low, high, 2001)
    slopes = np.diff(g(v, Noise(law, 1))) / np.diff(v)
    assert ((slopes > 0) & (slopes < 1)).all()


@pytest.mark.parametrize("law", ["normal", "logistic"])
def test_g_meets_its_first_order_condition_far_into_the_tails(law):
    v = np.concatenate([-np.geomspace(1e6, 1e-3, 60), np.geomspace(1e-3, 1e6, 60)])
    price = g(v, Noise(law, 1))
    assert price * LAWS[law].hazard(price - v) == pytest.approx(1, rel=1e-6)
    assert np.isfinite(optimal_revenue([-1e15, 1e15], Noise(law, 1))).all()


@pytest.mark.parametrize("name", LAWS)
def test_derivatives_of_the_log_survival(name):
    law, z, h = LAWS[name], np.linspace(-0.9, 0.9, 7) * (1 if name == "uniform" else 6), 1e-6
    assert law.log_survival(z) == pytest.approx(INDEPENDENT[name].logsf(z))
    assert law.hazard(z) == pytest.approx((law.log_survival(z - h) - law.log_survival(z + h)) / (2 * h), rel=1e-5)
    assert law.curvature(z) == pytest.approx((law.hazard(z + h) - law.hazard(z - h)) / (2 * h), rel=1e-5)


@given(
    law=st.sampled_from(list(LAWS)),
    centre=st.floats(-500, 2000),
    scale=st.floats(1, 500),
    cost=st.integers(-200, 900),
    low=st.integers(0, 500),
    width=st.integers(0, 800),
    step=st.integers(1, 120),
    ending=st.integers(0, 119),
)
def test_best_price_is_the_best_allowed_one(law, centre, scale, cost, low, width, step, ending):
    high, ending = low + width, ending % step
    curve = Curves(LAWS[law], np.array([[centre]]), np.array([[scale]]))
    price, profit = (each.item() for each in curve.best_price(cost, low, high, step, ending))
    assert low <= price <= high
    if allowed := [p for p in range(low, high + 1) if p % step == ending]:
        assert price in allowed
        profits = (np.array(allowed) - cost) * INDEPENDENT[law].sf((np.array(allowed) - centre) / scale)
        assert profit == pytest.approx(profits.max(), abs=1e-9)


def random_demand(seed, attention):
    """For one customer, and products that list at 100, 30 and 30."""
    random = np.random.default_rng(seed)
    scores = np.append(random.normal([0, 0, 0, 1, 1, 1, 0, 0, 0], [1] * 3 + [0.3] * 6), attention)
    return curves(scores[None], random.normal(0, 0.2, (1, 7)), np.array([[100.0, 30, 30]]))


def best_and_brute_force(demand, terms, subsets):
    """The profit of the plan that is chosen, and the highest of any allowed plan."""
    array = np.array([terms], dtype=float)

    def profits(subset, prices):
        leads = demand.shoppers * demand.leads_beside(prices[:, 1:]).probability(prices[:, :1])[:, subset, None]
        chances = np.hstack([leads, demand.add_ons.probability(prices[:, 1:])])
        return expected_profit(chances, np.full(len(prices), subset), prices, array.repeat(len(prices), axis=0))

    def every_plan(subset):
        parts = [terms[0], *(each for i, each in enumerate(terms[1:]) if subset >> i & 1)]
        low, high = sum(each[LOW] for each in parts), sum(each[HIGH] for each in parts)
        leads = [p for p in range(low, high + 1) if p % terms[0][STEP] == terms[0][ENDING]]
        add_ons = (
            [np.nan] if subset >> i & 1 else range(t[LOW], t[HIGH] + 1, t[STEP]) for i, t in enumerate(terms[1:])
        )
        return np.array(list(itertools.product(leads, *add_ons)), dtype=float)

    best = price_menu(demand, array).best()
    return profits(best.subset[0], best.prices).item(), max(profits(s, every_plan(s)).max() for s in subsets)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("after_tax", [1, 0.7])
def test_best_plan_against_brute_force(seed, after_tax):
    terms = [
        (100, 40, 200, 20, 10, 9, Role.EITHER, 1, 1),
        *((30, 5, 60, c, 5, 0, Role.EITHER, 1, after_tax) for c in (0, 12)),
    ]
    chosen, highest = best_and_brute_force(random_demand(seed, attention=0), terms, range(4))
    assert chosen == pytest.approx(highest)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("attention", [0.1, 0.5, 1])
@pytest.mark.parametrize("fares", [(40, 200), (60, 60), (150, 150)], ids=["free", "pinned low", "pinned high"])
def test_prices_for_attentive_shoppers_are_within_a_percent_of_brute_force(seed, attention, fares):
    terms = [(100, *fares, 20, 2, 0, Role.ADD_ON, 1, 1), *((30, 5, 60, c, 1, 0, Role.ADD_ON, 1, 1) for c in (0, 12))]
    chosen, highest = best_and_brute_force(random_demand(seed, attention), terms, [0])
    assert 0.99 * highest <= chosen <= highest * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(50))
def test_wild_draws_stay_within_the_bounds(seed):
    terms = np.array(
        [[(10**15, 10**14, 10**15, 0, 1, 0, Role.EITHER, 1, 1), (1, 1, 9, 2, 1, 0, Role.EITHER, 1, 1)]], float
    )
    demand = curves(np.random.default_rng(seed).normal(0, 100, (1, 8)), np.zeros((1, 5)), terms[..., 0])
    ((subset, (lead, add_on), _),) = price_menu(demand, terms).best().rows()
    assert 10**14 + subset <= lead <= 10**15 + 9 * subset
    assert np.isnan(add_on) if subset else 1 <= add_on <= 9
