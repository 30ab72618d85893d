"""What an edit of a list price does to prices, look-ups and exports."""

import csv
import io

import pytest

from tests.support.shop import CUSTOMER, OFFER, ok, refused

WIDE = OFFER["focal"] | {"min_price": 20, "max_price": 900}


def fare(shop, list_price=None):
    own = {"products": {"fare": {"list_price": list_price}}} if list_price else {}
    return float(shop.preview(bundled=[], **own)["prices"]["fare"])


def relist(shop, list_price):
    """Returns the fare that the preview of the edit promised."""
    body = OFFER | {"focal": WIDE | {"list_price": list_price}}
    promised = ok(shop.http.post("/offers/flights/effect", json=body))["after"]["prices"]
    ok(shop.http.put("/offers/flights", json=body))
    assert shop.preview(covariates={})["prices"] == promised


@pytest.mark.parametrize("own", [None, 150, 120])
def test_an_edit_moves_no_usual_price_and_stating_the_list_price_changes_nothing(shop, own):
    shop.put(focal=WIDE)
    shop.send(shop.decide(shop.quotes(600, products={"fare": {"list_price": own}})))
    shop.refit()
    before = fare(shop, own)
    for list_price in (200, 90):
        relist(shop, list_price)
        assert fare(shop, own) == before
        assert fare(shop, list_price) == fare(shop)
        stated = shop.quote(customer="ann", products={"fare": {"list_price": list_price}})
        assert stated["prices"] == shop.quote(customer="ann")["prices"]
    assert shop.refit(full=True)["learned"] == 600
    assert fare(shop, own) == pytest.approx(before, rel=0.01)


def test_with_nothing_learned_it_starts_from_the_new_price(shop):
    shop.put(focal=WIDE)
    shop.quote()
    assert ok(shop.upload("fare_price,fare_bought\n" + "280,yes\n" * 50))["held"]
    relist(shop, 280)
    assert fare(shop) == pytest.approx(280, rel=0.1)


def test_the_export_and_the_look_up_give_the_list_price_that_applied(shop):
    shop.trade(50)
    relist(shop, 200)
    overrides = {"usual": {}, "stated": {"list_price": 150, "min_price": 20, "max_price": 900}}
    for quote_id, override in overrides.items():
        shop.quote(quote_id=quote_id, products={"fare": override})
    exported = {row["quote_id"]: row["fare_list_price"] for row in csv.DictReader(io.StringIO(shop.export()))}
    for quote_id, expected in (("q1", "150.00"), ("usual", "200.00"), ("stated", "150.00")):
        assert ok(shop.http.get(f"/quotes/{quote_id}"))["list_prices"]["fare"] == exported[quote_id] == expected


def test_a_null_in_a_retry_is_the_same_as_leaving_the_field_out(shop):
    forms = [{"a": {"list_price": 100} | more} for more in ({}, {"cost": None}, {"price": None, "min_price": None})]
    for first, page in enumerate(forms):
        stored = shop.quote(quote_id=f"page{first}", items=page)
        assert [shop.quote(quote_id=f"page{first}", items=each) for each in forms] == [stored] * 3
    other = {"quote_id": "page0", "covariates": CUSTOMER, "items": {"a": {"list_price": 100, "cost": 0}}}
    refused(shop.http.post("/quote", json=other), 409, "different request")


@pytest.mark.parametrize(("word", "meaning"), [("on", True), ("OFF", False), ("y", True), ("nein", False)])
def test_requests_and_files_read_a_boolean_alike(sqlite_shop, word, meaning):
    quote = sqlite_shop.quote(covariates={"business": word})
    assert ok(sqlite_shop.http.get(f"/quotes/{quote['quote_id']}"))["covariates"] == {"business": meaning}
    ok(sqlite_shop.upload(f"business,fare_price,fare_bought\n{word},100,no\n"))
    assert next(csv.DictReader(io.StringIO(sqlite_shop.export())))["business"] == ("yes" if meaning else "no")


def test_every_export_imports(sqlite_shop):
    shop, covariates = sqlite_shop, OFFER["covariates"] | {"code": {"type": "id"}}
    for name in ("flights", "copy"):
        shop.put(name, covariates=covariates)
    odd = {"code": "1.5E+10", "days_ahead": 1e305, "channel": "total"}
    quotes = [shop.quote(quote_id=quote_id, covariates=odd) for quote_id in ("sum", "Total", "summe:")]
    quotes.append(shop.quote(items={"gift": {"price": 0}, "paid": {"price": 10}}))
    shop.send([{"quote_id": each["quote_id"], "outcomes": {next(iter(each["prices"])): False}} for each in quotes])
    assert ok(shop.upload(shop.export(), "copy"))["imported"] == 4
