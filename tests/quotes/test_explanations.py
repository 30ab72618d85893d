"""Why a price was what it was."""

import io
import zlib
from datetime import timedelta
from decimal import Decimal

import numpy as np
import pytest
import sqlalchemy as sa

from bundlewise.db import clock, tables
from bundlewise.learning import retiring
from bundlewise.learning.purging import purge
from bundlewise.names import OfferKey
from bundlewise.pricing.encoding import id_code
from bundlewise.times import SECOND
from tests.support.bookings import PAGE, TIERS
from tests.support.shop import CONFIDENCE, CUSTOMER, OFFER, SEAT, ok
from tests.support.stock import fare_with, rush, stock

ROUTES = {"covariates": OFFER["covariates"] | {"route": {"type": "id"}}}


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


@pytest.fixture(autouse=True)
def retiring_soon(monkeypatch):
    monkeypatch.setattr(retiring, "MODELS_A_LOOK", 2)


def rows(service, shop, table):
    own = sa.select(table).join(tables.tenants, tables.tenants.c.tenant_id == table.c.tenant_id)
    with service.database.read() as connection:
        return connection.execute(own.where(tables.tenants.c.name == shop.name)).all()


def retire_models(shop, **request):
    """So many more are published, so long after each other, that today's is no longer kept whole."""
    for _ in range(5):
        shop.wait(minutes=2)
        shop.send(shop.decide(shop.quotes(5, **request), fare=300))
        shop.refit()


@pytest.mark.parametrize("settings", [ROUTES, {"learner": CONFIDENCE}], ids=["adaptive", "paper"])
def test_the_first_quotes_keep_their_explanations_whatever_is_learned_or_edited(
    test_clock_service, timed_shop, settings
):
    shop, first = timed_shop, []
    shop.put(**settings)
    customer = CUSTOMER | {"route": "r1"} if settings is ROUTES else CUSTOMER
    for count in (20, 500, 20):
        first += shop.quotes(2, covariates=customer)
        shop.send(shop.decide(shop.quotes(count // 4, covariates=customer), fare=220))
        shop.trade(count)
        first.append(shop.quote(covariates={}))
    then = [explained(shop, quote) for quote in first]
    assert [causes for each in then for causes in each.values() if "test" in causes]
    shop.put(**settings | {"covariates": {}, "focal": OFFER["focal"] | {"list_price": 200, "cost": 50}})
    retire_models(shop, covariates={})
    whole = {row.version for row in rows(test_clock_service, shop, tables.models)}
    assert not whole & {quote["model_version"] for quote in first}
    assert [explained(shop, quote) for quote in first] == then
    assert not [causes for each in then for causes in each.values() if "other" in causes]


def test_a_quote_of_a_held_model_that_was_carried_over_an_edit_keeps_its_explanation(test_clock_service, timed_shop):
    shop = timed_shop
    shop.move_to((shop.now() + timedelta(days=1)).replace(minute=1))
    shop.trade(300)
    shop.put(price_hold=600, mechanism="unbundled")
    quotes = [shop.quote()]
    shop.put(price_hold=600, mechanism="unbundled", ancillaries=[*OFFER["ancillaries"], SEAT])
    quotes.append(shop.quote())
    added, then = (
        float(quotes[1]["prices"]["fare"]) - float(shop.preview()["prices"]["fare"]),
        [explained(shop, a) for a in quotes],
    )
    assert then[1]["fare"]["test"] == pytest.approx(added)
    shop.put(price_hold=60)
    retire_models(shop)
    assert quotes[0]["model_version"] not in {row.version for row in rows(test_clock_service, shop, tables.models)}
    assert [explained(shop, quote) for quote in quotes] == then


def test_past_models_are_small_and_go_with_their_quotes_and_their_customers(test_clock_service, timed_shop):
    def past():
        return rows(test_clock_service, shop, tables.past_models)

    def routes_kept():
        codes = {code for row in past() for code in np.load(io.BytesIO(zlib.decompress(row.arrays)))["id_codes"]}
        return {route for route in ("theirs", "r1", "r2") if id_code("route", route) in codes}

    shop = timed_shop
    shop.put(**ROUTES)
    for route in ("r1", "r2"):
        shop.send(shop.decide(shop.quotes(200, covariates=CUSTOMER | {"route": route})))
    shop.send(shop.decide([shop.quote(customer="ann", covariates={"route": "theirs"})]))
    shop.refit()
    shop.refit(full=True)  # the one before this prices nothing
    theirs, _ = shop.quote(customer="ann", covariates={"route": "theirs"}), shop.quote(covariates={"route": "r1"})
    retire_models(shop)
    assert min(row.version for row in past()) == theirs["model_version"]
    assert max(len(row.arrays) for row in past()) < 4000
    assert routes_kept() == {"theirs", "r1"}
    ok(shop.http.post("/customers/erase", json={"customer": "ann"}))
    assert routes_kept() == {"r1"}
    assert all("erased" in causes and "test" not in causes for causes in explained(shop, theirs).values())
    shop.wait(hours=3)
    clock.follow(test_clock_service.database)
    purge(test_clock_service.database, OfferKey(*past()[0][:2]), test_clock_service.database.now() - 3600 * SECOND)
    assert past() == []


@pytest.mark.parametrize("settings", [{}, {"paused": True}])
def test_a_pinned_price_is_the_sellers_own(sqlite_shop, settings):
    sqlite_shop.put(**settings)
    products = {"fare": {"list_price": 150, "price": 180}, "bag": {"price": 20}}
    for each in (sqlite_shop.quote(products=products), sqlite_shop.preview(products=products)):
        assert explained(sqlite_shop, each) == {
            "fare": {"list_price": 150, "pinned": 30},
            "bag": {"list_price": 20, "pinned": 0},
        }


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


@pytest.mark.parametrize(
    "settings", [{}, {"public_prices": True, "price_hold": 86_400, "holdout": 0.5}], ids=["personal", "public"]
)
def test_every_item_of_a_page_with_stock_is_explained_alike_a_week_later(timed_shop, settings):
    shop = timed_shop
    shop.put(sells_out=True, mechanism="unbundled", **settings)
    shop.move_to((shop.now() + timedelta(days=1)).replace(hour=6))
    page = {
        f"room{n}": {
            "list_price": 130 + 15 * n,
            "stock": stock(shop, 20 if n else 900, days=20 + 7 * n, name=f"room{n}"),
        }
        for n in range(4)
    }
    quotes, then = [], []
    for _ in range(8):  # the first period begins before there are any bid prices
        preview, quote = shop.preview(items=page), shop.quote(items=page)
        quotes.append(quote)
        then.append(explained(shop, quote))
        for name, causes in explained(shop, preview).items():
            assert then[-1][name] | {"test": 0} == causes | {"test": 0}
        rush(shop, days=1, a_day=60, items=page)
    assert [explained(shop, quote) for quote in quotes] == then
    assert {cause for each in then for causes in each.values() for cause in causes} & {"stock", "other"} == {"stock"}
