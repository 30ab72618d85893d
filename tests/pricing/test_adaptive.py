from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm

from bundlewise.pricing import learners
from bundlewise.pricing.adaptive import prior
from bundlewise.pricing.adaptive.likelihood import Likelihood, curves
from bundlewise.pricing.evidence import Evidence
from tests.support.arrays import blueprint, observe, random_x
from tests.support.shop import OFFER, SEAT


def world(plan, count, seed=0, spread=1.0):
    random = np.random.default_rng(seed)
    widths = spread * np.minimum(prior.starting_widths(plan.design), 0.4)
    theta = random.normal(prior.centres(plan.design), widths)
    return theta, observe(plan, random_x(plan, count, random), lambda x, ref: curves(x @ theta.T, ref), random)


def chances(demand, rows):
    return demand.probabilities(rows.subset, rows.prices)


def test_likelihood_agrees_with_the_curves_and_its_gradient_with_finite_differences():
    theta, rows = world(blueprint(ancillaries=[*OFFER["ancillaries"], SEAT]), 300)
    likelihood, p = Likelihood(rows), chances(curves(rows.x @ theta.T, rows.reference), rows)
    assert likelihood.at(theta).value == pytest.approx(np.nansum(np.log(np.abs(1 - rows.bought - p))))
    evidence = likelihood.at(theta).evidence()
    nudges = 1e-6 * np.eye(theta.size).reshape(-1, *theta.shape)
    numeric = [(likelihood.at(theta + nudge).value - likelihood.at(theta - nudge).value) / 2e-6 for nudge in nudges]
    assert evidence.pull - evidence.information @ theta.ravel() == pytest.approx(numeric, abs=1e-5)


def test_recovers_known_parameters():
    plan = blueprint(covariates={name: OFFER["covariates"][name] for name in ("days_ahead", "business")})
    theta, rows = world(plan, 120_000)
    assert learners.untrained(plan.design).learn(rows).posterior.mode == pytest.approx(theta, abs=0.12)


def test_agrees_with_a_plain_logit():
    plan = blueprint(ancillaries=[], covariates={})
    _, rows = world(plan, 20_000)
    logit = sm.Logit(rows.bought[:, 0], sm.add_constant(rows.prices[:, 0])).fit(disp=False)
    fitted = learners.untrained(plan.design).learn(rows)
    assert chances(fitted.demand(rows.x, rows.reference), rows)[:, 0] == pytest.approx(logit.predict(), abs=0.002)


def test_an_update_is_close_to_a_full_fit():
    plan = blueprint()
    _, rows = world(plan, 5000)
    start = learners.untrained(plan.design)
    updated, full = start.learn(rows[:4000]).learn(rows[4000:]), start.learn(rows)
    leads = [chances(each.demand(rows.x, rows.reference), rows)[:, 0] for each in (updated, full)]
    assert leads[0] == pytest.approx(leads[1], abs=0.01)


def test_priors_widen_for_strong_effects_and_narrow_for_none():
    plan = blueprint()
    start = learners.untrained(plan.design)
    none, strong = (start.learn(world(plan, 8000, spread=spread)[1]).posterior.widths for spread in (0.01, 4))
    assert none[0, 1:].mean() < start.posterior.widths[0, 1:].mean() < strong[0, 1:].mean()


def test_fading_adds_the_variance_of_the_step():
    random = np.random.default_rng(0)
    root, mean, steps = random.normal(size=(4, 4)), random.normal(size=4), random.uniform(0.1, 1, 4)
    faded = Evidence(root @ root.T, root @ root.T @ mean).faded(steps)
    assert np.linalg.inv(faded.information) == pytest.approx(np.linalg.inv(root @ root.T) + np.diag(steps**2))
    assert np.linalg.solve(faded.information, faded.pull) == pytest.approx(mean)


def test_a_marked_shift_frees_the_level():
    plan = blueprint(ancillaries=[], covariates={})
    _, rows = world(plan, 6000)
    rows.bought[5500:] = np.random.default_rng(1).random((500, 1)) < 0.1
    start, later = learners.untrained(plan.design), rows[5500:]
    marked = start.learn(replace(rows, after_shift=rows.time == 5500))
    assert chances(marked.demand(later.x, later.reference), later).mean() == pytest.approx(0.1, abs=0.03)
    assert chances(start.learn(rows).demand(later.x, later.reference), later).mean() > 0.3
