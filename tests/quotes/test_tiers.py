from decimal import Decimal

import pytest

from tests.support.bookings import FLEX, PLUS, TIERS, exported
from tests.support.shop import CONFIDENCE, OFFER, ok, refused


@pytest.fixture
def tiered(sqlite_shop):
    sqlite_shop.put(**TIERS)
    return sqlite_shop


def test_tiers_are_never_bundled_and_come_first_in_order(tiered):
    quotes = tiered.quotes(100)
    assert {tuple(quote["add_ons"]) for quote in quotes} == {("plus", "flex"), ("plus", "flex", "bag")}
    refused(tiered.http.post("/preview", json={"bundled": ["plus"]}), 422, "never bundled")
    assert tiered.preview(prices={"bundle": 170, "plus": 20})["bundled"] == ["bag"]


def test_the_order_stands_against_demand_and_follows_overridden_list_prices(tiered):
    rows = "".join(f"150,yes,{price},yes,{price},no\n" for price in range(20, 80)) * 20 + "150,no,25,,60,\n" * 300
    ok(tiered.upload("fare_price,fare_bought,plus_price,plus_bought,flex_price,flex_bought\n" + rows, trust=True))
    for products, dearer, cheaper in ({}, "flex", "plus"), ({"plus": {"list_price": 70}}, "plus", "flex"):
        for quote in tiered.quotes(30, products=products):
            assert Decimal(quote["prices"][dearer]) > Decimal(quote["prices"][cheaper])
    pinned = tiered.quote(products={"plus": {"price": 80}, "flex": {"price": 70}})
    assert (pinned["prices"]["plus"], pinned["prices"]["flex"]) == ("80.00", "70.00")
    assert "no way to keep them in order" in pinned["warnings"][0]
    assert "below its cost" in tiered.quote(products={"plus": {"cost": 20}, "flex": {"price": 10}})["warnings"][0]


def test_buying_one_declines_the_others_and_across_messages_the_dearer_stands(shop):
    shop.put(**TIERS, paused=True)
    upgraded, reversed_, plus = shop.quotes(3)
    both = {"quote_id": "q1", "outcomes": {"plus": True, "flex": True}}
    refused(shop.http.post("/feedback", json=both), 422, "'plus' and 'flex' exclude each other")
    assert shop.report_on(plus, plus=True, bag=False)["outcomes"] == {
        "fare": True,
        "plus": True,
        "flex": False,
        "bag": False,
    }
    for quote, order in (upgraded, ("plus", "flex")), (reversed_, ("flex", "plus")):
        for name in order:
            outcomes = shop.report_on(quote, bag=False, **{name: True})["outcomes"]
        assert (outcomes["plus"], outcomes["flex"]) == (False, True)
    shop.refit()
    assert (shop.report()["revenue"], shop.report()["profit"]) == ("595.00", "574.00")


def test_a_quote_keeps_the_groups_that_it_was_made_with(tiered):
    tiered.patch(paused=True)
    grouped = tiered.quote()
    tiered.put(ancillaries=[each | {"group": None} for each in (PLUS, FLEX)], paused=True)
    apart = tiered.quote()
    refused(
        tiered.http.post("/feedback", json={"quote_id": grouped["quote_id"], "outcomes": {"plus": True, "flex": True}}),
        422,
    )
    tiered.put(**TIERS)
    assert tiered.report_on(apart, plus=True, flex=True)["outcomes"] == {"fare": True, "plus": True, "flex": True}


def test_under_ignore_a_rivals_decline_is_no_sign_that_declines_are_reported(tiered, skip_ahead):
    tiered.patch(unanswered="ignore", paused=True)
    declined, *bought = tiered.quotes(6)
    tiered.report_on(declined, fare=False)
    for quote in bought:
        tiered.report_on(quote, plus=True)
    skip_ahead()
    tiered.refit()
    assert [(row["fare_bought"], row["plus_bought"]) for row in exported(tiered)[1:]] == [("yes", "")] * 5


def test_the_insights_have_a_curve_for_each_tier(tiered):
    curves = ok(tiered.http.get("/offers/flights/insights"))["curves"]
    assert [curve["product"] for curve in curves] == ["fare", "plus", "flex", "bag", "bundle"]
    tiered.put(ancillaries=[PLUS, FLEX])
    assert len(ok(tiered.http.get("/offers/flights/insights"))["curves"]) == 3


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"focal": OFFER["focal"] | {"group": "fares"}}, ["focal", "group"]),
        ({"ancillaries": [OFFER["ancillaries"][0] | {"group": "bags"}], "learner": CONFIDENCE}, ["group"]),
        ({"ancillaries": [PLUS, FLEX | {"group": "Fares"}]}, ["differ only by case"]),
    ],
)
def test_a_senseless_group_is_explained(sqlite_shop, change, words):
    refused(sqlite_shop.http.put("/offers/flights", json=OFFER | change), 422, *words)
