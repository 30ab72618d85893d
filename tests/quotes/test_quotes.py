from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta
from decimal import Decimal

import pytest
import sqlalchemy as sa
from hypothesis import given, settings
from hypothesis import strategies as st

from bundlewise.db.tables import quotes
from tests.support.shop import CONFIDENCE, CUSTOMER, OFFER, SEAT, ok, refused


def test_a_quote_is_answered_and_stored(shop):
    quote = ok(shop.http.post("/quote", json={"covariates": CUSTOMER}))
    assert (quote["offer"], quote["currency"], quote["source"], quote["model_version"]) == (
        "flights",
        "EUR",
        "learner",
        0,
    )
    assert (quote["strategy"], list(quote["prices"]), quote["bundled"], quote["add_ons"]) in [
        ("unbundled", ["fare", "bag"], [], ["bag"]),
        ("bundled", ["bundle"], ["bag"], []),
    ]
    stored = ok(shop.http.get(f"/quotes/{quote['quote_id']}"))
    created_at = datetime.fromisoformat(stored.pop("created_at"))
    assert stored == quote | {
        "covariates": CUSTOMER,
        "outcomes": dict.fromkeys(quote["prices"]),
        "void": False,
        "list_prices": {"fare": "150.00", "bag": "30.00"},
        "bounds": {
            "fare": {"min_price": "60.00", "max_price": "320.00"},
            "bag": {"min_price": "5.00", "max_price": "90.00"},
        },
        "quantities": {},
    }
    assert datetime.fromisoformat(quote["expires_at"]) - created_at == timedelta(seconds=1800)


def test_the_offer_must_be_named_when_there_are_several(shop):
    for name in ("rooms", "cars", "trains", "boats"):
        shop.put(name)
    refused(shop.http.post("/quote", json={}), 422, "boats, cars, flights, rooms, trains")
    refused(shop.http.post("/quote", json={"offer": "room"}), 404, "Did you mean 'rooms'")


def test_a_retry_gets_the_stored_quote_and_records_nothing(shop, skip_ahead):
    first = shop.quote(quote_id="a", products={"fare": {"list_price": 212}})
    shop.put(paused=True, focal=OFFER["focal"] | {"list_price": 99})
    skip_ahead()
    same = {"channel": " APP ", "business": "false", "days_ahead": "21.0"}
    assert shop.quote(quote_id="a", covariates=same, products={"fare": {"list_price": "212.00"}, "bag": {}}) == first
    for different in ({}, {"customer": "x"}, {"products": {"fare": {"list_price": 213}}}):
        request = {"quote_id": "a", "covariates": CUSTOMER} | different
        assert refused(shop.http.post("/quote", json=request), 409, "new id") == "quote_id_reused"
    assert shop.status()["quotes"] == 1


COVARIATES = OFFER["covariates"]
EDITS = {
    "a covariate removed": {"covariates": {"days_ahead": COVARIATES["days_ahead"]}},
    "a covariate retyped": {"covariates": COVARIATES | {"days_ahead": {"type": "category", "values": ["21"]}}},
    "a category respelled": {"covariates": COVARIATES | {"channel": {"type": "category", "values": ["APP"]}}},
    "an ancillary removed": {"ancillaries": []},
    "a second offer": {"name": "rooms"},
}


@pytest.mark.parametrize("edit", EDITS.values(), ids=EDITS)
def test_a_retry_outlives_an_edit_that_would_refuse_it(shop, edit):
    request = {"quote_id": "a", "customer": "x", "covariates": CUSTOMER, "products": {"bag": {"list_price": 35}}}
    first = ok(shop.http.post("/quote", json=request))
    shop.put(**edit)
    assert ok(shop.http.post("/quote", json=request)) == first
    others = [
        {"customer": "y"},
        {"offer": "rooms"},
        {"products": {"bag": {"list_price": 36}}},
        *({"covariates": CUSTOMER | {name: "1"}} for name in CUSTOMER),
        {"covariates": CUSTOMER | {"business": None}},
        {"covariates": CUSTOMER | {"days_ahead": "soon"}},
    ]
    batch = {"quotes": [*(request | other for other in others), request]}
    *different, same = ok(shop.http.post("/quote/batch", json=batch))["results"]
    assert same == first
    assert all("error" in result for result in different)
    assert shop.status()["quotes"] == 1


def test_one_id_sent_many_times_at_once_yields_one_quote(shop):
    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(lambda _: shop.quote(quote_id="same"), range(16)))
    assert all(answer == answers[0] for answer in answers)
    assert shop.status()["quotes"] == 1


def test_a_customer_gets_the_same_price_again_and_is_stored_as_a_hash(shop, service):
    assert len({str(shop.quote(customer="visitor-81f3")["prices"]) for _ in range(5)}) == 1
    assert len({str(shop.quote(customer=f"visitor-{i}")["prices"]) for i in range(30)}) > 3
    with service.database.read() as connection:
        assert "visitor" not in str(connection.execute(sa.select(quotes)).all())


def test_odd_covariates_draw_warnings(shop):
    odd = shop.preview(covariates={"days_ahead": 500, "business": None, "channel": "fax\0"})
    assert [warning.split()[0].rstrip(":") for warning in odd["warnings"]] == [
        "covariates.days_ahead", "covariates.channel", "covariates.business",
    ]  # fmt: skip
    shop.trade(300)
    assert (
        shop.preview(covariates={"days_ahead": 500, "channel": "fax"})["prices"]
        == shop.preview(covariates={"days_ahead": 120})["prices"]
    )
    quote = shop.quote(covariates={"channel": "fax\0"})
    assert ok(shop.http.get(f"/quotes/{quote['quote_id']}"))["warnings"] == quote["warnings"]


@pytest.mark.parametrize(
    ("request_fields", "words"),
    [
        ({"covariates": {"day_ahead": 1}}, ["Did you mean 'days_ahead'"]),
        ({"covariates": {"days_ahead": "soon"}}, ["covariates.days_ahead", "a number"]),
        ({"covariates": {"days_ahead": True}}, ["covariates.days_ahead"]),
        ({"covariates": {"days_ahead": "1e999"}}, ["covariates.days_ahead"]),
        ({"covariates": {"business": 2}}, ["true or false"]),
        ({"covariates": {"channel": ["web"]}}, ["covariates.channel"]),
        ({"covariate": {}}, ["Did you mean 'covariates'"]),
        ({"quote_id": "a b"}, ["quote_id", "A-Z"]),
        ({"quote_id": "a" * 129}, ["quote_id", "128"]),
        ({"products": {"bags": {}}}, ["Did you mean 'bag'"]),
        ({"products": {"bag": {"listprice": 1}}}, ["Did you mean 'list_price'"]),
        ({"products": {"bag": {"min_price": 100}}}, ["products.bag", "above max_price"]),
        ({"products": {"bag": {"price": "1.001"}}}, ["products.bag.price"]),
        ({"products": {"fare": {"list_price": 0}}}, ["would make it free"]),
        ({"products": {"fare": {"available": False}}}, ["must be available"]),
    ],
)
def test_a_wrong_request_is_explained_alike_on_every_route(sqlite_shop, request_fields, words):
    single = sqlite_shop.http.post("/quote", json=request_fields)
    refused(single, 422, *words)
    assert sqlite_shop.http.post("/preview", json=request_fields).json() == single.json()
    assert ok(sqlite_shop.http.post("/quote/batch", json={"quotes": [request_fields]})) == {
        "results": [{"error": single.json()}]
    }


def test_a_batch_keeps_its_order_and_isolates_failures(shop):
    items = [{"quote_id": "a"}, 7, {"offer": "nope"}, {"quote_id": "a"}, {"quote_id": "a", "customer": "x"}, {}]
    results = ok(shop.http.post("/quote/batch", json={"quotes": items}))["results"]
    assert [each.get("error", {}).get("status") for each in results] == [None, 422, 404, None, 409, None]
    assert results[0] == results[3]
    assert shop.status()["quotes"] == 2
    refused(shop.http.post("/quote/batch", json={"quotes": [{}] * 1001}), 422, "1000")


@settings(max_examples=25)
@given(
    currency=st.sampled_from([("EUR", 2), ("JPY", 0), ("KWD", 3)]),
    step=st.sampled_from([1, 5, 100, 500]),
    ending=st.integers(0, 499),
    low=st.integers(0, 10**9),
    width=st.integers(500, 10**7),
    paper=st.booleans(),
)
def test_every_price_is_within_its_bounds_and_on_its_step(sqlite_shop, currency, step, ending, low, width, paper):
    (code, digits), ending = currency, ending % step
    amounts = {
        "list_price": low + width // 3,
        "min_price": low,
        "max_price": low + width,
        "price_step": step,
        "price_ending": ending,
    }
    product = {field: str(Decimal(minor).scaleb(-digits)) for field, minor in amounts.items()}
    learner = CONFIDENCE if paper else {"type": "adaptive"}
    sqlite_shop.put(
        code, currency=code, focal=product | {"name": "fare"}, ancillaries=[product | {"name": "bag"}], learner=learner
    )
    for quote in sqlite_shop.quotes(40, offer=code):
        for key, text in quote["prices"].items():
            price, parts = Decimal(text).scaleb(digits), 2 if key == "bundle" else 1
            assert len(text.partition(".")[2]) == digits
            assert parts * low <= price <= parts * (low + width)
            assert price % step == ending


def test_overrides_scale_pin_and_remove(shop):
    shop.trade(300)
    usual = shop.preview(bundled=[])["prices"]
    dear = shop.preview(bundled=[], products={"fare": {"list_price": 1500}, "bag": {"list_price": 300, "cost": 40}})[
        "prices"
    ]
    assert {key: float(price) for key, price in dear.items()} == pytest.approx(
        {k: 10 * float(p) for k, p in usual.items()}, abs=0.2
    )
    for quote in shop.quotes(50, products={"fare": {"price": "999.99"}}):
        assert (quote["prices"]["fare"], quote["add_ons"]) == ("999.99", ["bag"])
    assert {quote["prices"]["bag"] for quote in shop.quotes(50, products={"bag": {"price": 0}})} == {"0.00"}
    huge = {"fare": {"list_price": 1e12, "min_price": 1, "max_price": 1e12}}
    assert float(shop.preview(bundled=[], products=huge)["prices"]["fare"]) <= 1e12
    assert "loses money" in shop.quote(products={"fare": {"cost": 500}})["warnings"][0]
    narrow = {"bag": {"available": False}, "fare": {"min_price": 200, "max_price": 200}}
    assert [quote["prices"] for quote in shop.quotes(5, products=narrow)] == [{"fare": "200.00"}] * 5


def test_paused_and_holdout_quotes_are_at_list_prices(shop):
    shop.put(holdout=0.3, focal=OFFER["focal"] | {"price_step": 1, "price_ending": "0.99"})
    held = [quote for quote in shop.quotes(1000) if quote["source"] == "holdout"]
    assert 250 < len(held) < 350
    assert all(quote["prices"] == {"fare": "150.00", "bag": "30.00"} for quote in held)
    assert all(len({shop.quote(customer=name)["source"] for _ in range(4)}) == 1 for name in "abcdef")
    shop.patch(paused=True)
    quote = shop.quote(products={"fare": {"list_price": "212.00"}})
    assert (quote["source"], quote["prices"]) == ("paused", {"fare": "212.00", "bag": "30.00"})


def test_several_ancillaries_are_partly_bundled_and_ordered_by_what_they_earn(shop):
    extras = [SEAT | {"name": f"extra{i}", "list_price": 5 * i} for i in range(1, 7)]
    shop.put(ancillaries=extras)
    plans = shop.quotes(60)
    assert any(quote["bundled"] and quote["add_ons"] for quote in plans)
    assert all(sorted(quote["bundled"] + quote["add_ons"]) == [each["name"] for each in extras] for quote in plans)
    assert len(shop.preview()["alternatives"]) == 63
    assert shop.preview(bundled=[])["add_ons"] == [each["name"] for each in reversed(extras)]


def test_preview_ranks_plans_evaluates_prices_and_records_nothing(shop):
    best = shop.preview()
    assert [float(each["expected_profit"]) <= float(best["expected_profit"]) for each in best["alternatives"]] == [True]
    given_prices = shop.preview(prices={"fare": 150, "bag": 30})
    fare, bag = given_prices["purchase_probability"].values()
    assert (0 < fare < 1, bag, given_prices["expected_profit"]) == (True, 0.5, f"{fare * (150 + bag * (30 - 4)):.2f}")
    bundle = shop.preview(prices={"bundle": 180})
    assert bundle["expected_profit"] == f"{bundle['purchase_probability']['bundle'] * (180 - 4):.2f}"
    refused(shop.http.post("/preview", json={"prices": {"bag": 1}}), 422, "needs 'fare'")
    assert shop.status()["quotes"] == 0
