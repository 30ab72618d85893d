"""What the dashboard relies on in the API: errors by field, and entity tags that survive a proxy."""

import pytest

from tests.support.shop import OFFER, ok, refused


def errors(response):
    return [(each["code"], each["field"], each["limit"]) for each in response.json()["errors"]]


def test_a_problem_lists_each_error_with_its_code_field_and_limit(sqlite_shop):
    wrong = {"focal": {"name": "fare", "list_price": 1, "min_price": 1}, "holdout": 2, "ramp": 0, "tax": 1}
    response = sqlite_shop.http.put("/offers/flights", json=OFFER | wrong)
    assert refused(response, 422, "tax: there is no such field", "focal.max_price: is required") == "unknown_field"
    assert errors(response) == [
        ("unknown_field", "tax", None),
        ("required", "focal.max_price", None),
        ("above_maximum", "holdout", 1),
        ("not_above", "ramp", 0),
    ]


def test_a_message_that_starts_with_a_field_is_tied_to_it(sqlite_shop):
    response = sqlite_shop.http.put("/offers/flights", json=OFFER | {"focal": OFFER["focal"] | {"min_price": 999}})
    assert response.json()["errors"] == [
        {"code": "invalid", "field": "focal.min_price", "detail": "must not be above max_price.", "limit": None}
    ]
    response = sqlite_shop.http.post("/quote", json={"covariates": {"days_ahead": "a: b"}})
    assert errors(response) == [("invalid_covariate", "covariates.days_ahead", None)]
    assert errors(sqlite_shop.http.get("/nothing")) == [("not_found", None, None)]


@pytest.mark.parametrize("form", ['"{}-gzip"', '"{}-zstd"', 'W/"{}"', 'W/"{}--gzip"', '"other", "{}-br"'])
def test_a_tag_that_a_proxy_has_changed_matches_until_the_offer_changes(sqlite_shop, form):
    headers = {"If-Match": form.format(sqlite_shop.http.get("/offers/flights").headers["ETag"].strip('"'))}
    ok(sqlite_shop.http.patch("/offers/flights", json={"holdout": 0.1}, headers=headers))
    refused(sqlite_shop.http.patch("/offers/flights", json={"holdout": 0.2}, headers=headers), 412)
