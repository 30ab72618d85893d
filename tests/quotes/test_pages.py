from decimal import Decimal

import numpy as np
import pytest
from scipy.special import expit

from tests.support.bookings import PAGE, party
from tests.support.packages import declining
from tests.support.shop import CONFIDENCE, CUSTOMER, OFFER, ok, refused
from tests.support.stock import stock


def tell(shop, quote, **fields):
    return shop.http.post("/feedback", json={"quote_id": quote["quote_id"], **fields})


def test_items_get_one_multiple_of_their_list_prices_and_the_lead_is_the_lowest(shop):
    quotes = shop.quotes(40, items=PAGE)
    assert {quote["strategy"] for quote in quotes} == {"bundled", "unbundled"}
    for quote in quotes:
        dear, cheap = (float(quote["items"][name]) for name in PAGE)
        bag = 30 * len(quote["bundled"])
        assert dear / (212 + bag) == pytest.approx(cheap / (149 + bag), abs=1e-4)
        assert next(iter(quote["prices"].values())) == quote["items"]["LH104"]
    assert "items" not in shop.quote()


def test_a_page_of_one_is_priced_as_an_override(sqlite_shop):
    for customer in "abcdef":
        item = {"list_price": 212, "cost": 30}
        page = sqlite_shop.quote(customer=customer, items={"LH100": item})
        assert page["prices"] == sqlite_shop.quote(customer=customer, products={"fare": item})["prices"]


def test_a_retry_gets_the_stored_page_and_another_page_is_a_conflict(shop):
    first = shop.quote(quote_id="page", items=PAGE)
    shop.put(focal=OFFER["focal"] | {"price_step": 50})
    assert shop.quote(quote_id="page", items=dict(reversed(PAGE.items()))) == first
    assert ok(shop.http.get("/quotes/page"))["items"] == first["items"]
    for other in (PAGE | {"LH104": {"list_price": 149}}, {"LH100": PAGE["LH100"]}, None):
        refused(shop.http.post("/quote", json={"quote_id": "page", "covariates": CUSTOMER, "items": other}), 409)


@pytest.mark.parametrize("settings", [{"paused": True}, {"holdout": 1}])
def test_list_prices_are_each_items_own(sqlite_shop, settings):
    sqlite_shop.patch(**settings)
    quote = sqlite_shop.quote(items=PAGE, products=party(2, ["fare"]))
    assert quote["items"] == {"LH100": "424.00", "LH104": "298.00"}
    assert quote["prices"] == {"fare": "298.00", "bag": "30.00"}


def test_pinned_items_keep_their_prices_and_are_never_bundled(sqlite_shop):
    for quote in sqlite_shop.quotes(20, items={"a": {"price": "999.99"}, "b": {"price": 0}}):
        assert (quote["items"], quote["add_ons"]) == ({"a": "999.99", "b": "0.00"}, ["bag"])


def test_no_item_is_sold_below_its_cost_and_dearer_ones_follow(sqlite_shop):
    sqlite_shop.put(mechanism="unbundled", tax_rate=0.1)
    others = {f"LH{number}": {"list_price": 100} for number in range(20)}
    items = sqlite_shop.quote(items=others | {"full": {"list_price": 110, "cost": 200}, "late": {"list_price": 120}})[
        "items"
    ]
    assert Decimal(items["LH0"]) < 120
    assert 220 <= Decimal(items["full"]) == Decimal(items["late"]) <= Decimal("220.01")


@pytest.mark.parametrize(
    ("request_", "words"),
    [
        ({"items": {}}, ["items"]),
        ({"items": {str(n): {"list_price": 1} for n in range(201)}}, ["items", "200"]),
        ({"items": {"a": {}}}, ["items.a", "needs a list_price"]),
        ({"items": {"a": {"list_price": 0}}}, ["items.a", "above 0"]),
        ({"items": {"a": {"price": 9}, "b": {"list_price": 9}}}, ["items.b", "pinned or none"]),
        ({"items": {"a": {"list_price": "9.999"}}}, ["items.a.list_price"]),
        ({"items": {"a": {"list_price": 100, "min_price": 300}}}, ["items.a", "above max_price"]),
        ({"items": {"a": {"list_price": 100, "quantity": 2}}}, ["items.a.quantity"]),
        ({"items": PAGE, "products": {"fare": {"list_price": 100}}}, ["products.fare.list_price", "into items"]),
        ({"items": PAGE, "products": {"fare": {"price": 100}}}, ["products.fare.price", "into items"]),
    ],
)
def test_a_senseless_page_is_explained(sqlite_shop, request_, words):
    for route in ("/quote", "/preview"):
        refused(sqlite_shop.http.post(route, json=request_), 422, *words)


def test_the_papers_learner_refuses_a_page(sqlite_shop):
    sqlite_shop.put(learner=CONFIDENCE)
    refused(sqlite_shop.http.post("/quote", json={"items": PAGE}), 422, "items", "adaptive")


def test_a_purchase_names_one_item_whose_price_and_cost_count(shop):
    shop.patch(paused=True)
    page, declined, plain = shop.quote(items=PAGE), shop.quote(items=PAGE), shop.quote()
    for outcomes in ({"fare": True}, {"bag": True}):
        assert refused(tell(shop, page, outcomes=outcomes), 422, "must name its item") == "item_missing"
    refused(tell(shop, page, item="LH105", outcomes={"fare": True}), 422, "LH100, LH104")
    refused(tell(shop, plain, item="LH104", outcomes={"fare": True}), 422, "had no items")
    assert ok(tell(shop, page, item="LH104", outcomes={"fare": True}))["item"] == "LH104"
    assert refused(tell(shop, page, item="LH100", outcomes={"bag": True}), 409, "'LH104'") == "item_conflict"
    assert ok(shop.http.get("/quotes/q1"))["outcomes"] == {"fare": True, "bag": None}
    assert ok(tell(shop, page, outcomes={"bag": True}))["item"] == "LH104"
    assert "only with a purchase" in ok(tell(shop, declined, item="LH100", outcomes={"fare": False}))["warnings"][0]
    shop.send([{"quote_id": "q3", "void": True}])
    shop.refit()
    assert [shop.report()[each] for each in ("quotes", "revenue", "profit")] == [2, "179.00", "145.00"]


def test_a_second_item_in_one_batch_is_a_conflict_too(shop):
    shop.patch(paused=True)
    shop.quote(items={"7": {"list_price": 100}, "8": {"list_price": 120}})
    messages = [{"quote_id": "q1", "item": item, "outcomes": {"fare": True}} for item in (7, 8)]
    first, second = ok(shop.http.post("/feedback/batch", json={"feedback": messages}))["results"]
    assert (first["item"], second["error"]["status"]) == ("7", 409)


def test_a_preview_prices_every_item_of_every_plan(sqlite_shop):
    preview = sqlite_shop.preview(items=PAGE)
    assert preview["at_list_prices"]["items"] == {"LH100": "212.00", "LH104": "149.00"}
    assert [list(plan["items"]) for plan in (preview, *preview["alternatives"])] == [list(PAGE)] * 2
    refused(sqlite_shop.http.post("/preview", json={"items": PAGE, "prices": {"fare": 1}}), 422, "Pin each")


@pytest.mark.parametrize("known", [True, False], ids=["customers", "anonymous"])
def test_quoting_each_item_raises_an_alert_which_pages_clear(shop, known):
    def visitor(number):
        return {"covariates": CUSTOMER | {"days_ahead": number / 20}} | ({"customer": str(number)} if known else {})

    def ask(requests):
        quotes = ok(shop.http.post("/quote/batch", json={"quotes": requests}))["results"]
        shop.send(shop.decide([quote | {"prices": {"fare": "900"}} for quote in quotes]))

    shop.put(mechanism="unbundled")
    ask([visitor(n) | {"products": {"fare": {"list_price": 100 + k}}} for n in range(10) for k in range(30)])
    assert "page_of_quotes" in shop.alerts()
    assert shop.refit()["learned"] == 0
    ask([visitor(n) | {"items": PAGE} for n in range(10, 100)])
    assert "page_of_quotes" not in shop.alerts()
    ask([visitor(n) | {"items": PAGE} for n in range(100, 130)])
    assert shop.refit()["learned"] == 30


def test_searching_again_and_busy_anonymous_traffic_raise_no_alert(sqlite_shop):
    shop = sqlite_shop
    shop.put(mechanism="unbundled")
    for number in range(10):
        shop.send(shop.decide(shop.quotes(8, customer=str(number), covariates=CUSTOMER)))
    assert "page_of_quotes" not in shop.alerts()
    shop.trade(500)
    assert "page_of_quotes" not in shop.alerts()


def test_the_cost_of_an_item_that_cannot_move_leaves_the_others_alone(sqlite_shop):
    sqlite_shop.put(ancillaries=[])
    fixed = {"list_price": 100, "min_price": 100, "max_price": 100}
    free, dear = (sqlite_shop.preview(items={"a": {"list_price": 300}, "b": fixed | {"cost": c}}) for c in (0, 95))
    assert dear["items"] == free["items"]


def test_a_page_is_marked_up_less_the_more_there_is_to_buy_down_to(sqlite_shop):
    sqlite_shop.put(ancillaries=[])
    pages = ({"a": {"list_price": 150}, "b": {"list_price": other}} for other in (150, 140, 110))
    same, near, far = (sqlite_shop.preview(items=page) for page in pages)
    assert float(same["items"]["a"]) > float(near["items"]["a"]) > float(far["items"]["a"])
    assert float(far["expected_profit"]) < far["purchase_probability"]["fare"] * float(far["items"]["a"])


def test_one_customer_may_ask_for_a_page_again_and_book_a_second_item(shop):
    shop.patch(paused=True)
    for item in (None, "LH100", "LH104", None):
        ok(tell(shop, shop.quote(customer="ann", items=PAGE), item=item, outcomes={"fare": bool(item), "bag": False}))
    shop.refit()
    assert (shop.report()["quotes"], shop.report()["revenue"]) == (2, "361.00")


@pytest.mark.parametrize("is_imported", [False, True], ids=["live", "imported"])
def test_the_choice_among_items_is_learned_without_stock(sqlite_shop, is_imported):
    shop, rooms = sqlite_shop, {"double": {"list_price": 100, "cost": 30}, "suite": {"list_price": 400, "cost": 60}}
    shop.put(ancillaries=[])
    quotes, luck = shop.quotes(900, items=rooms), shop.random.random((900, 2))
    chosen = [None if buys > 0.5 else "suite" if likes < 0.36 else "double" for buys, likes in luck]
    pairs = list(zip(quotes, chosen, strict=True))
    shop.send(
        [{"quote_id": quote["quote_id"], "outcomes": {"fare": bool(item)}, "item": item} for quote, item in pairs]
    )
    shop.refit()
    if is_imported:
        shop.put("twin", ancillaries=[])
        ok(shop.upload(shop.export(), "twin"))
    at_list = {name: room | {"price": room["list_price"]} for name, room in rooms.items()}
    preview = shop.preview(offer="twin" if is_imported else "flights", items=at_list)
    assert preview["item_probability"] == pytest.approx({"double": 0.64, "suite": 0.36}, abs=0.05)
    a_sale = float(preview["expected_profit"]) / preview["purchase_probability"]["fare"]
    assert a_sale == pytest.approx(0.64 * 70 + 0.36 * 340, rel=0.08)


@pytest.mark.one_database
def test_a_return_trip_gains_when_it_is_quoted_as_one_purchase(timed_shop):
    """As in the airline guide, an item is a pair of flights that draws on the seats of both."""

    def profit(price):
        return (price - 60) * expit((290 - price) / 40)

    shop, earned = timed_shop, []
    seats = stock(shop, 9000, days=20, name="EX102") | stock(shop, 9000, days=27, name="EX103")
    fare = {"name": "fare", "list_price": 200, "min_price": 60, "max_price": 600, "cost": 60}
    trip = {"EX102+EX103": {"list_price": 200, "stock": seats}}
    shop.put(focal=fare, ancillaries=[], covariates={}, sells_out=True)
    for _ in range(16):
        quotes = shop.quotes(100, covariates={}, items=trip)
        prices = np.array([float(each["prices"]["fare"]) for each in quotes])
        pairs = zip(quotes, (shop.random.logistic(290, 40, 100) > prices).tolist(), strict=True)
        bought = {"outcomes": {"fare": True}, "item": "EX102+EX103"}
        shop.send([declining(quote) | (bought if buys else {}) for quote, buys in pairs])
        shop.wait(days=1)
        shop.refit()
        earned.append(profit(prices).mean())
    assert np.mean(earned) > 1.05 * profit(200)
