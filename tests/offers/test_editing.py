from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.shop import CONFIDENCE, OFFER, SEAT, ok, refused

URL = "/offers/flights"


def test_of_editors_who_save_at_once_only_one_wins(shop):
    read = {"If-Match": shop.http.get(URL).headers["etag"]}
    with ThreadPoolExecutor(6) as pool:
        answers = list(pool.map(lambda n: shop.http.put(URL, json=OFFER | {"ramp": n / 10}, headers=read), range(1, 7)))
    winner, *losers = sorted(answers, key=lambda answer: answer.status_code)
    assert {refused(each, 412, "Read it again") for each in losers} == {"offer_changed"}
    stored = shop.http.get(URL)
    assert (stored.headers["etag"], ok(stored)["ramp"]) == (winner.headers["etag"], ok(winner)["ramp"])
    refused(shop.http.patch(URL, json={"paused": True}, headers=read), 412)
    refused(shop.http.delete(URL, headers=read), 412)
    assert len(ok(shop.http.get(f"{URL}/changes"))["changes"]) == 2
    ok(shop.http.delete(URL, headers={"If-Match": stored.headers["etag"]}))
    refused(shop.http.put(URL, json=OFFER, headers={"If-Match": stored.headers["etag"]}), 412)


def test_a_tag_outlasts_learning_and_may_be_weak_or_one_of_several(shop):
    tag = shop.http.get(URL).headers["etag"]
    shop.trade(20)
    assert shop.http.put(URL, json=ok(shop.http.get(URL)), headers={"If-Match": tag}).headers["etag"] == tag
    paused = shop.http.patch(URL, json={"paused": True}, headers={"If-Match": f'"other", W/{tag}'})
    assert ok(paused)["paused"]
    assert paused.headers["etag"] == shop.http.get(URL).headers["etag"] != tag


def test_a_name_is_taken_only_once(shop):
    with ThreadPoolExecutor(4) as pool:
        answers = list(
            pool.map(lambda _: shop.http.put("/offers/b", json=OFFER, headers={"If-None-Match": "*"}), "1234")
        )
    created, *late = sorted(answers, key=lambda answer: answer.status_code)
    assert created.status_code == 201
    assert {refused(each, 412, "already") for each in late} == {"offer_exists"}


def effect(shop, name="flights", **changes):
    return shop.http.post(f"/offers/{name}/effect", json=OFFER | changes)


@pytest.mark.parametrize("customers", [0, 300])
@pytest.mark.parametrize(
    "edit",
    [
        {"focal": OFFER["focal"] | {"name": "ticket", "list_price": 110, "max_price": 120}},
        {"ancillaries": [SEAT, *OFFER["ancillaries"]], "covariates": {"route": {"type": "id"}}},
        {"ancillaries": [], "ramp": 0.02, "paused": True},
        {"learner": CONFIDENCE},
    ],
    ids=["bounds", "products", "ramp", "learner"],
)
def test_the_effect_is_what_saving_gives_and_stores_nothing(sqlite_shop, edit, customers):
    shop = sqlite_shop
    if customers:
        shop.trade(customers)
    definition, before, tried = ok(shop.http.get(URL)), shop.preview(covariates={}), ok(effect(shop, **edit))
    assert tried["before"] == before == shop.preview(covariates={})
    assert ok(shop.http.get(URL)) == definition
    warnings = shop.put(**edit)["warnings"]
    if customers and "learner" in edit:
        assert "may be far from these" in tried["warnings"][-1]
        return
    assert tried["warnings"] == warnings
    saved = {key: float(price) for key, price in shop.preview(covariates={})["at_list_prices"]["prices"].items()}
    assert {key: float(price) for key, price in tried["after"]["at_list_prices"]["prices"].items()} == saved
    saved = {key: float(price) for key, price in shop.preview(covariates={})["prices"].items()}
    expected = {key: float(price) for key, price in tried["after"]["prices"].items()}
    assert expected == pytest.approx(saved, rel=0.15 if customers else 0)


def test_the_effect_refuses_what_saving_would(shop):
    assert ok(effect(shop, "new"))["before"] is None
    refused(shop.http.get("/offers/new"), 404)
    refused(effect(shop, "-new"), 422, "cannot be a name")
    refused(effect(shop, holdout=2), 422, "holdout")
    assert ok(effect(shop, currency="USD"))["after"]["currency"] == "USD"
    shop.quote()
    assert refused(effect(shop, currency="USD"), 409) == "currency_in_use"


@pytest.mark.parametrize("setting", ["currency", "sells_out"])
def test_a_setting_without_a_default_cannot_be_null(sqlite_shop, setting):
    refused(sqlite_shop.http.patch(URL, json={setting: None}), 422, setting)


def test_the_currency_of_public_prices_changes_only_while_they_are_paused(sqlite_shop):
    sqlite_shop.put("lamps", currency="CZK", public_prices=True, price_hold=86_400)
    assert (
        ok(sqlite_shop.http.post("/prices", json={"quotes": [{"offer": "lamps"}]}))["results"][0]["currency"] == "CZK"
    )
    assert refused(sqlite_shop.http.patch("/offers/lamps", json={"currency": "EUR"}), 409, "Pause") == "currency_in_use"
    ok(sqlite_shop.http.patch("/offers/lamps", json={"paused": True}))
    assert ok(sqlite_shop.http.patch("/offers/lamps", json={"currency": "EUR"}))["currency"] == "EUR"


def test_what_an_edit_removed_gets_a_warning_and_a_slip_is_still_refused(sqlite_shop):
    sqlite_shop.put(covariates={}, ancillaries=[])
    sqlite_shop.patch(holdout=0.1)
    quote = sqlite_shop.quote(covariates={"business": True}, products={"bag": {"quantity": 2}})
    assert [each.partition(" was removed")[0] for each in quote["warnings"]] == ["covariates.business", "products.bag"]
    for slip in {"covariates": {"busines": True}}, {"products": {"bags": {}}}:
        refused(sqlite_shop.http.post("/quote", json=slip), 422)
