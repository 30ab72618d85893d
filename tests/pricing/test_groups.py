"""Ancillaries that exclude each other: their likelihood, what is learned of them, and their prices."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import softmax

from bundlewise.deciding.limits import as_array
from bundlewise.pricing import learners
from bundlewise.pricing.adaptive.likelihood import Likelihood
from bundlewise.pricing.adaptive.model import ATTENTION, IdValues, Model, Shapes
from bundlewise.pricing.data import HIGH, LOW
from bundlewise.pricing.plans import expected_profit, price_menu
from tests.support.arrays import customers, observe, random_parameters, random_x, spec, usual_parameters
from tests.support.bookings import FLEX, PLUS, TIERS

BUSINESS = {"business": {"type": "boolean"}}


def model_of(plan, linear):
    return replace(Model.plain(linear), groups=plan.groups)


def world(plan, linear, count, subsets):
    """Products 1 and 2 are the group, and Flex is not always on offer."""
    random, demand_of = np.random.default_rng(0), model_of(plan, linear).demand
    rows = observe(plan, random_x(plan, count, random), demand_of, random, subsets)
    rows.prices[::5, 2] = np.nan
    chances = demand_of(rows.x, rows.reference).probabilities(rows.subset, rows.prices)
    rows.bought[:] = random.random(chances.shape) < chances
    luck = random.random(count)
    rows.bought[:, 1], rows.bought[:, 2] = luck < chances[:, 1], 1 - luck < chances[:, 2]
    rows.bought[:, 1:][np.isnan(rows.prices[:, 1:]) | (rows.bought[:, :1] == 0)] = np.nan
    return rows, chances


def test_the_chances_are_a_multinomial_logit():
    plan, random = spec(**TIERS), np.random.default_rng(0)
    people = customers(plan, random_x(plan, 5, random))
    demand = model_of(plan, random_parameters(plan, random)).demand(people.x, people.reference)
    log_odds = (demand.add_ons.centre - people.reference[:, 1:]) / demand.add_ons.scale
    found = demand.add_on_chances(people.reference[:, 1:])
    assert found[:, :2] == pytest.approx(softmax(np.c_[log_odds[:, :2], np.zeros(5)], axis=1)[:, :2])
    assert found[:, 2] == pytest.approx(1 / (1 + np.exp(-log_odds[:, 2])))


def test_the_likelihood_is_that_of_one_choice_and_its_gradient_agrees_with_finite_differences():
    plan = spec(**TIERS, covariates=BUSINESS)
    linear = random_parameters(plan, np.random.default_rng(1))
    rows, chances = world(plan, linear, 300, subsets=[0, 4])
    likelihood, theta = Likelihood(plan.design, Shapes.none(), IdValues.none(), 0 * linear[0], rows), linear.ravel()

    def at(theta):
        return likelihood.at(theta, np.zeros((1, 4)), ids_move_intent=False)

    alone, buyers = [0, 3], rows.bought[:, 0] == 1
    of_the_choice = np.nansum((rows.bought * chances)[buyers, 1:3], axis=1)
    of_the_choice = np.where(of_the_choice, of_the_choice, 1 - np.nansum(chances[buyers, 1:3], axis=1))
    expected = np.nansum(np.log(np.abs(1 - rows.bought - chances))[:, alone]) + np.log(of_the_choice).sum()
    assert at(theta).value == pytest.approx(expected)
    numeric = [(at(theta + h).value - at(theta - h).value) / 2e-6 for h in 1e-6 * np.eye(theta.size)]
    assert at(theta).gradient == pytest.approx(numeric, abs=1e-5)


def test_recovers_known_parameters():
    plan = spec(ancillaries=[PLUS, FLEX], covariates=BUSINESS)
    linear = usual_parameters(plan)
    linear[1:3], linear[ATTENTION, 0] = [[0.3, -0.6], [-0.4, 1.0]], 0.8
    guess = learners.untrained(plan.design).learn(world(plan, linear, 120_000, subsets=[0])[0]).guess
    assert guess.linear[:6] == pytest.approx(linear[:6], abs=0.12)
    assert guess.linear[ATTENTION, 0] == pytest.approx(0.8, abs=0.15)


@pytest.mark.parametrize(("seed", "attention"), list(enumerate([0, 0, 0, 0.2, 0.5, 1, 1])))
@pytest.mark.parametrize("pinned", [False, True], ids=["free", "pinned"])
def test_prices_against_brute_force(seed, attention, pinned):
    plan, random = spec(ancillaries=[PLUS, FLEX], covariates={}), np.random.default_rng(seed)
    linear = random_parameters(plan, random)
    linear[ATTENTION, 0] = attention
    if attention:  # the log-sum is exactly a shopper's gain only where the members have one scale
        linear[5, 0] = linear[4, 0] + np.log(60 / 25)
    terms = as_array(plan.usual_terms, plan)[None].copy()
    if pinned:
        terms[0, 0, [LOW, HIGH]] = 15_000
    axes = (np.unique(np.linspace(each[LOW], each[HIGH], 50)) for each in terms[0])
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)

    def demand(count):
        people = customers(plan, np.ones((count, 1)))
        return model_of(plan, linear).demand(people.x, people.reference)

    def profits(prices):
        subset, everyones = np.zeros(len(prices), dtype=int), terms.repeat(len(prices), axis=0)
        return expected_profit(demand(len(prices)).probabilities(subset, prices), subset, prices, everyones)

    best = price_menu(demand(1), terms).best()
    assert best.subset == [0]
    assert profits(best.prices)[0] >= 0.998 * profits(grid).max()
