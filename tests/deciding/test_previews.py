"""A preview is what is charged, apart from the price test."""

from decimal import Decimal

import pytest

from tests.support.bookings import PAGE
from tests.support.shop import CONFIDENCE, CUSTOMER, OFFER, SEAT, ok
from tests.support.stock import fare_with, rush, stock

LIST_PRICES = {
    "fare": {"min_price": "150.00", "max_price": "150.00"},
    "bag": {"min_price": "30.00", "max_price": "30.00"},
}


def is_within(prices, ranges):
    return prices.keys() == ranges.keys() and all(
        Decimal(ranges[key]["min_price"]) <= Decimal(price) <= Decimal(ranges[key]["max_price"])
        for key, price in prices.items()
    )


@pytest.mark.one_database
def test_the_cautious_start_holds_for_a_scarce_stock(timed_shop):
    shop = timed_shop
    shop.put(sells_out=True, mechanism="unbundled")
    seats = fare_with(stock(shop, 3))
    rush(shop, days=1, a_day=30, products=seats)
    preview = shop.preview(products=seats)
    (charged,) = {quote["prices"]["fare"] for quote in shop.quotes(10, covariates=CUSTOMER, products=seats)}
    assert preview["prices"]["fare"] == charged
    assert 150 < float(charged) < 165
    causes = {each["cause"]: float(each["amount"]) for each in preview["explanation"]["fare"]}
    assert ("test" in causes, causes["stock"] > 50, causes["limits"] < -50) == (False, True, True)


def test_the_papers_learner_has_one_price_for_a_customer(sqlite_shop):
    sqlite_shop.put(learner=CONFIDENCE)
    sqlite_shop.trade(100)
    assert sqlite_shop.preview()["prices"] == sqlite_shop.quote()["prices"]


def test_the_ranges_cover_every_item_and_say_how_often_the_bundle_is_another(sqlite_shop):
    shop = sqlite_shop
    shop.put(ancillaries=[*OFFER["ancillaries"], SEAT], holdout=0.2)
    shop.trade(200)
    preview = shop.preview(items=PAGE)
    said, quotes = preview["real_quotes"], shop.quotes(600, covariates=CUSTOMER, items=PAGE)
    learned = [quote for quote in quotes if quote["source"] == "learner"]
    same = [quote for quote in learned if quote["bundled"] == preview["bundled"]]
    assert all(is_within(a["items"], said["items"]) and is_within(a["prices"], said["prices"]) for a in same)
    assert said["list_price_share"] == 0.2
    assert said["same_plan_share"] == pytest.approx(len(same) / len(learned), abs=0.07)


@pytest.mark.parametrize(
    ("settings", "word"),
    [({"paused": True}, "paused"), ({"holdout": 1}, "holdout"), ({"sells_out": True}, "without stock")],
)
@pytest.mark.parametrize("public", [{}, {"public_prices": True, "price_hold": 86_400}], ids=["personal", "public"])
def test_where_real_quotes_get_list_prices_a_preview_says_so(sqlite_shop, settings, word, public):
    shop = sqlite_shop
    shop.trade(200, fare=260)
    shop.put(**settings, **public)
    effect = ok(shop.http.post("/offers/flights/effect", json=OFFER | settings | public))
    preview, learned = shop.preview(), [effect["before"], effect["after"]]
    if public and "paused" not in settings:
        assert preview["prices"] == shop.quote()["prices"]
    else:
        learned.append(preview)
    for each in (preview, *learned):
        said = each["real_quotes"]
        assert (said["list_price_share"], said["bundle_share"], said["prices"]) == (1, 0, LIST_PRICES)
    for each in learned:
        assert each["source"] == "learner"
        assert sum(map(float, each["prices"].values())) > 190
        assert len([warning for warning in each["warnings"] if word in warning and "list prices" in warning]) == 1


def test_a_known_customer_is_in_the_holdout_or_out_of_it(sqlite_shop):
    sqlite_shop.put(holdout=0.5)
    for customer in map(str, range(100, 108)):
        share = sqlite_shop.preview(customer=customer)["real_quotes"]["list_price_share"]
        assert share == (sqlite_shop.quote(customer=customer)["source"] == "holdout")
