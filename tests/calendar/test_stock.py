"""Requests with stock, and the prices that follow from what is left."""

from decimal import Decimal

import pytest

from tests.support.bookings import TIERS, exported
from tests.support.shop import CONFIDENCE, ok, refused
from tests.support.stock import calendar, fare_with, rush, set_stock, stock

FUTURE = "2099-03-13T18:00:00Z"


def left(count, **more):
    return {"left": count, "closes_at": FUTURE, **more}


def page(**lefts):
    return {
        name: {"list_price": 100 + 50 * n, "stock": {name: left(each)}} for n, (name, each) in enumerate(lefts.items())
    }


def test_what_lacks_stock_gets_no_price(shop):
    shop.put(mechanism="unbundled")
    products = {"fare": {"quantity": 2}, "bag": {"stock": {"hold": left(-3)}}}
    quote = shop.quote(quote_id="page", items=page(early=1, late=2), products=products)
    assert (list(quote["items"]), list(quote["prices"]), quote["sold_out"]) == (["late"], ["fare"], ["early", "bag"])
    stored = ok(shop.http.get("/quotes/page"))
    assert {key: stored[key] for key in quote if key != "expires_at"} | {"expires_at": quote["expires_at"]} == quote
    assert (
        shop.quote(quote_id="page", items=page(early=9, late=0), products=products) == quote
    )  # a retry may know better
    message = {"quote_id": "page", "item": "early", "outcomes": {"fare": True}}
    refused(shop.http.post("/feedback", json=message), 422, "early")
    refused(shop.http.post("/quote", json={"quote_id": "page", "items": page(early=1, other=2)}), 409)


def test_a_new_offer_stays_near_the_list_price_of_the_item_that_is_left(shop):
    shop.put(mechanism="unbundled")
    for lefts, name, list_price in ({"cheap": 0, "dear": 9}, "dear", 150), ({"cheap": 9, "dear": 0}, "cheap", 100):
        prices = [float(quote["items"][name]) for quote in shop.quotes(64, items=page(**lefts))]
        assert prices == pytest.approx([list_price] * 64, rel=0.07)


@pytest.mark.parametrize("asked", [{"products": fare_with({"seats": left(0)})}, {"items": page(early=0, late=0)}])
def test_a_sold_out_quote_is_never_a_decline(shop, asked):
    shop.trade(30)
    shop.patch(sells_out=True)
    quote, *_ = shop.quotes(100, **asked)
    assert (quote["prices"], quote["bundled"], quote["add_ons"]) == ({}, [], [])
    assert "sold out" in shop.report_on(quote, fare=False)["warnings"][0]
    purchase = {"quote_id": quote["quote_id"], "outcomes": {"fare": True}}
    assert refused(shop.http.post("/feedback", json=purchase), 422) == "sold_out"
    status = shop.refit()
    assert (status["learned"], status["waiting"], status["alerts"], shop.report()["quotes"]) == (30, 0, [], 30)
    assert exported(shop)[-1]["excluded"] == "sold_out"
    assert (
        shop.preview(**asked)["prices"]
        == ok(shop.http.get(f"/quotes/{quote['quote_id']}/explanation"))["explanation"]
        == {}
    )


def test_a_sold_out_quote_with_tiers_is_read(shop):
    shop.put(**TIERS, sells_out=True)
    shop.quote(products=fare_with({"seats": left(0)}))
    shop.report_on(
        shop.quote(products=fare_with({"seats": left(9)}) | {"plus": {"stock": {"cabin": left(0)}}}), flex=True
    )
    shop.report_on(quote := shop.quote(products=fare_with({"seats": left(9)})), **dict.fromkeys(quote["prices"], False))
    assert "unreadable_quotes" not in shop.alerts()
    assert [row["excluded"] for row in exported(shop)] == ["sold_out", "waiting", ""]


def test_an_offer_that_sells_out_charges_list_prices_without_stock(shop):
    shop.put(sells_out=True, holdout=0.5)
    quotes = shop.quotes(300)
    assert {(a["source"], *a["prices"].values(), a["warnings"][0][:6]) for a in quotes} == {
        ("no_stock", "150.00", "30.00", "stock:")
    }
    shop.send(shop.decide(quotes))
    assert (shop.alerts(), shop.report()["quotes"], shop.report()["lift"]) == (["no_stock"], 300, None)


def test_selling_out_without_saying_so_raises_an_alert(sqlite_shop):
    sqlite_shop.trade(30)
    sqlite_shop.quotes(10, products=fare_with({"seats": left(0)}))
    assert sqlite_shop.alerts() == ["sells_out"]


def test_a_stock_counts_towards_the_limit_once_for_each_item(sqlite_shop):
    shared = fare_with({str(number): left(1) for number in range(51)})
    items = {str(number): {"list_price": 150} for number in range(200)}
    refused(sqlite_shop.http.post("/quote", json={"products": shared, "items": items}), 422, "once for each item")


def test_an_ancillary_needs_its_units_beside_the_lead(sqlite_shop):
    sqlite_shop.put(**TIERS)
    shared = {"stock": {"cabin": left(1)}}
    quote = sqlite_shop.quote(products={"fare": shared, "plus": shared})
    assert (quote["sold_out"], "flex" in quote["prices"]) == (["plus"], True)


@pytest.mark.parametrize(
    ("products", "words"),
    [
        (fare_with({"a": {"left": 1, "closes_at": "2099-03-13T18:00:00"}}), ["closes_at", "no offset"]),
        (fare_with({"a": {"left": 1, "closes_at": 20990313}}), ["closes_at", "not a time"]),
        (fare_with({"a": {"left": 1}}), ["closes_at", "required"]),
        (fare_with({"a": left(1.5)}), ["left"]),
        (fare_with({"a": left(1, unit=1)}), ["Did you mean 'units'"]),
        (fare_with({"a": left(5), "b": left(5)}, quantity=2), ["products.fare.stock.a", "units"]),
        (fare_with({"a": left(5)}) | {"bag": {"stock": {"a": left(4)}}}, ["products.bag.stock.a", "two values"]),
        (fare_with({str(number): left(1) for number in range(2001)}), ["2,000 times"]),
    ],
)
def test_bad_stock_is_refused(sqlite_shop, products, words):
    refused(sqlite_shop.http.post("/quote", json={"products": products}), 422, *words)


def test_doubtful_stock_gets_a_warning_or_an_alert(sqlite_shop):
    shop = sqlite_shop
    shop.preview(products=fare_with({"a": left(1)}))
    assert shop.quote()["warnings"] == []
    assert (
        "long past"
        in shop.quote(products=fare_with({"a": left(1) | {"closes_at": "2020-01-01T00:00:00Z"}}))["warnings"][0]
    )
    batch = [{"products": fare_with({f"search{number}": left(1)})} for number in range(250)]
    ok(shop.http.post("/quote/batch", json={"quotes": batch}))
    assert "stock_ids" in shop.alerts()


def test_the_papers_learner_refuses_stock(sqlite_shop):
    sqlite_shop.put(learner=CONFIDENCE)
    refused(sqlite_shop.http.post("/quote", json={"products": fare_with({"a": left(1)})}), 422, "adaptive")


def test_prices_answer_to_what_is_left_at_once_and_profit_stays_real(timed_shop):
    shop, seats = timed_shop, stock(timed_shop, 60)["seats"]
    shop.put(mechanism="unbundled")
    rush(shop, products=fare_with({"seats": seats}))
    set_stock(shop, seats={"left": 60})
    shop.refit()
    previews = [shop.preview(products=fare_with({"seats": seats | {"left": each}})) for each in (1, 20, 60, 200, 10**6)]
    bids, fares = (
        [float(each[part][key]) for each in previews] for part, key in (("bid_prices", "seats"), ("prices", "fare"))
    )
    assert bids == sorted(bids, reverse=True)
    assert fares == sorted(fares, reverse=True)
    assert (bids[2] > 50, bids[-1], fares[2] > fares[-1] + 30) == (True, 0, True)
    found = calendar(shop)["seats"]
    assert (found["left"], found["kind"], found["bid_price"]) == (60, "fare", previews[2]["bid_prices"]["seats"])
    assert 45 < found["expected_sales"] <= 60
    curve = ok(shop.http.get("/offers/flights/booking-curve", params={"id": "seats"}))
    assert (curve["requested"][-1], curve["booked"][-1]) == (300, found["booked"])

    before, quote = shop.report(), shop.quote(products=fare_with({"seats": seats}))
    shop.report_on(quote, fare=True, bag=False)
    assert Decimal(shop.report()["profit"]) - Decimal(before["profit"]) == Decimal(quote["prices"]["fare"])
    shop.wait(days=8)
    assert calendar(shop) == {}


def test_buyers_are_steered_to_what_is_empty(timed_shop):
    shop = timed_shop
    items = {
        name: {"list_price": price, "stock": stock(shop, count, name=name)}
        for name, price, count in (("full", 150, 10), ("empty", 160, 5000))
    }
    shop.put(mechanism="unbundled", keep_item_order=False)
    rush(shop, a_day=200, items=items)
    steered = shop.preview(items=items)
    assert float(steered["items"]["full"]) > float(steered["items"]["empty"]) + 30
    assert steered["item_probability"]["empty"] > 0.8
    assert sum(steered["item_probability"].values()) == pytest.approx(1)
    shop.patch(keep_item_order=True)
    in_order = shop.preview(items=items)["items"]
    assert float(in_order["full"]) <= float(in_order["empty"])


def test_a_scarce_ancillary_is_priced_up_and_kept_out_of_the_bundle(timed_shop):
    shop, bags = timed_shop, stock(timed_shop, 15, name="hold")["hold"]
    rush(shop, products={"bag": {"stock": {"hold": bags}}})
    scarce, plenty = (
        shop.preview(products={"bag": {"stock": {"hold": bags | {"left": n}}}}, bundled=[]) for n in (15, 10**5)
    )
    assert float(scarce["prices"]["bag"]) > 1.3 * float(plenty["prices"]["bag"])
    assert shop.preview(products={"bag": {"stock": {"hold": bags}}})["bundled"] == []


def test_alerts_name_the_dates_whose_bounds_are_in_the_way(timed_shop):
    shop = timed_shop
    shop.put(ancillaries=[], focal={"name": "fare", "list_price": 190, "min_price": 185, "max_price": 195})
    busy, quiet = stock(shop, 20, name="busy"), stock(shop, 50_000, name="quiet", days=11)
    shop.send(shop.decide(shop.quotes(400, products=fare_with(quiet))))
    rush(shop, products=fare_with(busy))
    set_stock(shop, busy={"left": 20})
    alerts = {each["code"]: each["detail"] for each in shop.refit()["alerts"]}
    assert (alerts["sells_out_early"][:5], alerts["stays_empty"][:6]) == ("busy ", "quiet ")
    assert [each["limit"] for each in calendar(shop).values()] == ["max_price", "min_price"]


def test_a_failed_solve_leaves_the_last_bid_prices(timed_shop, monkeypatch):
    shop, products = timed_shop, fare_with(stock(timed_shop, 30))
    rush(shop, days=1, products=products)
    before = shop.preview(products=products)["bid_prices"]
    with monkeypatch.context() as patched:
        patched.setattr("bundlewise.learning.knowledge.forecast", lambda _: 1 / 0)
        assert "stock_failed" in shop.alerts()
    assert shop.preview(products=products)["bid_prices"] == before != {"seats": "0.00"}
    assert "stock_failed" not in shop.alerts()


def test_the_calendar_is_paged_by_closing_time(timed_shop):
    shop, names = timed_shop, [f"{day}/{kind}" for day in range(2, 6) for kind in "aé"]
    for name in reversed(names):
        shop.quote(products=fare_with(stock(shop, 5, days=int(name[0]), name=name)))
    shop.refit()
    found, params = [], {"limit": 3}
    while params.get("cursor", True):
        answer = ok(shop.http.get("/offers/flights/stock", params=params))
        found, params["cursor"] = found + answer["stock"], answer["next"]
    assert [each["id"] for each in found] == names
    assert list(calendar(shop, **{"from": found[2]["closes_at"], "to": found[4]["closes_at"]})) == names[2:6]


def test_whole_dates_are_held_out_and_compared_once_they_have_closed(timed_shop):
    shop = timed_shop
    shop.put(sells_out=True, holdout=0.5, ancillaries=[])
    for days in range(2, 42):
        quotes = shop.quotes(10, products=fare_with(stock(shop, 1000, days=days, name=f"day{days}")))
        (source,) = {quote["source"] for quote in quotes}
        sales = (2 if source == "learner" else 8) + days % 2
        shop.send([{"quote_id": each["quote_id"], "outcomes": {"fare": n < sales}} for n, each in enumerate(quotes)])
    shop.patch(pause_on_loss=True)
    assert ("losing" in shop.alerts(), shop.report()["lift"]) == (False, None)
    assert 180 <= shop.report()["holdout_quotes"] <= 220
    shop.wait(days=45)
    assert "losing" in shop.alerts()
    lift = shop.report()["lift"]
    assert (lift["unit"], lift["low"] < 2.5 / 8.5 - 1 < lift["high"] < 0) == ("date", True)
    assert ok(shop.http.get("/offers/flights"))["paused"]


def test_the_calendar_gives_each_night_of_a_stay_its_own_price(timed_shop):
    shop = timed_shop
    shop.put(mechanism="unbundled")
    shop.trade(600)  # which ends the cautious start
    nights = stock(shop, 5, name="scarce") | stock(shop, 5000, name="ample")
    rush(shop, products={"fare": {"quantity": 2, "stock": {a: b | {"units": 1} for a, b in nights.items()}}})
    listed = calendar(shop)
    assert float(listed["scarce"]["price"]) > float(listed["ample"]["price"]) + 50
