from collections import defaultdict

import pytest

from bundlewise.db.database import Database
from tests.support.shop import CUSTOMER, OFFER, ok, refused

FARE = {"name": "fare", "list_price": 150, "min_price": 60, "max_price": 300}
BAG = {"name": "bag", "list_price": 30, "min_price": 10, "max_price": 90}
PAGE = {"late": {"list_price": "212.01"}, "early": {"list_price": "99.99"}, "noon": {"list_price": 170}}


def search(shop, **fields):
    return shop.http.post("/offers/flights/quotes/search", json=fields)


def ids(shop, **fields):
    """From all the pages."""
    found, cursor = [], None
    while True:
        page = ok(search(shop, **fields, cursor=cursor))
        found += [quote["quote_id"] for quote in page["quotes"]]
        if not (cursor := page["next"]):
            return found


def test_quotes_are_found_by_customer_and_time_newest_first(service, shop):
    shop.put("hotel")
    other = service.new_shop()
    other.put()
    shop.quote(offer="hotel", customer="ann", quote_id="elsewhere")
    for quote_id, customer in zip("abcde", ["ann", 42, None, "42", "ann"], strict=True):
        shop.quote(quote_id=quote_id, customer=customer)
    shop.report_on({"quote_id": "e"}, void=True)
    assert ids(shop) == ids(shop, limit=2) == list("edcba")
    assert ids(shop, customer="ann", limit=1) == ["e", "a"]
    assert ids(shop, customer=42) == ids(shop, customer=42.0) == ids(shop, customer="42") == ["d", "b"]
    assert ids(shop, customer="bob") == ids(other) == ids(other, customer="ann") == []
    stored = {each: ok(shop.http.get(f"/quotes/{each}")) for each in "edcba"}
    assert ok(search(shop, limit=5)) == {"quotes": list(stored.values()), "next": None}
    span = {"from": stored["b"]["created_at"], "to": stored["d"]["created_at"]}
    assert ids(shop, **span, limit=1) == list("dcb")
    assert ids(shop, **span, customer="ann") == []
    assert len(ids(shop, **{"from": "0001-01-01T00:00:00Z", "to": "9999-12-31T23:59:59Z"})) == 5


def test_paging_loses_nothing_among_quotes_of_one_moment_or_in_a_long_log(shop, monkeypatch):
    monkeypatch.setattr("bundlewise.reports.lookup.QUOTES_A_SEARCH", 3)
    made = ["a", "B", "a-1", "a.1", "Z", "_", "10", "9", "b:", "A"]
    for number, quote_id in enumerate(made):
        monkeypatch.setattr(Database, "now", lambda _, number=number: 2 * 10**15 + number // 3)
        shop.quote(quote_id=quote_id, customer="ann" if number % 2 else "bob")
    assert sorted(ids(shop, limit=2)) == sorted(made)
    for limit in (1, 50):
        assert sorted(ids(shop, customer="ann", limit=limit)) == sorted(made[1::2])


def test_a_search_that_could_find_nothing_is_refused(sqlite_shop):
    refused(search(sqlite_shop, customer="Guest"), 422, "anonymous", "by time")
    refused(search(sqlite_shop, cursor="next"), 422, "cursor")
    refused(search(sqlite_shop, **{"from": "2027-01-02T00:00Z", "to": "2027-01-01T00:00Z"}), 422, "Swap")


def terms(stored, name="fare"):
    return tuple(map(float, (stored["list_prices"][name], *stored["bounds"][name].values())))


def looked_up(shop, **fields):
    return ok(shop.http.get(f"/quotes/{shop.quote(**fields)['quote_id']}"))


def test_a_quote_keeps_the_list_prices_and_bounds_of_its_day(shop):
    shop.put(focal=FARE, ancillaries=[BAG], holdout=0, ramp=0.05)
    shop.quote()
    shop.put(focal=FARE | {"list_price": 200, "max_price": 400}, ancillaries=[BAG | {"list_price": 40}], holdout=0)
    shop.quote()
    shop.put(focal=FARE | {"name": "ticket", "list_price": 90}, ancillaries=[BAG | {"name": "tea", "list_price": 10}])
    shop.quote()
    third, second, first = ok(search(shop))["quotes"]
    assert (terms(first), terms(first, "bag")) == ((150, 60, 300), (30, 10, 90))
    assert (terms(second), terms(second, "bag")) == ((200, 60, 400), (40, 10, 90))
    assert third["list_prices"] == {"ticket": "90.00", "tea": "10.00"}
    assert second == ok(shop.http.get(f"/quotes/{second['quote_id']}"))


@pytest.mark.parametrize("paused", [False, True])
def test_list_prices_and_bounds_follow_overrides_and_quantities(sqlite_shop, paused):
    shop, free = sqlite_shop, BAG | {"list_price": 0, "min_price": 0}
    shop.put(focal=FARE, ancillaries=[free])
    shop.quote()
    shop.put(focal=FARE | {"list_price": 200}, ancillaries=[free], holdout=0, paused=paused)
    for override, expected in (
        ({}, (200, 60, 300)),
        ({"quantity": 3}, (600, 180, 900)),
        ({"list_price": 520}, (520, 156, 780)),
        ({"max_price": 250}, (200, 60, 250)),
        ({"price": 77}, (77, 77, 77)),
        ({"list_price": 150, "min_price": 60, "max_price": 300}, (150, 60, 300)),
        ({"list_price": 150, "quantity": 2}, (300, 90, 450)),
        ({"list_price": 150, "max_price": 280}, (150, 45, 280)),
        ({"list_price": 150, "min_price": 140, "max_price": 160}, (150, 140, 160)),
        ({"list_price": 150, "price": 120}, (150, 120, 120)),
    ):
        stored = looked_up(shop, products={"fare": override})
        assert (terms(stored), terms(stored, "bag")) == (expected, (0, 0, 90)), override
        assert stored["quantities"] == ({"fare": override["quantity"]} if "quantity" in override else {})
    assert list(looked_up(shop, products={"bag": {"available": False}})["bounds"]) == ["fare"]


def test_a_page_shows_its_cheapest_item(sqlite_shop):
    shop = sqlite_shop
    shop.put(focal=FARE, ancillaries=[BAG])
    stored = looked_up(shop, items=PAGE, products={"fare": {"quantity": 2}})
    assert stored["item_list_prices"] == {"late": "424.02", "early": "199.98", "noon": "340.00"}
    assert (terms(stored), stored["warnings"]) == ((199.98, 80, 399.96), [])
    pinned = {"late": {"list_price": 212, "price": 100}, "early": {"list_price": 120, "price": 130}}
    assert terms(looked_up(shop, items=pinned)) == (212, 100, 100)
    stored = looked_up(shop, items=PAGE | {"noon": {"list_price": 170, "max_price": 510}})
    assert (terms(stored), stored["warnings"]) == ((99.99, 40, 199.98), [])


@pytest.mark.parametrize(
    ("offer", "asked"),
    [
        ({"focal": OFFER["focal"] | {"list_price": 130, "min_price": 100, "max_price": 140}}, {}),
        ({"ramp": 0.03}, {"products": {"fare": {"list_price": 520, "quantity": 2}}}),
        ({}, {"items": PAGE}),
    ],
    ids=["at a bound", "suite", "page"],
)
def test_the_preview_says_how_far_real_quotes_vary(sqlite_shop, offer, asked):
    shop = sqlite_shop
    shop.put(holdout=0, **offer)
    shop.trade(400)
    quotes = shop.quotes(2000, covariates=CUSTOMER, **asked)
    for bundled in ([], ["bag"]):
        said, seen = shop.preview(bundled=bundled, **asked)["real_quotes"], defaultdict(list)
        for quote in (each for each in quotes if each["bundled"] == bundled):
            for key, price in quote["prices"].items():
                seen[key].append(float(price))
        for key, prices in seen.items():
            low, high = map(float, said["prices"][key].values())
            assert low <= min(prices) <= max(prices) <= high
            assert len(prices) < 1000 or (min(prices), max(prices)) == pytest.approx((low, high), rel=0.1)
    assert said["bundle_share"] == pytest.approx(sum(bool(each["bundled"]) for each in quotes) / 2000, abs=0.04)
