"""The explanations agree with the demand that made the data."""

import numpy as np
import pytest
from scipy.special import expit

from bundlewise.pricing.adaptive.learner import AdaptiveLearner
from loadtest import insights
from tests.support.shop import OFFER, ok

COVARIATES = {name: OFFER["covariates"][name] for name in ("days_ahead", "business")}


def insights_after(shop, chance_of_fare, count=40_000):
    """Imports a price test. `chance_of_fare` takes days ahead, business, and the two prices."""
    random = np.random.default_rng(0)
    days, business = random.integers(121, size=count), random.integers(2, size=count)
    fare, bag = random.integers(60, 321, count), random.integers(5, 91, count)
    books = random.random(count) < chance_of_fare(days, business, fare, bag)
    packs = np.where(books, (random.random(count) < expit((50 - bag) / 10)).astype(int).astype(str), "")
    rows = zip(days, business, fare, books.astype(int), bag, packs, strict=True)
    header = "days_ahead,business,fare_price,fare_bought,bag_price,bag_bought\n"
    shop.put(covariates=COVARIATES)
    ok(shop.upload(header + "".join(",".join(map(str, row)) + "\n" for row in rows)))
    return ok(shop.http.get("/offers/flights/insights"))


def test_intent_is_told_apart_from_willingness_to_pay_and_a_spike_shows_in_its_curve(sqlite_shop):
    def chance(days, business, fare, _):
        return (0.2 + 0.2 * business) * expit((160 + 100 * np.exp(-days / 10) - fare) / 25)

    found = insights_after(sqlite_shop, chance)
    assert found["shoppers"]["estimate"] == pytest.approx(0.3, abs=0.03)
    assert found["attention"]["estimate"] < 0.15
    (business,) = (each for each in found["effects"] if each["covariate"] == "business")
    assert business["intent"]["estimate"] == pytest.approx(1.0, abs=0.2)
    assert business["willingness_to_pay"]["fare"]["estimate"] == pytest.approx(0, abs=8)
    (curve,) = found["number_curves"]
    worth = dict(zip(curve["values"], curve["willingness_to_pay"]["fare"]["estimate"], strict=True))
    assert (worth[5] - worth[60], worth[60] - worth[115]) == pytest.approx((60, 0), abs=15)


def test_attention_shows(sqlite_shop):
    def chance(_days, _business, fare, bag):
        return expit((140 + 10 * np.logaddexp(0, (50 - bag) / 10) - fare) / 25)

    assert insights_after(sqlite_shop, chance)["attention"]["estimate"] > 0.85


def test_the_intervals_of_tiers_cover_the_truth_although_real_tiers_trade_with_their_neighbours():
    market, learner, people = insights.fits("tiers", 0)[-1]
    effects = [each for each in insights.intervals(market, learner, people) if each[0] == "effects"]
    assert insights.shares(effects) == (100, 0)


@pytest.mark.parametrize(
    "worth",
    [
        lambda days, business: np.where(business, 220, 110),
        lambda days, _: 110 + 110 * np.exp(-(((days - 60) / 20) ** 2)),
    ],
    ids=["some pay twice as much", "a peak in the middle"],
)
def test_the_price_curve_is_the_mean_over_customers(sqlite_shop, monkeypatch, worth):
    def chance(days, business, fare, _=None):
        return expit((worth(days, business) - fare) / 15)

    monkeypatch.setattr(AdaptiveLearner, "doubted", lambda self: self)  # doubt of an import makes any band wide enough
    curve, everyone = insights_after(sqlite_shop, chance, 12_000)["curves"][0], np.meshgrid(np.arange(121), [0, 1])
    truth, band = (
        np.array([chance(*everyone, price).mean() for price in curve["prices"]]),
        curve["purchase_probability"],
    )
    assert band["estimate"] == pytest.approx(truth, abs=0.03)
    # The band has no room for the model's own form, which is off by half a point in the tails.
    assert ((band["low"] <= truth + 0.01) & (truth - 0.01 <= band["high"])).all()
    assert np.subtract(band["high"], band["low"]).max() < 0.08
