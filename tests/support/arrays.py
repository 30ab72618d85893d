"""Offers and observations for tests of the mathematics."""

import numpy as np

from bundlewise.blueprint import Blueprint, anchors_for
from bundlewise.pricing.data import Customers, Observations
from bundlewise.schemas.offers import Offer
from tests.support.shop import OFFER


def blueprint(**changes):
    offer = Offer.model_validate(OFFER | changes)
    return Blueprint(offer, anchors_for(offer, {}))


def random_x(plan, count, random):
    people = [
        {"days_ahead": random.uniform(0, 120), "business": random.random() < 0.4, "channel": str(channel)}
        for channel in random.choice(["web", "app", "agent"], count)
    ]
    return plan.encoding.matrix(people)


def customers(plan, x):
    return Customers(x, np.tile(plan.usual_shelf.array, (len(x), 1, 1)))


def observe(plan, x, demand_of, random, subsets=None):
    """Customers are shown random plans, and decide as `demand_of(x, reference)` says."""
    count, products = len(x), len(plan.names)
    reference = customers(plan, x).reference
    subset = random.choice(subsets or 2 ** (products - 1), count)
    in_bundle = (subset[:, None] >> np.arange(products - 1)) & 1 == 1
    prices = reference * random.uniform(0.5, 1.5, (count, products))
    prices[:, 0] += (prices[:, 1:] * in_bundle).sum(axis=1)
    prices[:, 1:][in_bundle] = np.nan
    bought = 1.0 * (random.random(prices.shape) < demand_of(x, reference).probabilities(subset, prices))
    bought[:, 1:][in_bundle | (bought[:, :1] == 0)] = np.nan
    return Observations(x, reference, subset, prices, bought, np.arange(count), np.zeros(count, dtype=bool))
