import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bundlewise.pricing.adaptive.likelihood import curves
from bundlewise.pricing.data import Role, Terms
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


@pytest.mark.parametrize("seed", range(8))
def test_best_plan_against_brute_force(seed):
    random = np.random.default_rng(seed)
    terms = [Terms(100, 40, 200, 20, 10, 9, Role.EITHER), *(Terms(30, 5, 60, c, 5, 0, Role.EITHER) for c in (0, 12))]
    demand = curves(random.normal([0, 0, 0, 1, 1, 1, 0, 0], [1] * 3 + [0.3] * 5, (1, 8)), np.array([[100.0, 30, 30]]))
    costs = np.array([[20.0, 0, 12]])

    def profit(subset, prices):
        subset, prices = np.array([subset]), np.array([prices], dtype=float)
        return expected_profit(demand.probabilities(subset, prices), subset, prices, costs).item()

    every_plan = [
        (subset, prices)
        for subset in range(4)
        for prices in itertools.product(
            [p for p in range(9, 400, 10) if 40 + 5 * subset.bit_count() <= p <= 200 + 60 * subset.bit_count()],
            *([np.nan] if subset >> i & 1 else range(5, 61, 5) for i in range(2)),
        )
    ]
    best = price_menu(demand, np.array([terms], dtype=float)).best()
    assert profit(best.subset[0], best.prices[0]) == pytest.approx(max(profit(*plan) for plan in every_plan))
