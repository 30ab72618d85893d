"""A missing covariate stands for the customers that were seen."""

import io
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

from bundlewise.deciding.decide import decide
from bundlewise.deciding.situation import Model, Situation
from bundlewise.pricing import learners
from bundlewise.pricing.data import Observations
from tests.support.arrays import spec
from tests.support.shop import CONFIDENCE, OFFER, ok

YEAR = {"type": "number", "min": 0, "max": 365}
# Each has the covariate, a customer's value, and what that adds to the worth of the fare. The mean of that is 0.
KINDS = {
    "number": (YEAR, lambda random: random.uniform(0, 60), lambda days: 0.6 * (30 - days)),
    "boolean": ({"type": "boolean"}, lambda random: random.random() < 0.05, lambda yes: 100 * yes - 5),
    "category": (
        {"type": "category", "values": ["web", "agent", "phone"]},
        lambda random: "agent" if random.random() < 0.05 else "web",
        lambda channel: 100 * (channel == "agent") - 5,
    ),
    "season": (YEAR, lambda random: random.uniform(0, 365), lambda day: 90 * (150 < day < 210) - 15),
}
BEST_FARE = 141  # for a worth of 180, with logistic noise of scale 30
every_learner = pytest.mark.parametrize("learner", [{"type": "adaptive"}, CONFIDENCE], ids=["adaptive", "paper"])


def history(kind, learner, blank=0.0, count=8000):
    covariate, draw, effect = KINDS[kind]
    plan, random = spec(covariates={"it": covariate}, learner=learner, mechanism="unbundled"), np.random.default_rng(0)
    values = [draw(random) for _ in range(count)]
    prices = np.c_[random.uniform(8000, 28_000, count), np.full(count, np.nan)]
    bought = prices * 0
    bought[:, 0] = random.random(count) < expit((180 + np.array(list(map(effect, values))) - prices[:, 0] / 100) / 30)
    x = plan.encoding.matrix([{} if random.random() < blank else {"it": value} for value in values])
    time, reference = np.arange(count), np.tile([15_000.0, 3000.0], (count, 1))
    return plan, Observations(x, reference, 0 * time, prices, bought, time, time < 0)


def fitted(kind, learner, blank=0.0):
    plan, rows = history(kind, learner, blank)
    return plan, learners.untrained(plan.design).learn(rows)


def fare(plan, learner, **covariates):
    terms = replace(plan.usual_terms, ancillaries=[])
    situation = Situation(plan, Model.of(plan, learner.policy), covariates, terms)
    return decide([situation], exploring=False)[0].prices["fare"] / 100


@every_learner
@pytest.mark.parametrize("blank", [0, 0.4])
@pytest.mark.parametrize("kind", KINDS)
def test_it_gets_the_price_of_the_customers_that_were_seen(kind, blank, learner):
    plan, learned = fitted(kind, learner, blank)
    assert fare(plan, learned) == pytest.approx(BEST_FARE, rel=0.04)
    assert fare(plan, learners.restore(plan.design, learners.save(learned))) == fare(plan, learned)


@every_learner
def test_rows_that_lack_a_number_do_not_flatten_its_effect(learner):
    plan, learned = fitted("number", learner, blank=0.4)
    assert fare(plan, learned, it=5.0) - fare(plan, learned, it=55.0) == pytest.approx(23, abs=5)


@every_learner
def test_nor_does_a_history_that_never_had_it(learner):
    (plan, without), (_, rows) = fitted("number", learner, blank=1), history("number", learner)
    learned = without.learn(rows)
    assert fare(plan, learned, it=5.0) - fare(plan, learned, it=55.0) == pytest.approx(23, abs=5)
    assert fare(plan, learned) == pytest.approx(BEST_FARE, rel=0.04)


def test_an_unknown_category_counts_as_missing():
    plan, learned = fitted("category", {"type": "adaptive"})
    assert fare(plan, learned, it="fax") == fare(plan, learned)


@every_learner
def test_the_typical_customer_outlives_an_edit(learner):
    plan, learned = fitted("number", learner)
    covariates = {"new": {"type": "boolean"}, "it": YEAR | {"max": 700}}
    edited = spec(covariates=covariates, learner=plan.definition.learner.model_dump(), mechanism="unbundled")
    assert fare(edited, learners.restore(edited.design, learners.save(learned))) == pytest.approx(BEST_FARE, rel=0.04)


@every_learner
def test_a_model_from_before_still_prices_and_asks_for_a_full_fit(learner):
    plan, learned = fitted("number", learner)
    arrays = dict(np.load(io.BytesIO(learners.save(learned))))
    del arrays["typical"]
    np.savez(file := io.BytesIO(), **arrays)
    old = learners.restore(plan.design, file.getvalue())
    assert (old.outdated, learned.outdated) == (True, False)
    assert fare(plan, old, it=20.0) == fare(plan, learned, it=20.0)


def test_quotes_previews_and_explanations_agree(sqlite_shop):
    shop, random = sqlite_shop, np.random.default_rng(0)
    shop.put(covariates={"days_ahead": YEAR}, ancillaries=[], focal=OFFER["focal"])
    days, fares = random.integers(61, size=6000), random.integers(80, 281, 6000)
    bought = 1 * (random.random(6000) < expit((180 + 0.6 * (30 - days) - fares) / 30))
    rows = "".join(f"{a},{b},{c}\n" for a, b, c in zip(days, fares, bought, strict=True))
    ok(shop.upload("days_ahead,fare_price,fare_bought\n" + rows))
    quotes = [float(quote["prices"]["fare"]) for quote in shop.quotes(20, covariates={})]
    assert [np.mean(quotes), float(shop.preview(covariates={})["prices"]["fare"])] == pytest.approx(
        [BEST_FARE] * 2, abs=7
    )
    causes = shop.preview(covariates={"days_ahead": 30})["explanation"]["fare"]
    assert max(abs(float(each["amount"])) for each in causes[1:]) < 9
