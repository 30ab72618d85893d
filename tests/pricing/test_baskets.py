"""The model of baskets: its likelihood, and what it earns from shoppers whom it knows nothing of."""

from dataclasses import replace

import numpy as np
import pytest

from bundlewise.pricing import learners
from bundlewise.pricing.adaptive.basket_likelihood import BasketLikelihood
from bundlewise.pricing.data import Observations
from loadtest.menus import MENUS
from tests.support.arrays import customers, random_x, spec
from tests.support.packages import BAG, CHANGE, FARES, SEAT


def observed(plan, x, prices, bought):
    count, bought = len(x), np.where(bought[:, :1] | (np.arange(bought.shape[1]) == 0), bought, np.nan)
    times = np.arange(count)
    return Observations(x, customers(plan, x).reference.copy(), 0 * times, prices, bought, times, times < 0)


@pytest.mark.parametrize("ids_move_intent", [False, True])
def test_the_gradient_agrees_with_finite_differences(ids_move_intent):
    """With an id, and with a heavy bag that is a rival of the bag in the packages."""
    ancillaries = [BAG | {"group": "bags"}, SEAT, CHANGE, BAG | {"name": "heavy", "group": "bags"}]
    plan = spec(**FARES | {"ancillaries": ancillaries}, covariates={"route": {"type": "id"}})
    random = np.random.default_rng(0)
    baskets = np.array(
        [[int(each) for each in text] for text in ("0000000", "1000000", "1100000", "1010100", "1001010", "1000001")]
    )
    x = random_x(plan, 120, random, routes=3)
    prices = customers(plan, x).reference * random.uniform(0.8, 1.2, (120, 7))
    rows = observed(plan, x, prices, baskets[random.integers(6, size=120)] > 0)
    learner = learners.untrained(plan.design).learn(rows)
    posterior = next(iter(learner.posteriors.values()))
    theta = posterior.mode + random.normal(0, 0.1, posterior.mode.size)
    effects = random.normal(0, 0.2, posterior.effects.mode.shape)
    likelihood = BasketLikelihood(plan.design, learner.shapes, learner.id_values, learner.typical.means, rows)

    def slope(by_theta=0.0, by_effects=0.0, step=0.004):
        up, down = (
            likelihood.at(theta + h * by_theta, effects + h * by_effects, ids_move_intent=ids_move_intent).value
            for h in (step, -step)
        )
        return (up - down) / (2 * step)

    point = likelihood.at(theta, effects, ids_move_intent=ids_move_intent)
    assert np.abs(point.gradient).max() > 3
    assert point.gradient == pytest.approx([slope(each) for each in np.eye(theta.size)], rel=0.005, abs=0.05)
    nudges = np.eye(effects.size).reshape(-1, *effects.shape)
    assert point.effect_gradient.ravel() == pytest.approx([slope(by_effects=each) for each in nudges], abs=0.05)


@pytest.mark.parametrize("name", ["worth_less", "opposed_tastes"])
def test_it_wins_most_of_what_list_prices_leave(name):
    menu, random, count = MENUS[name], np.random.default_rng(0), 5000
    menu = replace(menu, offer=menu.offer | {"covariates": {}})
    plan, products = spec(**menu.offer), len(menu.products)
    own = menu.list_prices[:products] * random.uniform(0.6, 1.4, (count, products))
    prices = np.c_[own, own[:, 1:] @ menu.holds[1:].T * random.uniform(0.7, 1, (count, len(menu.holds) - 1))]
    bought = np.vstack([menu.choose(menu.crowds[0, [n]], each)[0] for n, each in enumerate(prices)])
    x = random_x(plan, count, random)
    policy = learners.untrained(plan.design).learn(observed(plan, x, 100 * prices, bought)).policy
    (learned,) = policy.best_guess([policy], customers(plan, x[:1])).prices / 100
    listed, best = menu.profit(False, menu.list_prices), menu.best_profit(False)
    assert menu.profit(False, learned) - listed > 0.8 * (best - listed) > 0.05 * best
