"""Why a price was what it was."""

from datetime import timedelta
from decimal import Decimal

import pytest

from tests.support.bookings import PAGE, TIERS
from tests.support.shop import CONFIDENCE, CUSTOMER, OFFER, ok
from tests.support.stock import fare_with, rush, stock


def explained(shop, quote):
    explanation = (
        quote.get("explanation") or ok(shop.http.get(f"/quotes/{quote['quote_id']}/explanation"))["explanation"]
    )
    assert {key: str(sum(Decimal(each["amount"]) for each in causes)) for key, causes in explanation.items()} == quote[
        "prices"
    ] | quote.get("items", {})
    assert {causes[0]["cause"] for causes in explanation.values()} == {"list_price"}
    return {key: {each["cause"]: float(each["amount"]) for each in causes} for key, causes in explanation.items()}


@pytest.mark.parametrize(
    "settings",
    [{}, TIERS, {"ramp": 0.02, "holdout": 0.3, "tax_rate": 0.2}, {"public_prices": True, "price_hold": 60}],
    ids=["plain", "tiers", "ramp", "public"],
)
def test_nothing_is_left_over_while_the_model_is_kept(sqlite_shop, settings):
    shop = sqlite_shop
    shop.trade(300)
    shop.put(**settings)
    shop.refit()
    sale = {"fare": {"discount": 0.25, "quantity": 3}}
    for request in ({}, {"items": PAGE}, {"products": sale}, {"products": {"fare": {"price": 99}}}):
        for quote in (*shop.quotes(4, **request), shop.preview(**request)):
            assert not [causes for causes in explained(shop, quote).values() if "other" in causes]


def test_each_cause_gets_its_own_amount(timed_shop):
    shop, seats = timed_shop, stock(timed_shop, 50)
    shop.put(mechanism="unbundled")
    for business, worth in ((True, 230), (False, 120)):
        quotes = shop.quotes(400, covariates={"business": business}, products=fare_with(seats))
        shop.send(shop.decide(quotes, fare=worth))
    rush(shop, days=1, products=fare_with(seats))
    request = {"covariates": {"business": True}, "products": fare_with(seats, discount=0.1, max_price=200)}
    fare = explained(shop, shop.quote(**request))["fare"]
    assert (fare["list_price"], fare["discount"]) == (150, -20)
    assert min(fare["covariates.business"], fare["stock"], -fare["add_ons"], -fare["limits"]) > 0
    assert "test" not in fare  # the price is at its maximum, with or without one


def test_a_quote_is_explained_as_it_was_priced(shop):
    shop.trade(100, rounds=3)
    quote = shop.quote(items=PAGE)
    then = explained(shop, quote)
    shop.trade(100, rounds=3, fare=300)
    shop.put(ancillaries=[], covariates={}, focal=OFFER["focal"] | {"name": "ticket", "list_price": 200})
    assert explained(shop, quote) == then


def test_the_nearest_model_serves_once_its_own_is_gone(sqlite_shop):
    sqlite_shop.trade(50)
    quote = sqlite_shop.quote()
    sqlite_shop.trade(20, rounds=10, fare=300)
    assert all("other" in causes for causes in explained(sqlite_shop, quote).values())


def test_the_papers_prices_are_explained_too(sqlite_shop):
    sqlite_shop.put(learner=CONFIDENCE)
    sqlite_shop.trade(100)
    assert "other" not in next(iter(explained(sqlite_shop, sqlite_shop.quote()).values()))


def test_the_test_is_what_it_added_to_the_best_guess(sqlite_shop):
    sqlite_shop.put(mechanism="unbundled")
    best_guess = float(sqlite_shop.preview()["prices"]["fare"])
    for quote in sqlite_shop.quotes(5, covariates=CUSTOMER):
        added = float(quote["prices"]["fare"]) - best_guess
        assert explained(sqlite_shop, quote)["fare"].get("test", 0) == pytest.approx(added)


def test_a_held_page_is_explained_by_the_bid_prices_of_its_period(timed_shop):
    shop = timed_shop
    shop.put(public_prices=True, price_hold=86_400)
    shop.move_to((shop.now() + timedelta(days=1)).replace(hour=6))
    page = {name: item | {"stock": stock(shop, 30, name=name)} for name, item in PAGE.items()}
    for _ in range(2):  # the first period begins before there are any bid prices
        quote = shop.quote(items=page)
        then = explained(shop, quote)
        rush(shop, days=1, items=page)
        assert explained(shop, quote) == then
        assert not [causes for causes in then.values() if "other" in causes]
