from bundlewise.accounts import create_key
from bundlewise.client import Client
from tests.support.processes import http_client
from tests.support.shop import CONFIDENCE, OFFER, ok, refused


def changes(shop, **params):
    return ok(shop.http.get("/offers/flights/changes", params=params))["changes"]


def test_everything_that_is_done_to_an_offer_is_on_record_and_can_be_put_back(service, shop):
    first = ok(shop.http.get("/offers/flights"))
    shop.put()  # it changes nothing
    shop.put(currency="USD")
    shop.put(currency="USD", focal=OFFER["focal"] | {"max_price": 400}, holdout=0.1)
    with http_client(shop.url, create_key(service.database, shop.name, "admin")) as colleague:
        ok(colleague.patch("/offers/flights", json={"paused": True}))
    import_id = ok(shop.upload("fare_price,fare_bought\n100,no\n"))["import_id"]
    ok(shop.http.delete(f"/offers/flights/history/{import_id}"))
    ok(shop.http.post("/offers/flights/void", json={"from": "2020-01-01T00:00:00Z", "to": "2020-01-02T00:00:00Z"}))
    refused(shop.http.patch("/offers/flights", json={"holdout": 2}), 422)

    found = changes(shop)
    assert [(each["number"], each["kind"], each["detail"]) for each in found] == [
        (7, "voided", "The quotes from 2020-01-01T00:00:00Z to 2020-01-02T00:00:00Z."),
        (6, "import_deleted", f"Import {import_id}, of 1 rows."),
        (5, "imported", f"Import {import_id}, of 1 rows."),
        (4, "paused", "Changed paused."),
        (3, "edited", "Changed focal.max_price, holdout."),
        (2, "edited", "Changed currency."),
        (1, "created", ""),
    ]
    assert [each["key_id"] == found[0]["key_id"] for each in found] == [True, True, True, False, True, True, True]
    assert [each["time"] for each in found] == sorted((each["time"] for each in found), reverse=True)
    assert changes(shop, before=5, limit=2) == found[3:5]
    assert ok(shop.http.put("/offers/flights", json=found[-1]["definition"])) == first
    with Client(shop.url, shop.key) as client:
        assert client.changes("flights")[0]["kind"] == "resumed"


def test_a_put_keeps_the_settings_that_it_omits_and_null_restores_a_default(shop):
    settings = {"paused": True, "holdout": 0.2, "pause_on_loss": True, "tax_rate": 0.19, "ramp": 0.05}
    before = shop.put(**settings, sells_out=True, price_hold=3600, public_prices=True, timezone="Asia/Tokyo")
    products = {field: before[field] for field in ("currency", "focal", "ancillaries", "covariates")}
    products["focal"] = products["focal"] | {"max_price": "300.00"}
    assert ok(shop.http.put("/offers/flights", json=products)) == before | products
    defaults = {"paused": False, "holdout": 0, "pause_on_loss": False, "tax_rate": 0, "ramp": None}
    assert ok(shop.http.put("/offers/flights", json=products | dict.fromkeys(settings))) == before | products | defaults
    assert refused(shop.http.put("/offers/new", json=products), 422, "sells_out", "true for rooms") == "invalid"
    refused(shop.http.put("/offers/new", json=OFFER | {"sells_out": True, "learner": CONFIDENCE}), 422, "paper's")
