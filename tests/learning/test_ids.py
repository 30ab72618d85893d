"""Id covariates, from the quote to the history file and the explanations."""

import numpy as np
import pytest

from tests.support.shop import CONFIDENCE, OFFER, ok, refused

ID = {"type": "id"}
WORTH = {"Zürich": 220, "42": 100, **{f"R{number}": 160 for number in range(12)}}


@pytest.fixture
def shop(shop):
    shop.put(covariates={"route": ID}, mechanism="unbundled")
    return shop


def trade(shop):
    for _ in range(3):
        messages = [
            message
            for route, fare in WORTH.items()
            for message in shop.decide(shop.quotes(50, covariates={"route": route}), fare=fare)
        ]
        shop.send(messages)
        shop.refit()


def chance(shop, route, **fields):
    return shop.chance(covariates={"route": route}, **fields)


def test_each_value_learns_its_own_effect_and_a_new_one_starts_from_the_average(shop):
    trade(shop)
    assert [chance(shop, route) for route in ("Zürich", "42", "new")] == pytest.approx([0.91, 0.16, 0.58], abs=0.1)
    assert shop.quote(covariates={"route": "new"})["warnings"] == []
    assert chance(shop, 42) == chance(shop, 42.0) == chance(shop, "42")
    assert chance(shop, " zu\u0308rich") == chance(shop, "Zürich")

    effects = ok(shop.http.get("/offers/flights/insights"))["effects"]
    assert [each["change"].partition(",")[0] for each in (effects[0], effects[-1])] == ["Zürich", "42"]
    assert len(effects) == 10


def test_export_then_import_gives_the_same_effects(shop):
    trade(shop)
    shop.put("copy", covariates={"route": ID}, mechanism="unbundled")
    ok(shop.upload(shop.export(), "copy"))
    shop.refit(full=True)
    copied, own = (np.array([chance(shop, route, offer=name) for route in WORTH]) for name in ("copy", "flights"))
    assert copied == pytest.approx(own, abs=1e-9)


def test_what_cannot_be_served_is_refused(sqlite_shop):
    def put(**changes):
        return sqlite_shop.http.put("/offers/routes", json=OFFER | changes)

    refused(put(covariates=dict.fromkeys("abc", ID)), 422, "id")
    refused(put(covariates={"route": ID}, learner=CONFIDENCE), 422, "covariates.route", "adaptive")
    ok(put(covariates={"route": ID}))
    refused(sqlite_shop.http.post("/quote", json={"offer": "routes", "covariates": {"route": [1]}}), 422, "route")
