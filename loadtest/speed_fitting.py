"""The mathematics alone, beside other libraries."""

import importlib.util
import itertools

import numpy as np
from sklearn.linear_model import LogisticRegression
from threadpoolctl import threadpool_limits

from bundlewise.blueprint import Blueprint, anchors_for
from bundlewise.pricing import learners
from bundlewise.pricing.adaptive import prior
from bundlewise.pricing.adaptive.likelihood import curves
from bundlewise.simulator.trial import with_offer
from loadtest.figures import show
from loadtest.measuring import interleaved, seconds
from loadtest.seeding import AIRLINE, quote_bodies
from tests.support.arrays import customers, observe


def _world(offer, rows):
    plan, random = Blueprint(offer, anchors_for(offer, {})), np.random.default_rng(0)
    people = plan.encoding.matrix([plan.covariates.read(body["covariates"])[0] for body in quote_bodies(20_000)])
    theta = random.normal(prior.centres(plan.design), np.minimum(prior.starting_widths(plan.design), 0.5))
    x = people[random.integers(len(people), size=rows)]
    return plan, observe(plan, x, lambda x, reference: curves(x @ theta.T, reference), random)


@threadpool_limits.wrap(limits=1)
def full_fit(options):
    """A full fit of one product on a million rows, on one core"""
    plan, rows = _world(with_offer(AIRLINE, ancillaries=[]).offer, 1_000_000)
    features = np.hstack([rows.x, rows.x * (1 - rows.prices / rows.reference)])
    theirs = LogisticRegression(solver="newton-cholesky", fit_intercept=False)
    took = interleaved(
        options.rounds,
        ours=lambda: seconds(lambda: learners.untrained(plan.design).learn(rows)),
        theirs=lambda: seconds(lambda: theirs.fit(features, rows.bought[:, 0])),
    )
    detail = f"{took['ours']:.2f} against {took['theirs']:.2f} s, {features.shape[1]} parameters"
    show("time, as a share of scikit-learn's", took["ours"] / took["theirs"], "<=", 1, detail)


@threadpool_limits.wrap(limits=1)
def pricing_step(options):
    """The pricing step alone, from covariates to a plan"""
    if not importlib.util.find_spec("vowpalwabbit"):
        print("Left out: it needs `.venv/bin/pip install -e '.[vowpal]'`.")
        return
    from vowpalwabbit import Workspace

    plan, rows = _world(AIRLINE.offer, 2000)
    policy = learners.untrained(plan.design).learn(rows).policy
    people = [plan.covariates.read(body["covariates"])[0] for body in quote_bodies(100)]
    actions = [f"|plan fare={fare} bag={bag}" for fare, bag in itertools.product(range(5), range(4))]
    actions += [f"|plan bundle={price}" for price in range(6)]
    vowpal = Workspace("--cb_explore_adf --squarecb -q cp --quiet")

    def ours(some):
        return policy.quote([policy] * len(some), customers(plan, plan.encoding.matrix(some)), range(len(some)))

    def alone(person):
        return policy.quote_one(plan.encoding.row(person), plan.usual_shelf.terms, 1)

    def theirs(person):
        features = " ".join(f"{k}:{v}" if type(v) is float else f"{k}={v}" for k, v in person.items())
        return vowpal.predict([f"shared |customer {features}", *actions])

    took = interleaved(
        options.rounds,
        alone=lambda: seconds(lambda: alone(people[0]), 500),
        batch=lambda: seconds(lambda: ours(people), 100) / 100,
        vowpal=lambda: seconds(lambda: [theirs(person) for person in people], 5) / 100,
    )
    for name, target in (("alone", None), ("batch", 1)):
        detail = f"{1e6 * took[name]:.1f} against {1e6 * took['vowpal']:.1f} µs a quote"
        show(
            f"{name}, as a share of Vowpal Wabbit's time", took[name] / took["vowpal"], target and "<=", target, detail
        )


SECTIONS = [full_fit, pricing_step]
