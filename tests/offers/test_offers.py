import json

import pytest

from tests.support.shop import CONFIDENCE, NOISE, OFFER, SEAT, ok, refused

FOCAL = OFFER["focal"]


def test_an_offer_is_created_replaced_listed_and_deleted(shop):
    created = shop.http.put("/offers/rooms", json=OFFER)
    assert created.status_code == 201
    offer = created.json()
    assert offer["focal"] == FOCAL | {
        "list_price": "150.00", "min_price": "60.00", "max_price": "320.00",
        "cost": "0.00", "price_step": "0.01", "price_ending": "0.00", "group": None, "tax_rate": None, "levy": "0.00",
    }  # fmt: skip
    assert (offer["mechanism"], offer["learner"], offer["feedback_window"]) == (
        "personalized",
        {"type": "adaptive"},
        1800,
    )
    replaced = shop.http.put("/offers/rooms", json=ok(shop.http.get("/offers/rooms")))
    assert (replaced.status_code, replaced.json()) == (200, offer)
    assert [each["name"] for each in ok(shop.http.get("/offers"))["offers"]] == ["flights", "rooms"]

    quote = shop.quote(offer="rooms")
    assert shop.http.delete("/offers/rooms").status_code == 204
    refused(shop.http.get("/offers/rooms"), 404)
    shop.put("rooms")
    refused(shop.http.get(f"/quotes/{quote['quote_id']}"), 404)
    assert shop.status("rooms")["quotes"] == 0


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"currency": "EURO"}, ["currency", "ISO 4217"]),
        ({"ancilaries": []}, ["Did you mean 'ancillaries'"]),
        ({"focal": FOCAL | {"costs": 1}}, ["focal.costs", "Did you mean 'cost'"]),
        ({"focal": FOCAL | {"list_price": 10}}, ["focal.list_price", "between"]),
        ({"focal": FOCAL | {"min_price": 400}}, ["focal.min_price"]),
        ({"focal": FOCAL | {"cost": "1.005"}}, ["focal.cost", "decimals"]),
        ({"focal": FOCAL | {"max_price": 10**12 + 1}}, ["10^12"]),
        ({"focal": FOCAL | {"name": "Bundle"}}, ["reserved"]),
        ({"focal": FOCAL | {"name": "a\0b"}}, ["control characters"]),
        ({"focal": FOCAL | {"price_step": 1000}}, ["no allowed price"]),
        ({"focal": FOCAL | {"price_ending": 0.99}}, ["price_ending"]),
        ({"ancillaries": [SEAT, SEAT]}, ["must differ"]),
        ({"ancillaries": [SEAT | {"name": f"s{i}"} for i in range(7)]}, ["at most 6"]),
        ({"covariates": {f"c{i}": {"type": "boolean"} for i in range(33)}}, ["at most 32"]),
        (
            {"covariates": {c: {"type": "category", "values": list(map(str, range(51)))} for c in "ab"}},
            ["limit is 100"],
        ),
        ({"covariates": {"c": {"type": "category", "values": ["a", " A"]}}}, ["must differ"]),
        ({"covariates": {"c": {"type": "number", "min": 1, "max": 1}}}, ["min must be below max"]),
        (
            {"covariates": {"c": {"type": "number", "min": 0, "max": 1, "maxx": 2}}},
            ["covariates.c.maxx: ", "Did you mean 'max'"],
        ),
        ({"feedback_window": 0.5}, ["feedback_window"]),
        ({"holdout": True}, ["holdout"]),
        ({"learner": CONFIDENCE, "ancillaries": []}, ["exactly one ancillary"]),
        ({"learner": CONFIDENCE | {"noise": {"fare": NOISE["fare"]}}}, ["known noise law", "'bag'"]),
        ({"learner": CONFIDENCE | {"noise": NOISE | {"bag": {"law": "uniform", "scale": 99}}}}, ["Assumption 3"]),
        ({"learner": CONFIDENCE | {"radius": "theory", "regularization": 0.5}}, ["at least 1"]),
    ],
)
def test_a_wrong_offer_is_explained_and_changes_nothing(sqlite_shop, change, words):
    before = ok(sqlite_shop.http.get("/offers/flights"))
    refused(sqlite_shop.http.put("/offers/flights", json=OFFER | change), 422, *words)
    assert ok(sqlite_shop.http.get("/offers/flights")) == before


def test_the_papers_defaults_are_filled_in(shop):
    learner = shop.put(learner=CONFIDENCE)["learner"]
    assert learner["noise"]["bundle"] == {"law": "logistic", "scale": pytest.approx(1000**0.5)}
    assert (learner["radius"], learner["theta_bound"]) == (1.5, pytest.approx(410 * 3.25**0.5))
    assert shop.put(learner=learner)["learner"] == learner
    dearer = shop.put(learner=learner, focal=FOCAL | {"list_price": 1500, "max_price": 3200})
    assert (dearer["name"], [warning.split()[0] for warning in dearer["warnings"]]) == (
        "flights",
        ["learner.theta_bound"],
    )


def test_a_protected_trait_draws_a_warning(sqlite_shop):
    names = ["customerGender", "nationality", "page_views", "embrace"]
    warnings = sqlite_shop.put(covariates={name: {"type": "boolean"} for name in names})["warnings"]
    assert [warning.split()[0] for warning in warnings] == ["covariates.customerGender", "covariates.nationality"]


def test_the_currency_changes_only_while_there_are_no_quotes(shop):
    assert shop.put(currency="JPY")["focal"]["list_price"] == "150"
    assert shop.quote()["currency"] == "JPY"
    assert refused(shop.http.put("/offers/flights", json=OFFER), 409, "JPY") == "currency_in_use"


def test_patch_changes_only_what_it_names(shop):
    before = shop.put(holdout=0.2)
    assert shop.patch(paused=True) == before | {"paused": True}
    refused(shop.http.patch("/offers/flights", json={"pause": True}), 422, "Did you mean 'paused'")
    assert shop.patch(holdout=None)["holdout"] == 0
    refused(shop.http.patch("/offers/flight", json={}), 404, "Did you mean 'flights'")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_an_offer_file_is_read_however_it_was_saved(sqlite_shop, encoding):
    content = json.dumps(OFFER | {"focal": FOCAL | {"name": "Flüge"}}, indent=2, ensure_ascii=False).encode(encoding)
    assert ok(sqlite_shop.http.put("/offers/flights", content=content))["focal"]["name"] == "Flüge"
