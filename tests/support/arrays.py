"""Offers and observations for tests of the mathematics."""

import numpy as np

from bundlewise.deciding.limits import as_array
from bundlewise.offers.definition import Offer as Definition
from bundlewise.offers.offer import Offer
from bundlewise.pricing.adaptive.model import Shapes, linear_shape
from bundlewise.pricing.adaptive.prior import SCENARIOS, Prior
from bundlewise.pricing.data import Customers, Observations
from tests.support.shop import OFFER


def spec(**changes):
    offer = Definition.model_validate(OFFER | changes)
    return Offer.new(offer)


def random_x(plan, count, random, routes=50):
    columns = {
        "days_ahead": random.uniform(0, 120, count),
        "business": random.random(count) < 0.4,
        "channel": random.choice(["web", "app", "agent"], count),
        "route": random.integers(routes, size=count).astype(str),
        "hotel": random.integers(routes, size=count).astype(str),
    }
    people = zip(*(column.tolist() for column in columns.values()), strict=True)
    return plan.encoding.matrix([dict(zip(columns, person, strict=True)) for person in people])


def usual_parameters(plan):
    """The linear parts of a model in which everyone shops, and the list prices are about right."""
    return Prior.of(SCENARIOS["all_shop"], plan.design, Shapes.none()).centres.reshape(linear_shape(plan.design))


def random_parameters(plan, random, at_most=0.4):
    prior = Prior.of(SCENARIOS["all_shop"], plan.design, Shapes.none())
    return random.normal(prior.centres, np.minimum(prior.starting_widths, at_most)).reshape(linear_shape(plan.design))


def customers(plan, x):
    return Customers(x, np.tile(as_array(plan.usual_terms, plan), (len(x), 1, 1)))


def observe(plan, x, demand_of, random, subsets=None):
    """Customers are shown random plans, and decide as `demand_of(x, reference)` says."""
    count, products = len(x), len(plan.names)
    reference = customers(plan, x).reference.copy()  # a view would keep all the terms in memory
    subset = random.choice(subsets or 2 ** (products - 1), count)
    in_bundle = (subset[:, None] >> np.arange(products - 1)) & 1 == 1
    prices = reference * random.uniform(0.5, 1.5, (count, products))
    prices[:, 0] += (prices[:, 1:] * in_bundle).sum(axis=1)
    prices[:, 1:][in_bundle] = np.nan
    bought = 1.0 * (random.random(prices.shape) < demand_of(x, reference).probabilities(subset, prices))
    bought[:, 1:][in_bundle | (bought[:, :1] == 0)] = np.nan
    return Observations(x, reference, subset, prices, bought, np.arange(count), np.zeros(count, dtype=bool))
