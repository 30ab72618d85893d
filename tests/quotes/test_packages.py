"""Packages beside their parts, through the API."""

from decimal import Decimal

import pytest

from tests.support.bookings import PAGE, exported, party
from tests.support.hotel import BREAKFAST, HOTEL, NIGHTS, PUBLIC, next_morning, sheet, stay
from tests.support.packages import (
    BAG,
    CHANGE,
    FARES,
    FLEX,
    PLUS,
    SEAT,
    amounts,
    assert_packages_in_order,
    buy,
    declining,
    ordering,
)
from tests.support.shop import CONFIDENCE, OFFER, ok, refused
from tests.support.stock import calendar, set_stock

LAST_ONE = {"stock": {"hold": {"left": 1, "closes_at": "2105-01-01T00:00:00Z"}}}


@pytest.fixture
def listed(sqlite_shop):
    sqlite_shop.put(**FARES, paused=True)
    return sqlite_shop


def sell_anything(shop, quotes):
    baskets = [(), ("fare",), ("fare", "bag"), ("fare", "seat", "change"), ("fare", "plus"), ("fare", "flex")]
    chosen = [[key for key in baskets[n % 6] if key in each["prices"]] for n, each in enumerate(quotes)]
    shop.send([ordering(a, *keys) if keys else declining(a) for a, keys in zip(quotes, chosen, strict=True)])


def test_a_package_is_shown_beside_its_parts_and_booked_as_them(shop):
    shop.put(**FARES, paused=True)
    quote = shop.quote()
    assert amounts(quote) == {"fare": 90, "bag": 30, "seat": 12, "change": 25, "plus": 38, "flex": 58}
    assert (quote["strategy"], quote["bundled"], quote["add_ons"]) == ("mixed", [], ["bag", "seat", "change"])
    assert quote["packages"] == {"plus": ["bag", "seat"], "flex": ["bag", "seat", "change"]}
    buy(shop, quote, "fare", "plus", "change")
    buy(shop, shop.quote(), "fare", "bag")
    report = shop.report()
    assert {name: (a["units"], a["take_up"], a["revenue"], a["profit"]) for name, a in report["products"].items()} == {
        "fare": (2, 1, "180.00", "150.00"),
        "bag": (2, 1, "57.14", "43.14"),  # 38 is shared as 30 to 12
        "seat": (1, 0.5, "10.86", "10.86"),
        "change": (1, 0.5, "25.00", "17.00"),
    }
    assert (report["revenue"], report["packages"]["plus"]) == (
        "273.00",
        {"units": 1, "take_up": 0.5, "revenue": "38.00"},
    )


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"packages": [PLUS | {"list_price": 43}]}, "its parts cost 42.00 together"),
        ({"packages": [PLUS | {"list_price": 30}]}, "'bag' alone costs 30.00"),
        ({"packages": [PLUS, FLEX | {"list_price": 38}]}, "plus"),
        ({"packages": [PLUS | {"includes": ["bag", "sead"]}]}, "'seat'"),
        ({"packages": [PLUS | {"name": "Bag"}]}, "names must differ"),
        ({"packages": [PLUS, PLUS | {"name": "twin"}]}, "has the same parts"),
        ({"ancillaries": [BAG | {"group": "one"}, SEAT | {"group": "one"}, CHANGE]}, "exclude each other"),
        ({"packages": [], "ancillaries": [SEAT | {"name": f"a{n}"} for n in range(7)]}, "unbundled"),
        (
            {"ancillaries": [BAG], "packages": [PLUS | {"includes": ["bag"], "list_price": 25}], "learner": CONFIDENCE},
            "adaptive",
        ),
    ],
)
def test_an_offer_that_breaks_the_order_of_packages_is_refused(sqlite_shop, changes, words):
    refused(sqlite_shop.http.put("/offers/flights", json=OFFER | FARES | changes), 422, words)


@pytest.mark.parametrize(
    ("products", "expected"),
    [
        ({"bag": {"discount": 0.5}}, {"plus": "24.43", "flex": "45.01"}),
        ({"bag": {"available": False}}, {}),
        ({"change": {"available": False}}, {"plus": "38.00"}),
        ({"plus": {"available": False}}, {"flex": "58.00"}),
        ({"bag": {"list_price": 72}}, {"plus": "76.00", "flex": "94.36"}),
        ({"bag": {"price": 9}}, {"plus": "19.00", "flex": "39.82"}),
        ({"plus": {"price": 50}}, {"flex": "58.00"}),  # no price of the parts could fit it
        (party(4, ["bag", "seat", "change"]), {"plus": "152.00", "flex": "232.00"}),
    ],
)
def test_a_requests_changes_to_the_parts_carry_over(listed, products, expected):
    quote = listed.quote(products=products)
    assert {name: quote["prices"][name] for name in quote["packages"]} == expected
    assert_packages_in_order(quote)


def test_learned_prices_keep_the_order_through_steps_sales_pins_and_the_ramp(sqlite_shop):
    shop, endings = sqlite_shop, {"price_step": 1, "price_ending": "0.99"}
    shop.put(**FARES | {"ancillaries": [BAG | endings, SEAT | {"price_step": 5}, CHANGE]}, holdout=0.2)
    sell_anything(shop, shop.quotes(300))
    shop.refit()
    requests = [{}, {"seat": {"discount": 0.9}}, {"bag": {"price": 8}}, {"plus": {"price": 20}}, party(3, ["bag"])]
    for ramp in (None, 0.03):
        shop.patch(ramp=ramp)
        quotes = [quote for products in requests for quote in shop.quotes(20, products=products, items=PAGE)]
        for quote in quotes:
            assert_packages_in_order(quote)
        assert sum(len(quote["packages"]) for quote in quotes) > 170
        assert len({quote["prices"].get("flex") for quote in quotes}) > 10


def test_an_order_has_one_package_and_none_of_its_parts(listed):
    quote = listed.quote()
    for keys in ("plus", "flex"), ("plus", "bag"):
        refused(listed.http.post("/feedback", json=ordering(quote, "fare", *keys)), 422, *keys)
    assert listed.report()["revenue"] == "0.00"


def test_only_so_many_packages_are_shown(sqlite_shop):
    """Flex costs the seller more than anyone pays for it."""
    dear_change = CHANGE | {"cost": 70}
    sqlite_shop.put(**FARES | {"ancillaries": [BAG, SEAT, dear_change], "packages": [FLEX, PLUS]}, packages_shown=1)
    assert {tuple(quote["packages"]) for quote in sqlite_shop.quotes(30)} == {("plus",)}
    assert list(sqlite_shop.quote(products={"plus": {"available": False}})["packages"]) in ([], ["flex"])
    sqlite_shop.patch(packages_shown=None)
    assert list(sqlite_shop.quote()["packages"]) == ["plus", "flex"]


def test_a_package_takes_the_stock_of_its_parts(shop):
    shop.put(**FARES, paused=True)
    set_stock(shop, hold={"date": "2105-01-01", "capacity": 1})
    asked = {"bag": {"stock": {"hold": {}}}}
    quote = shop.quote(products=asked)
    assert list(quote["packages"]) == ["plus", "flex"]
    buy(shop, quote, "fare", "flex")
    assert calendar(shop)["hold"]["left"] == 0
    assert list(shop.quote(products=asked)["prices"]) == ["fare", "seat", "change"]


def test_two_tiers_may_draw_on_the_last_unit_of_one_stock(listed):
    listed.put(ancillaries=[BAG | {"group": "bags"}, CHANGE | {"group": "bags"}], mechanism="unbundled")
    quote = listed.quote(products={"bag": LAST_ONE, "change": LAST_ONE})
    assert (quote["add_ons"], quote.get("sold_out", [])) == (["bag", "change"], [])


def test_rates_have_one_price_for_each_package(timed_shop):
    shop, spa = timed_shop, {"name": "spa", "list_price": 30, "min_price": 10, "max_price": 80}
    next_morning(shop)
    relax = {"name": "relax", "includes": ["breakfast", "spa"], "list_price": 40}
    shop.put(**HOTEL | PUBLIC | {"ancillaries": [BREAKFAST, spa], "packages": [relax]})
    set_stock(shop, NIGHTS)
    shop.send([declining(quote) for quote in shop.quotes(40, products=stay("fri"))])
    shop.refit()
    next_morning(shop)
    published = sheet(shop)
    assert published["packages"] == {"relax": ["breakfast", "spa"]}
    for quote in shop.quotes(5, products=stay("fri", "sat") | party(2, ["breakfast", "spa"])):
        assert amounts(quote)["relax"] == 2 * Decimal(published["add_ons"]["relax"])
        assert_packages_in_order(quote)


def test_each_packages_price_is_explained(sqlite_shop):
    sqlite_shop.put(**FARES)
    quote = sqlite_shop.quote(products={"bag": {"discount": 0.2}})
    explanation = ok(sqlite_shop.http.get(f"/quotes/{quote['quote_id']}/explanation"))["explanation"]
    for name in quote["packages"]:
        steps = {each["cause"]: Decimal(each["amount"]) for each in explanation[name]}
        assert sum(steps.values()) == amounts(quote)[name]
        assert steps["discount"] < 0


def test_an_export_teaches_a_twin_the_same(sqlite_shop):
    shop = sqlite_shop
    shop.put(**FARES)
    sell_anything(shop, shop.quotes(120))
    pairs = shop.quotes(10, products=party(2, ["fare", "bag", "seat", "change"]))
    shop.send([ordering(quote, "fare", plus={"quantity": 1}) for quote in pairs])
    shop.send([ordering(shop.quote(after=quote["quote_id"]), "change") for quote in pairs])
    shop.refit(full=True)
    shop.put("twin", **FARES)
    assert ok(shop.upload(shop.export(), "twin"))["imported"] == 140
    shop.refit("twin", full=True)
    columns = ["plus_price", "plus_bought", "plus_units", "flex_bought", "change_price", "change_bought", "after"]
    own, twins = ([[row[a] for a in columns] for row in exported(shop, name)] for name in ("flights", "twin"))
    assert sorted(own) == sorted(twins)
    listed = shop.preview()["at_list_prices"]["prices"]
    ours, twins = (shop.preview(offer=name, prices=listed)["purchase_probability"] for name in ("flights", "twin"))
    assert twins == pytest.approx(ours, abs=0.02)


def test_what_is_known_of_the_parts_outlives_a_new_package(sqlite_shop):
    shop = sqlite_shop
    shop.put(mechanism="unbundled", ancillaries=[BAG, SEAT])
    shop.trade(700, fare=230, bag=45)
    listed = {"fare": 150, "bag": 30, "seat": 12}
    before = shop.preview(prices=listed)["purchase_probability"]
    shop.put(ancillaries=[BAG, SEAT], packages=[PLUS])
    assert shop.refit()["learned"] == 700
    assert (before["fare"] > 0.85, before["bag"] > 0.75) == (True, True)  # a new learner expects far fewer
    assert shop.preview(prices=listed)["purchase_probability"] == pytest.approx(before, abs=0.1)


def test_extras_that_are_never_bought_together_stay_near_their_list_prices(sqlite_shop):
    shop, plus = sqlite_shop, {"name": "plus", "list_price": 38, "min_price": 8, "max_price": 120}
    shop.put(ancillaries=[BAG, plus], mechanism="unbundled")
    baskets = [(), ("fare",), ("fare", "bag"), ("fare", "plus")] * 100
    pairs = zip(shop.quotes(400), baskets, strict=True)
    shop.send([ordering(quote, *keys) if keys else declining(quote) for quote, keys in pairs])
    assert "never_together" in shop.alerts()
    for quote in shop.quotes(64):
        assert (float(quote["prices"]["bag"]), float(quote["prices"]["plus"])) == pytest.approx((30, 38), rel=0.051)
    shop.put(ancillaries=[BAG | {"group": "fares"}, plus | {"group": "fares"}], mechanism="unbundled")
    assert "never_together" not in shop.alerts()
