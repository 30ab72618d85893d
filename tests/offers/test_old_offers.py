"""An offer that was valid when it was stored opens for ever."""

import pytest

from bundlewise.accounts import digest
from bundlewise.db.tenant_table import callers
from bundlewise.money import Currency
from bundlewise.offers import definition as schemas
from bundlewise.offers import offer as domain
from bundlewise.offers import offer_table
from bundlewise.offers.definition import Offer
from tests.support.shop import CONFIDENCE, OFFER, ok, refused

HISTORY = "fare_price,fare_bought\n100,yes\n140,no\n"


def put_under_an_older_table(shop, monkeypatch, code, digits):
    with monkeypatch.context() as then:
        then.setattr(schemas, "currency", lambda _: Currency.of(code, digits))
        return shop.put("old", currency=code, paused=True)


@pytest.mark.parametrize(
    ("code", "digits", "price"),
    [("HRK", 2, "150.00"), ("BYR", 0, "150"), ("ISK", 2, "150.00")],
    ids=["withdrawn", "withdrawn, with no decimals", "its decimals have changed"],
)
def test_it_keeps_its_currency_and_minor_unit(shop, monkeypatch, code, digits, price):
    stored = put_under_an_older_table(shop, monkeypatch, code, digits)
    assert ok(shop.http.get("/offers"))["offers"][1] == ok(shop.http.get("/offers/old")) == stored
    quote = shop.quote(offer="old")
    assert (quote["currency"], quote["prices"]["fare"]) == (code, price)
    shop.report_on(quote, fare=True, bag=False)
    ok(shop.upload(HISTORY, "old"))

    assert ok(shop.http.put("/offers/old", json=stored | {"holdout": 0.5})) == stored | {"holdout": 0.5}
    assert not ok(shop.http.patch("/offers/old", json={"paused": False, "currency": code}))["paused"]
    assert shop.refit("old", full=True)["learned"] == 3
    assert ok(shop.http.get("/offers/old/report"))["revenue"] == price
    assert ok(shop.http.get("/offers/old/insights"))["currency"] == code
    assert f",{price}," in shop.export("old")


@pytest.mark.parametrize("cell", ["140 HRK", "140.000"])
def test_history_is_read_in_a_withdrawn_currency(sqlite_shop, monkeypatch, cell):
    put_under_an_older_table(sqlite_shop, monkeypatch, "HRK", 2)
    ok(sqlite_shop.upload(f"fare_price,fare_bought\n{cell},no\n", "old"))
    assert ",140.00," in sqlite_shop.export("old")


def test_a_withdrawn_currency_is_for_no_other_offer(sqlite_shop, monkeypatch):
    stored = put_under_an_older_table(sqlite_shop, monkeypatch, "HRK", 2)
    for name in ("new", "flights"):
        refused(sqlite_shop.http.put(f"/offers/{name}", json=stored), 422, "not a current ISO 4217 currency")
    assert ok(sqlite_shop.http.patch("/offers/old", json={"currency": "EUR"}))["currency"] == "EUR"


def test_it_is_served_and_can_be_paused_although_todays_rules_would_refuse_it(service, shop):
    offer = Offer.model_validate(OFFER)
    offer.focal.name, offer.feedback_window = "f" * 100, 0.5
    offer.focal.min_price = offer.focal.list_price + 1
    offer.covariates["channel"].values.append("c" * 500)
    with service.database.write() as connection:
        tenant_id = callers(connection)[digest(shop.key.encode())].tenant_id
        offer_table.create(connection, tenant_id, "-old!", domain.Offer.new(offer))

    stored = ok(shop.http.get("/offers/-old!"))
    refused(shop.http.put("/offers/-old!", json=stored), 422, "focal.name")
    assert stored in ok(shop.http.get("/offers"))["offers"]
    assert shop.quote(offer="-old!")["source"] == "learner"
    assert ok(shop.http.patch("/offers/-old!", json={"paused": True})) == stored | {"paused": True}
    assert shop.put("-old!", feedback_window=None)["focal"]["name"] == "fare"


@pytest.mark.parametrize("changes", [{}, {"learner": CONFIDENCE}, {"currency": "JPY"}, {"currency": "CLF"}])
def test_it_reads_back_as_it_was_validated(changes):
    valid = Offer.model_validate(OFFER | changes | {"covariates": OFFER["covariates"] | {"age": {"type": "boolean"}}})
    stored = Offer.from_stored(valid.model_dump(mode="json", exclude={"warnings"}) | {"since_removed": 1})
    assert (stored, stored.money) == (valid, valid.money)


def test_an_answer_is_not_held_to_the_limits_of_a_request(sqlite_shop):
    dear = dict.fromkeys(("list_price", "min_price", "max_price"), 9 * 10**11)
    sqlite_shop.put(focal=dear | {"name": "fare"}, ancillaries=[dear | {"name": "bag"}])
    best = sqlite_shop.preview()
    assert {"bundle": "1800000000000.00"} in [plan["prices"] for plan in (best, *best["alternatives"])]
