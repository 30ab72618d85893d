"""The paper's claims. docs/reference/paper.md says which function is which symbol."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

from bundlewise.pricing import learners
from bundlewise.pricing.confidence import algorithms
from bundlewise.pricing.confidence.algorithms import Belief, Items, decide
from bundlewise.pricing.confidence.estimate import Estimate, Sales, estimate, running_norms
from bundlewise.pricing.data import Observations, Role
from bundlewise.pricing.learner import Evidence, Noise, PaperSettings
from bundlewise.pricing.plans import price_menu
from tests.support.arrays import customers, random_x, spec
from tests.support.shop import CONFIDENCE, NOISE


def settings(noise, **changes):
    usual = PaperSettings((noise,) * 3, (1, 1, 2), 1, 2, 1, None, 1, 1000, False)
    return replace(usual, **changes)


def test_nu_mu_and_beta_by_hand():
    # With reach 3 and half-width 5, the log-likelihood is log(5 ± v): slope up to 1/2, curvature down to 1/64.
    uniform = settings(Noise("uniform", 5))
    assert (algorithms.mu(uniform), math.exp(algorithms.log_nu(uniform))) == pytest.approx((1 / 2, 1 / 64))
    assert algorithms.beta(uniform, 3) == pytest.approx(2 + 64 * math.sqrt(2 * math.log(1000) + 3))
    assert algorithms.beta_bar(uniform, 2) == pytest.approx(2 + 64 * math.sqrt(2 * math.log(1000) + 2 * math.log(501)))


@pytest.mark.parametrize(
    ("law", "distribution"), [("normal", stats.norm(0, 1.5)), ("logistic", stats.logistic(0, 1.5))]
)
def test_nu_and_mu_against_numerical_derivatives(law, distribution):
    v, h = np.linspace(-3, 3, 601), 1e-4
    below, here, above = (distribution.logcdf(v + step) for step in (-h, 0, h))
    known = settings(Noise(law, 1.5))
    assert algorithms.mu(known) == pytest.approx(np.max(above - below) / (2 * h), rel=1e-5)
    assert math.exp(algorithms.log_nu(known)) == pytest.approx(np.min(2 * here - above - below) / h**2, rel=1e-4)


def test_nu_may_underflow():
    narrow = settings(Noise("normal", 0.01))
    assert algorithms.log_nu(narrow) == pytest.approx(-45_000, rel=1e-3)
    assert 1e100 < algorithms.beta(narrow, 1) < math.inf


@pytest.mark.parametrize("bound", [0.6, 10], ids=["on the ball", "inside it"])
@pytest.mark.parametrize(
    ("noise", "law"),
    [
        (Noise("normal", 0.5), stats.norm(0, 0.5)),
        (Noise("logistic", 0.4), stats.logistic(0, 0.4)),
        (Noise("uniform", 13), stats.uniform(-13, 26)),
    ],
)
def test_estimate_against_an_independent_optimiser(noise, law, bound):
    random = np.random.default_rng(0)
    x, prices = random.uniform(-0.5, 0.5, (400, 3)), random.uniform(0, 1, 400)
    bought = x @ [2, -1, 0.5] + law.rvs(400, random_state=random) >= prices

    def loss(theta):
        return (
            0.05 * theta @ theta - np.where(bought, law.logsf(prices - x @ theta), law.logcdf(prices - x @ theta)).sum()
        )

    ball = {"type": "ineq", "fun": lambda theta: bound**2 - theta @ theta}
    expected = optimize.minimize(loss, np.zeros(3), method="SLSQP", constraints=ball, tol=1e-12).x
    found = estimate(Estimate.none(3), Sales(x, prices, bought), noise, Evidence(0.1 * np.eye(3), np.zeros(3)), bound)
    assert found.theta == pytest.approx(expected, abs=1e-3)
    assert (np.linalg.norm(found.theta) == pytest.approx(bound)) == (bound < 1)


@pytest.mark.parametrize("radius", ["theory", 6])
def test_confidence_sets_hold_the_truth_and_the_focal_price_stays_below_the_clairvoyants(radius):
    wide = {name: noise | {"scale": 120} for name, noise in NOISE.items()}
    plan = spec(mechanism="unbundled", learner=CONFIDENCE | {"noise": wide, "radius": radius, "theta_bound": 400})
    random, truth = np.random.default_rng(0), np.array([[300, -50, 90, 0, -20, 30], [70, 10, -30, 0, 0, 10]]) * 100.0
    learner = start = learners.untrained(plan.design)
    seen, margins = [], []
    for _ in range(20):
        people = customers(plan, random_x(plan, 100, random))
        values = people.x / plan.definition.longest_x @ truth.T
        errors = [(product, learner.estimates[product].theta - truth[product]) for product in (0, 1)]
        covered = all(math.sqrt(e @ learner.design_matrix(j) @ e) <= learner.radius(j) for j, e in errors)
        assert covered or radius != "theory"
        plans = learner.quote([learner], people, [])
        known = Items(learner.settings.noise, np.ones((100, 3))).demand(*values.T, values.sum(axis=1))
        if covered:
            margins += list(price_menu(known, people.terms).lead_prices[:, 0] - plans.prices[:, 0])
        bought = 1.0 * (values + random.logistic(0, 12_000, values.shape) >= plans.prices)
        bought[bought[:, 0] == 0, 1] = np.nan
        time = np.arange(100)
        seen.append(Observations(people.x, people.reference, plans.subset, plans.prices, bought, time, time < 0))
        learner = start.learn(Observations.joined(seen))
    assert len(margins) >= 1000
    assert min(margins) >= 0
    focal_sales = sum(rows.bought[:, 0].sum() for rows in seen)
    assert learner.estimates[1].gram[0, 0] * plan.definition.longest_x**2 == pytest.approx(focal_sales)


@pytest.mark.parametrize("order", ["random", "one axis at a time"])
def test_elliptical_potential_lemma_holds_for_the_squared_norms(order):
    count, dimension = 3000, 4
    x = np.random.default_rng(0).normal(size=(count, dimension))
    x = x / np.linalg.norm(x, axis=1, keepdims=True) if order == "random" else np.repeat(np.eye(4), 750, axis=0)
    norms, bound = running_norms(x, np.ones(count), np.eye(dimension)), 2 * dimension * math.log(1 + count / dimension)
    assert norms[10] ** 2 == pytest.approx(x[10] @ np.linalg.inv(np.eye(4) + x[:10].T @ x[:10]) @ x[10])
    assert np.sum(norms**2) <= bound < np.sum(norms)


# With uniform noise of half-width 1000, g(v) = (1000 + v) / 2 and r*(v) = (1000 + v)² / 8000.
def algorithm_2(focal, bundle):
    def belief(low, high, norm):
        return Belief(*np.array([[low], [(low + high) / 2], [high], [norm]]))

    terms = np.array([[(1, 0, 2000, 0, 1, 0, Role.EITHER, 1, 1)] * 2], dtype=float)
    items = Items((Noise("uniform", 1000),) * 3, np.ones((1, 3)))
    plans = decide(items, belief(*focal), belief(-200, 200, 0), belief(*bundle), terms)
    return plans.subset.item(), plans.prices[0, ~np.isnan(plans.prices[0])].tolist()


# Unbundled, the ancillary costs g(0) = 500, and r*(200) = 180 makes the focal price (1000 + low - 180) / 2.
def test_algorithm_2_bundles_when_that_is_surely_better():
    # r_b ≥ r*(1400) = 720, and r_u ≤ r*(410 + r*(1420 - 390)) = r*(925) = 463. The price is g(1410).
    assert algorithm_2(focal=(390, 410, 0.9), bundle=(1400, 1420, 0.1)) == (1, [1205])


def test_algorithm_2_unbundles_when_that_is_surely_better():
    # r_u ≥ r*(400 + r*(0 - 420)) = r*(442) = 260, and r_b ≤ r*(20) = 130.
    assert algorithm_2(focal=(400, 420, 0.1), bundle=(0, 20, 0.9)) == (0, [610, 500])


@pytest.mark.parametrize(
    ("focal_norm", "bundle_norm", "expected"),
    [(0.5, 0.4, (0, [410, 500])), (0.5, 0.5, (0, [410, 500])), (0.4, 0.5, (1, [750]))],
)
def test_algorithm_2_takes_the_less_known_strategy_when_the_bounds_overlap(focal_norm, bundle_norm, expected):
    # r_b runs from r*(0) = 125 to r*(1000) = 500, and r_u from r*(5) = 126 to r*(800 + 500) = 661.
    assert algorithm_2(focal=(0, 800, focal_norm), bundle=(0, 1000, bundle_norm)) == expected


def test_algorithm_3_switches_once_the_bounds_part():
    products = [{"name": name, "list_price": 5, "min_price": 0, "max_price": 20} for name in ("fare", "bag")]
    plan = spec(focal=products[0], ancillaries=products[1:], covariates={}, mechanism="one_switch", learner=CONFIDENCE)
    paper = settings(Noise("uniform", 1000), anchors=(500, 500, 1000), highest_price=100, bundle_from_parts=True)
    learner = learners.untrained(replace(plan.design, paper=paper))
    estimates = tuple(replace(Estimate.none(1), theta=np.array([v])) for v in (400.0, 1000.0, 0.0))
    people = customers(plan, np.ones((1, 1)))

    def switches(rows, norm_sum=0.0):
        return replace(learner, estimates=estimates, rows=rows, norm_sum=norm_sum).prefers_bundling(people)

    # The gain is r*(1400) - r*(400 + 500) = 268.75. Both widths together are 800 √(log 1000 / t): less from t = 62.
    assert (switches(61), switches(62)) == (False, True)
    # At t = 1000 they are 66.5 + 4 β̄ Σ‖x‖ / 1000, which leaves room for a sum of 202.25 * 250 / β̄.
    room = 202.25 * 250 / algorithms.beta_bar(paper, 1)
    assert (switches(1000, 0.99 * room), switches(1000, 1.01 * room)) == (True, False)


def test_algorithm_3_starts_the_bundle_from_the_sum_of_its_parts():
    plan, random = spec(mechanism="one_switch", learner=CONFIDENCE), np.random.default_rng(0)
    people, time = customers(plan, random_x(plan, 500, random)), np.arange(500)
    bought = 1.0 * (random.random((500, 2)) < 0.6)
    rows = Observations(people.x, people.reference, 0 * time, people.reference, bought, time, time < 0)
    focal, ancillary, bundle = (each.theta for each in learners.untrained(plan.design).learn(rows).estimates)
    assert people.x @ bundle == pytest.approx(people.x @ (focal + ancillary), rel=1e-4)
