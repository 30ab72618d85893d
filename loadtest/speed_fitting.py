"""The mathematics alone, beside other libraries."""

import importlib.util
import itertools
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from bundlewise.learning.fitting import in_batches
from bundlewise.offers.offer import Offer
from bundlewise.pricing import learners
from bundlewise.pricing.adaptive.model import IdValues, Model
from bundlewise.pricing.data import Observations
from bundlewise.pricing.encoding import id_code
from bundlewise.simulator.trial import with_offer
from loadtest.figures import show
from loadtest.measuring import interleaved, peak_megabytes, seconds
from loadtest.seeding import AIRLINE, quote_bodies
from tests.support.arrays import customers, observe, random_parameters

ID_VALUES = 10_000


def _world(offer, rows):
    plan, pages = _world_in_pages(offer, rows)
    return plan, Observations.joined(pages)


def _world_in_pages(offer, rows):
    plan, random = Offer.new(offer), np.random.default_rng(0)
    people = plan.encoding.matrix([plan.covariates.read(body["covariates"])[0] for body in quote_bodies(20_000)])
    truth, x = Model.plain(random_parameters(plan, random, 0.5)), people[random.integers(len(people), size=rows)]
    if plan.design.id_columns:
        x[:, -1] = random.choice([id_code("route", str(value)) for value in range(ID_VALUES)], rows)
        values = IdValues.none().counting(x[:, -1:])
        effects = np.pad(random.normal(0, 0.5, (len(values.codes), len(plan.names))), ((0, 0), (0, 1)))
        truth = replace(truth, id_values=values, id_effects=effects)
    return plan, [observe(plan, some, truth.demand, random) for some in np.array_split(x, 1 + rows // 20_000)]


@threadpool_limits.wrap(limits=1)
def full_fit(options):
    """A full fit of one product on a million rows, on one core"""
    # Imported here, so that it adds nothing to the memory which `many_ids` measures.
    from sklearn.linear_model import LogisticRegression

    plan, rows = _world(with_offer(AIRLINE, ancillaries=[]).offer, 1_000_000)
    features = np.hstack([rows.x, rows.x * (1 - rows.prices / rows.reference)])
    theirs = LogisticRegression(solver="newton-cholesky", fit_intercept=False)
    took = interleaved(
        options.rounds,
        ours=lambda: seconds(lambda: learners.untrained(plan.design).learn(rows)),
        theirs=lambda: seconds(lambda: theirs.fit(features, rows.bought[:, 0])),
    )
    detail = f"{took['ours']:.2f} against {took['theirs']:.2f} s, {features.shape[1]} parameters"
    show("time, as a share of scikit-learn's", took["ours"] / took["theirs"], "<=", 2, detail)


@threadpool_limits.wrap(limits=1)
def _fit_a_million(covariates, rounds):
    plan, pages = _world_in_pages(with_offer(AIRLINE, covariates=covariates).offer, 1_000_000)

    def fit():
        learner = learners.untrained(plan.design)
        for batch, _ in in_batches(pages):
            learner = learner.learn(batch)

    return interleaved(rounds, fit=lambda: seconds(fit))["fit"], peak_megabytes(os.getpid())


def many_ids(options):
    """A million rows of the airline, fitted in batches as by a worker, with and without an id of 10,000 values"""
    plain, results = AIRLINE.offer.model_dump()["covariates"], []
    for covariates in (plain, plain | {"route": {"type": "id"}}):
        # A new process for each, so that its peak memory is its own.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            results.append(pool.submit(_fit_a_million, covariates, options.rounds).result())
    (without, _), (with_id, megabytes) = results
    show("time, as a multiple of that without", with_id / without, "<=", 3, f"{with_id:.1f} against {without:.1f} s")
    show("peak memory, the rows included, MB", megabytes, "<=", 500)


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

    def theirs(person):
        features = " ".join(f"{k}:{v}" if type(v) is float else f"{k}={v}" for k, v in person.items())
        return vowpal.predict([f"shared |customer {features}", *actions])

    took = interleaved(
        options.rounds,
        alone=lambda: seconds(lambda: ours(people[:1]), 500),
        batch=lambda: seconds(lambda: ours(people), 100) / 100,
        vowpal=lambda: seconds(lambda: [theirs(person) for person in people], 5) / 100,
    )
    for name, target in (("alone", None), ("batch", 1)):
        detail = f"{1e6 * took[name]:.1f} against {1e6 * took['vowpal']:.1f} µs a quote"
        show(
            f"{name}, as a share of Vowpal Wabbit's time", took[name] / took["vowpal"], target and "<=", target, detail
        )


SECTIONS = [full_fit, many_ids, pricing_step]
