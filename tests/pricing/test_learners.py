"""One battery of checks, for both learners."""

from dataclasses import replace

import numpy as np
import pytest

from bundlewise.pricing import learners
from bundlewise.pricing.adaptive.model import Model
from bundlewise.pricing.data import Observations
from bundlewise.pricing.training import Training, learn_safely, marking_shifts, update
from tests.support.arrays import customers, observe, random_x, spec, usual_parameters
from tests.support.shop import CONFIDENCE, CUSTOMER, NOISE, NORMAL, OFFER

UNIFORM = {name: {"law": "uniform", "scale": 1200} for name in NOISE}
SETTINGS = {
    "adaptive": {},
    "algorithm 1": {"learner": CONFIDENCE, "mechanism": "unbundled"},
    "algorithm 2": {"learner": CONFIDENCE | {"noise": NORMAL}},
    "algorithm 3": {"learner": CONFIDENCE | {"noise": NORMAL, "radius": "theory"}, "mechanism": "one_switch"},
    "uniform noise": {"learner": CONFIDENCE | {"noise": UNIFORM}},
}
every_learner = pytest.mark.parametrize("settings", SETTINGS.values(), ids=SETTINGS)


def ordinary_rows(plan, count=600):
    random = np.random.default_rng(0)
    return observe(plan, random_x(plan, count, random), Model.plain(usual_parameters(plan)).demand, random)


def answering(rows, answer):
    return replace(rows, bought=np.where(np.isnan(rows.prices), np.nan, answer))


AWKWARD = {
    "no data": lambda rows: rows[:0],
    "one outcome": lambda rows: rows[:1],
    "all purchases": lambda rows: answering(rows, 1.0),
    "no purchases": lambda rows: answering(rows, [0.0, np.nan]),
    "separable": lambda rows: answering(rows, rows.x[:, 1:2] > 0),
    "separable by price": lambda rows: answering(rows, rows.prices < rows.reference),
    "collinear": lambda rows: replace(rows, x=rows.x[:, [0, 1, 1, 1, 1, 1]] * [1, 1, 0.5, 0.3, 0.3, 0.3]),
    "constant": lambda rows: replace(rows, x=np.tile(rows.x[0], (len(rows), 1))),
    "wildly different sizes": lambda rows: replace(rows, x=rows.x * [1, 1e-12, 1, 1e-6, 1, 1]),
    "one price": lambda rows: replace(rows, prices=rows.prices * 0 + rows.reference),
    "absurd prices": lambda rows: replace(rows, prices=rows.prices * np.where(rows.time % 50, 1, 1e6)[:, None]),
}


@every_learner
@pytest.mark.parametrize("spoil", AWKWARD.values(), ids=AWKWARD)
def test_awkward_data_give_finite_prices_within_bounds(settings, spoil):
    plan = spec(**settings)
    rows, start = spoil(ordinary_rows(plan)), learners.untrained(plan.design)
    people = customers(plan, random_x(plan, 128, np.random.default_rng(1)))
    updated, _, _ = update(learn_safely(start, rows[:50]), Training(), rows[50:], rows[50:])
    for learner in (learn_safely(start, rows), updated):
        assert learner.rows == len(rows)
        plans = learner.policy.quote([learner.policy] * 128, people, range(128))
        lead, bag, bundled = plans.prices[:, 0], plans.prices[plans.subset == 0, 1], plans.subset == 1
        assert ((lead >= 6000 + 500 * bundled) & (lead <= 32_000 + 9000 * bundled)).all()
        assert ((bag >= 500) & (bag <= 9000)).all()
        assert all(
            np.isfinite(each.leads.centre).all() for each in learner.plausible_demands(people.x, people.reference)
        )


@every_learner
def test_a_saved_model_quotes_the_same(settings):
    plan = spec(**settings)
    rows = ordinary_rows(plan)
    learner = learners.untrained(plan.design).learn(rows)
    both = learner, learners.restore(plan.design, learners.save(learner))
    before, after = (
        each.policy.quote([each.policy] * len(rows), customers(plan, rows.x), rows.time.tolist()) for each in both
    )
    np.testing.assert_array_equal(before.prices, after.prices)


@every_learner
def test_a_model_follows_its_columns_through_an_edit(settings):
    old = spec(**settings)
    edited = {
        "member": {"type": "boolean"},
        "channel": {"type": "category", "values": ["phone", "AGENT", "app", "web"]},
        "business": {"type": "boolean"},
        "days_ahead": {"type": "number", "min": -30, "max": 365},
    }
    new = spec(**settings | {"covariates": edited, "learner": old.definition.learner.model_dump()})
    learner = learners.untrained(old.design).learn(ordinary_rows(old, 5000))

    def chances(plan, model):
        person = customers(plan, plan.encoding.matrix([CUSTOMER | {"days_ahead": 21.0}]))
        return model.demand(person.x, person.reference).probabilities(np.array([0]), person.reference)

    carried = learners.restore(new.design, learners.save(learner))
    assert chances(new, carried) == pytest.approx(chances(old, learner), abs=0.01)


def fares_through_a_spell(choice, rounds, seed, level):
    """The middle fare of each round of 100, when demand is far off for the first rounds. Then the best fare is 130."""
    focal = OFFER["focal"] | {"min_price": 100, "max_price": 200}
    plan = spec(learner=choice, covariates={}, mechanism="unbundled", focal=focal)
    random, people = np.random.default_rng(seed), customers(plan, np.ones((100, 1)))
    learner, rows = learners.untrained(plan.design), []
    training, fares = Training(), []
    for round_number in range(max(150, rounds + 110)):
        plans = learner.policy.quote([learner.policy] * 100, people, range(100))
        centre = [17_000 + 3000 * level * (round_number < rounds), 3000]
        bought = 1.0 * (centre + random.logistic(size=(100, 2)) * [3000, 1000] >= plans.prices)
        bought[bought[:, 0] == 0, 1] = np.nan
        time = np.arange(100) + 100 * round_number
        rows.append(Observations(people.x, people.reference, plans.subset, plans.prices, bought, time, time < 0))
        learner, training, due = update(learner, training, rows[-1], rows[-1])
        if due:
            learner = learners.untrained(plan.design).learn(
                marking_shifts(Observations.joined(rows), training.shifts, 0)
            )
            training = replace(training, rows_at_full_fit=learner.rows)
        fares.append(np.median(plans.prices[:, 0]))
    return fares


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("level", "rounds", "bound"), [(4, 10, 20_000), (4, 40, 20_000), (-3, 40, 10_000)])
def test_a_price_at_a_bound_comes_back_when_demand_does(level, rounds, bound, seed):
    fares = fares_through_a_spell({"type": "adaptive"}, rounds, seed, level)
    assert (fares[rounds - 1], fares[-1]) == (bound, pytest.approx(13_000, rel=0.08))


@pytest.mark.parametrize(("level", "bound"), [(8, 20_000), (-8, 10_000)])
def test_the_papers_learner_never_forgets_but_leaves_the_bound(level, bound):
    fares = fares_through_a_spell(CONFIDENCE, 10, 0, level)
    assert (fares[9], 10_500 < fares[-1] < 19_500) == (bound, True)


@pytest.mark.parametrize("seed", range(3))
def test_a_thousand_visitors_who_do_not_buy_do_not_sink_the_price(seed):
    fares = fares_through_a_spell({"type": "adaptive"}, 10, seed, -20)
    assert (min(fares[:10]) > 0.9 * 15_000, fares[-1]) == (True, pytest.approx(13_000, rel=0.1))


@every_learner
def test_a_seed_gets_the_same_plan_alone_as_in_a_batch(settings):
    plan = spec(**settings)
    rows = ordinary_rows(plan)
    policy, people = learners.untrained(plan.design).learn(rows).policy, customers(plan, rows.x[:100])
    alone = [policy.quote([policy], people[seed : seed + 1], [seed]).prices[0] for seed in range(100)]
    np.testing.assert_array_equal(alone, policy.quote([policy] * 100, people, range(100)).prices)
