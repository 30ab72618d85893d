from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit, logit

from bundlewise.pricing import learners
from bundlewise.pricing.adaptive import model
from bundlewise.pricing.adaptive.likelihood import Likelihood
from bundlewise.pricing.adaptive.model import ATTENTION, INTENT, IdValues, Model, Shapes, linear_shape, split
from bundlewise.pricing.encoding import id_code
from bundlewise.pricing.learner import Evidence
from tests.support.arrays import customers, observe, random_parameters, random_x, spec, usual_parameters
from tests.support.shop import OFFER, SEAT

ID = {"type": "id"}
TWO_COVARIATES = {name: OFFER["covariates"][name] for name in ("days_ahead", "business")}


def world(plan, count, linear=None, at_most=0.4):
    random = np.random.default_rng(0)
    linear = random_parameters(plan, random, at_most) if linear is None else linear
    return linear, observe(plan, random_x(plan, count, random), Model.plain(linear).demand, random)


def world_with_ids(plan, count, *, of_intent=False, spread=0.8):
    """Its true model, and rows."""
    random, linear = np.random.default_rng(0), usual_parameters(plan)
    x = random_x(plan, count, random)
    values = IdValues.none().counting(x[:, linear.shape[1] :])
    effects = random.normal(0, spread, (len(values.codes), len(plan.names) + 1))
    effects[0] = effects[:, 0 if of_intent else -1] = 0
    linear[INTENT, 0] = -1.5 if of_intent else linear[INTENT, 0]
    truth = replace(Model.plain(linear), id_values=values, id_effects=effects)
    return truth, observe(plan, x, truth.demand, random)


def chances(model, rows):
    return model.demand(rows.x, rows.reference).probabilities(rows.subset, rows.prices)


def learned(plan, rows):
    return learners.untrained(plan.design).learn(rows)


@pytest.mark.parametrize("ids_move_intent", [False, True])
@pytest.mark.parametrize("ancillaries", [[], [*OFFER["ancillaries"], SEAT]], ids=["alone", "two ancillaries"])
def test_likelihood_agrees_with_the_curves_and_its_gradient_with_finite_differences(ancillaries, ids_move_intent):
    plan = spec(ancillaries=ancillaries, covariates=TWO_COVARIATES | {"route": ID, "hotel": ID})
    random, (truth, rows) = np.random.default_rng(1), world_with_ids(plan, 200)
    rows.prices[::3, 2:], rows.bought[::3, 2:] = np.nan, np.nan  # a seat is not always on offer
    shapes, values, products = Shapes.none().extended(plan.design, rows.x), truth.id_values, len(plan.names)
    theta = random.normal(0, 0.3, truth.linear.size + len(shapes) * products)
    effects = random.normal(0, 0.5, (len(values.codes), products))
    likelihood = Likelihood(plan.design, shapes, values, truth.typical, rows)

    def value(theta, effects):
        return likelihood.at(theta, effects, ids_move_intent=ids_move_intent).value

    linear, weights = split(theta, linear_shape(plan.design))
    of_ids = (
        np.c_[0 * effects[:, 0], effects[:, 1:], effects[:, 0]]
        if ids_move_intent
        else np.c_[effects, 0 * effects[:, 0]]
    )
    p = chances(Model(linear, shapes, weights, values, of_ids, truth.typical), rows)
    point = likelihood.at(theta, effects, ids_move_intent=ids_move_intent)
    assert point.value == pytest.approx(np.nansum(np.log(np.abs(1 - rows.bought - p))))
    numeric = [(value(theta + h, effects) - value(theta - h, effects)) / 2e-6 for h in 1e-6 * np.eye(theta.size)]
    assert point.gradient == pytest.approx(numeric, abs=1e-5)
    nudges = 1e-6 * np.eye(effects.size).reshape(-1, *effects.shape)[::7]
    numeric = [(value(theta, effects + h) - value(theta, effects - h)) / 2e-6 for h in nudges]
    assert point.effect_gradient.ravel()[::7] == pytest.approx(numeric, abs=1e-5)


def test_recovers_known_parameters():
    plan = spec(covariates=TWO_COVARIATES)
    linear, rows = world(plan, 160_000)
    guess = learned(plan, rows).guess
    assert guess.linear[:INTENT] == pytest.approx(linear[:INTENT], abs=0.12)
    assert np.abs(guess.shape_weights).max() < 0.05


@pytest.mark.parametrize("share", [0.05, 0.5])
def test_recovers_the_share_who_shop_and_what_moves_it(share):
    plan = spec(ancillaries=[], covariates=TWO_COVARIATES)
    linear = usual_parameters(plan)
    linear[:2, 0], linear[INTENT] = [1.0, 1.6], [logit(share), 0, 0.8]
    guess = learned(plan, world(plan, 150_000, linear)[1]).guess
    assert expit(guess.linear[INTENT, 0]) == pytest.approx(share, rel=0.1)
    assert guess.linear[[0, INTENT], 2] == pytest.approx([0, 0.8], abs=0.15)


@pytest.mark.parametrize("attention", [0, 0.4, 1])
def test_recovers_attention(attention):
    plan = spec(covariates={}, ancillaries=[OFFER["ancillaries"][0] | {"list_price": 80}])
    linear = usual_parameters(plan)
    linear[ATTENTION, 0] = attention
    guess = learned(plan, world(plan, 60_000, linear)[1]).guess
    assert guess.linear[ATTENTION, 0] == pytest.approx(attention, abs=0.1)


@pytest.mark.parametrize("names", [["route"], ["route", "hotel"]])
@pytest.mark.parametrize("of_intent", [False, True], ids=["of valuations", "of intent"])
def test_recovers_the_effects_of_ids_and_what_they_move(names, of_intent):
    plan = spec(covariates=dict.fromkeys(names, ID), ancillaries=[])
    truth, rows = world_with_ids(plan, 100_000, of_intent=of_intent)
    guess = learned(plan, rows[:80_000]).learn(rows[80_000:]).guess
    for owner in range(1, len(names) + 1):
        found, true = (each.id_effects[truth.id_values.owners == owner] for each in (guess, truth))
        assert found - found.mean(axis=0) == pytest.approx(true - true.mean(axis=0), abs=0.4)
    assert np.abs(chances(guess, rows) - chances(truth, rows)).mean() < 0.012


def test_many_rare_ids_do_not_make_shoppers_seem_browsers():
    plan, random = spec(covariates={"route": ID}, ancillaries=[]), np.random.default_rng(0)
    _, rows = world_with_ids(plan, 4000)
    route = random.integers(1000, size=len(rows))
    rows.x[:, -1], multiple = route + 1, random.uniform(0.9, 1.1, len(rows))
    rows.prices[:] = rows.reference * multiple[:, None]
    rows.bought[:, 0] = random.random(len(rows)) < expit(random.normal(0.5, 1, 1000)[route] - 4 * (multiple - 1))
    assert expit(learned(plan, rows).guess.linear[INTENT, 0]) > 0.98


def test_products_that_differ_in_worth_do_not_make_every_visitor_seem_a_shopper():
    """Prices that stay near the list price say little of the share who shop, so a bias in the fit would decide it."""
    plan = spec(covariates={"route": ID}, ancillaries=[])
    truth, rows = world_with_ids(plan, 30_000, spread=1.0)
    truth.linear[:2, 0], truth.linear[INTENT, 0] = [0.5, 1.7], logit(0.25)
    random = np.random.default_rng(1)
    rows.prices[:] = rows.reference * random.uniform(0.9, 1.1, rows.prices.shape)
    rows.bought[:] = random.random(rows.prices.shape) < chances(truth, rows)
    assert expit(learned(plan, rows).guess.linear[INTENT, 0]) == pytest.approx(0.25, abs=0.05)


def test_ids_that_do_not_matter_get_next_to_no_effect():
    plan = spec(covariates={"route": ID})
    effects = learned(plan, world_with_ids(plan, 20_000, spread=0)[1]).guess.id_effects
    # Estimated each on its own, the fare's would deviate by 0.11 and the bag's by 0.19.
    assert effects.std(axis=0).max() < 0.05


def test_only_the_most_frequent_values_have_effects(monkeypatch):
    monkeypatch.setattr(model, "MOST_VALUES", 2)
    values = IdValues.none().counting(np.c_[[7.0, 7, 5, 9, 0, 0, 0]]).counting(np.c_[[3.0, 3, 3, 9]])
    assert values.find(np.array([0.0, 3, 5, 7, 9, 11])).tolist() == [0, 1, 0, 2, 0, 0]


def test_ids_match_whatever_their_case_form_or_trailing_zeros_and_their_codes_never_change():
    assert id_code("route", "Zürich ") == id_code("route", "zu\u0308rich") != id_code("hotel", "Zürich")
    assert id_code("route", "2.0") == id_code("route", "2") != id_code("route", "20")
    assert id_code("route", "FRA-JFK") == 3807975831682084


def test_learns_a_spike_and_an_interaction():
    plan = spec(ancillaries=[], covariates=TWO_COVARIATES)

    def truth(x, reference):
        demand = Model.plain(usual_parameters(plan)).demand(x, reference)
        extra = 2 * np.exp(-5 * (x[:, 1] + 1)) + 1.5 * x[:, 1] * x[:, 2]
        return replace(demand, leads=replace(demand.leads, centre=demand.leads.centre + 6000 * extra[:, None]))

    random = np.random.default_rng(0)
    rows = observe(plan, random_x(plan, 30_000, random), truth, random)
    true = truth(rows.x, rows.reference).probabilities(rows.subset, rows.prices)
    assert np.abs(chances(learned(plan, rows), rows) - true).mean() < 0.012


def test_bends_and_ids_follow_an_edit():
    old = spec(covariates=TWO_COVARIATES | {"route": ID, "hotel": ID})
    wider = {"type": "number", "min": -30, "max": 365}
    edited = {
        "hotel": ID,
        "member": {"type": "boolean"},
        "route": ID,
        "business": {"type": "boolean"},
        "days_ahead": wider,
    }
    new = spec(covariates=edited, ancillaries=[SEAT, *OFFER["ancillaries"]])
    rows = world_with_ids(old, 20_000)[1]
    rows.bought[rows.x[:, 1] < -0.8, 0] = 1
    before = learned(old, rows)
    people = [{"days_ahead": days, "business": True, "route": "3", "hotel": "4"} for days in (2.0, 30.0, 100.0)]

    def fare_and_bag(plan, learner):
        some = customers(plan, plan.encoding.matrix(people))
        prices = np.where([name == "seat" for name in plan.names], np.nan, some.reference)
        return learner.demand(some.x, some.reference).probabilities(np.zeros(3, dtype=int), prices)[:, [0, -1]]

    after = learners.restore(new.design, learners.save(before))
    assert fare_and_bag(new, after) == pytest.approx(fare_and_bag(old, before), abs=0.02)
    without_ids = spec(covariates=TWO_COVARIATES)
    assert len(learners.restore(without_ids.design, learners.save(before)).id_values.codes) == 1


def test_offers_of_one_shape_share_a_batch_and_keep_their_own_prices():
    plan = spec(covariates=TWO_COVARIATES | {"route": ID})
    rows = world_with_ids(plan, 3000)[1]
    policies = [learned(plan, some).policy for some in (rows[:0], rows[:1000], rows)] * 20
    people = customers(plan, rows.x[:60])
    alone = [each.quote([each], people[i : i + 1], [i]).prices[0] for i, each in enumerate(policies)]
    np.testing.assert_array_equal(policies[0].quote(policies, people, range(60)).prices, alone)


def test_agrees_with_a_plain_logit():
    plan = spec(ancillaries=[], covariates={})
    _, rows = world(plan, 20_000)
    plain = sm.Logit(rows.bought[:, 0], sm.add_constant(rows.prices[:, 0])).fit(disp=False)
    first = learners.untrained(plan.design)
    everyone_shops = replace(first, posteriors={"all_shop": first.posteriors["all_shop"]})
    assert chances(everyone_shops.learn(rows), rows)[:, 0] == pytest.approx(plain.predict(), abs=0.002)


def test_an_update_is_close_to_a_full_fit():
    plan = spec()
    _, rows = world(plan, 5000)
    updated, full = learned(plan, rows[:4000]).learn(rows[4000:]), learned(plan, rows)
    assert chances(updated, rows)[:, 0] == pytest.approx(chances(full, rows)[:, 0], abs=0.01)


def test_an_update_does_not_trade_shoppers_for_valuations_to_fit_a_run_of_declines():
    plan = spec(ancillaries=[], covariates={})
    _, rows = world(plan, 4020)
    rows.prices[:], rows.bought[:, 0] = rows.reference, (np.arange(4020) % 5 < 2) & (np.arange(4020) < 4000)
    updated = learned(plan, rows[:4000]).learn(rows[4000:])
    assert chances(updated, rows)[:, 0] == pytest.approx(1600 / 4020, abs=0.003)


def test_priors_widen_for_strong_effects_and_narrow_for_none():
    plan = spec()
    none, strong = usual_parameters(plan), usual_parameters(plan)
    strong[0, 1:] = [1.5, -2, 1.5, 0, -1.5]
    fits = [learned(plan, world(plan, count, linear)[1]) for count, linear in ((8000, none), (0, none), (8000, strong))]
    narrowed, start, widened = (each.posteriors["all_shop"].widths[1:6].mean() for each in fits)
    assert narrowed < start < widened


def test_fading_adds_the_variance_of_the_step():
    random = np.random.default_rng(0)
    root, mean, steps = random.normal(size=(4, 4)), random.normal(size=4), random.uniform(0.1, 1, 4)
    faded = Evidence(root @ root.T, root @ root.T @ mean).faded(steps)
    assert np.linalg.inv(faded.information) == pytest.approx(np.linalg.inv(root @ root.T) + np.diag(steps**2))
    assert np.linalg.solve(faded.information, faded.pull) == pytest.approx(mean)


def test_a_marked_shift_frees_the_level():
    plan = spec(ancillaries=[], covariates={})
    _, rows = world(plan, 6000)
    rows.bought[5500:] = np.random.default_rng(1).random((500, 1)) < 0.1
    start, later = learners.untrained(plan.design), rows[5500:]
    marked = start.learn(replace(rows, after_shift=rows.time == 5500))
    assert chances(marked, later).mean() == pytest.approx(0.1, abs=0.03)
    assert chances(start.learn(rows), later).mean() > 0.3
