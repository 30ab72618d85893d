"""Orders from any channel, with a quote or without."""

from contextlib import closing
from decimal import Decimal
from itertools import permutations

import pytest

from bundlewise.db.tables import ledger, of_offer
from bundlewise.learning.purging import purge
from bundlewise.orders import order_table
from bundlewise.times import DAY
from tests.support.bookings import exported, total
from tests.support.hotel import (
    HOTEL,
    NIGHTS,
    PUBLIC,
    column,
    next_morning,
    open_hotel,
    order,
    place,
    results_of,
    room,
    stay,
    stored_order,
    with_role,
)
from tests.support.shop import ok, refused
from tests.support.stock import set_stock

JANUARY, FEBRUARY, MARCH = (f"2024-0{month}-10T12:00:00Z" for month in (1, 2, 3))


@pytest.fixture
def hotel(shop):
    return open_hotel(shop, paused=True)


@pytest.fixture
def sqlite_hotel(sqlite_shop):
    return open_hotel(sqlite_shop, paused=True)


def tell(shop, quote, lines, version=1, **fields):
    return shop.send([{"quote_id": quote["quote_id"], "order": {"version": version, "lines": lines, **fields}}])[0]


def figures(shop, *names, **params):
    report = shop.report(**params)
    return tuple(report[name] for name in names)


def search(shop, **wanted):
    return [each["order_id"] for each in ok(shop.http.post("/offers/flights/orders/search", json=wanted))["orders"]]


def test_an_order_takes_stock_and_is_in_the_books(hotel):
    hotel.patch(tax_rate=0.1)
    lines = room("sat", "sun", paid="231.00") | {"breakfast": {"quantity": 4, "paid": "55.00"}}
    fields = {"channel": "booking.com", "plan": "Saver", "commission": "57.90"}
    answer = place(hotel, order(lines, placed_at=JANUARY, **fields))
    assert answer.pop("warnings") == []
    assert answer == stored_order(hotel)
    assert answer == fields | {
        "order_id": "4417",
        "offer": "flights",
        "currency": "EUR",
        "quote_id": None,
        "version": 1,
        "item": None,
        "lines": lines | {"room": lines["room"] | {"quantity": 2}},
        "fee": "0.00",
        "fee_tax_rate": 0.1,
        "placed_at": JANUARY,
        "changed_at": JANUARY,
        "negotiated": False,
        "void": False,
        "sale": {"revenue": "260.00", "profit": "142.10", "refunded": "0.00", "tax": "26.00", "discounts": "0.00"},
    }
    assert (column(hotel, "left"), column(hotel, "revenue")) == ([10, 9, 9], ["0.00", "100.00", "110.00"])
    hotel.report_on(hotel.quote(products=stay("sun")), room=True)
    assert figures(hotel, "orders", "revenue", "commission", "profit") == (2, "360.00", "57.90", "222.10")
    channels = {name: (a["orders"], a["revenue"], a["profit"]) for name, a in hotel.report()["channels"].items()}
    assert channels == {"booking.com": (1, "260.00", "142.10"), "direct": (1, "100.00", "80.00")}


def test_versions_in_any_order_and_repeated_end_alike(hotel):
    versions = [
        {"lines": room(*NIGHTS, paid=310), "placed_at": JANUARY, "channel": "agent", "negotiated": True},
        {"lines": {"room": {"quantity": 2, "paid": 200}}, "changed_at": FEBRUARY, "channel": "other"},
        {"lines": {"room": {"paid": 180}}, "changed_at": MARCH, "commission": 18},
    ]
    for number, sequence in enumerate(permutations(range(3))):
        sent = [order(order_id=f"o{number}", version=n + 1, **versions[n]) for n in (*sequence, *sequence)]
        for some in [sent] if number % 2 else zip(sent):
            place(hotel, *some)
    first, *others = (stored_order(hotel, f"o{number}") | {"order_id": ""} for number in range(6))
    assert others == [first] * 5
    assert first["lines"] == {"room": {"quantity": 2, "paid": "180.00", "stock": {"fri": 1, "sat": 1}}}
    assert [first[name] for name in ("placed_at", "changed_at", "channel", "negotiated")] == [
        JANUARY,
        MARCH,
        "agent",
        True,
    ]
    assert (column(hotel, "booked"), column(hotel, "revenue")) == ([6, 6, 0], ["540.00", "540.00", "0.00"])
    assert figures(hotel, "orders", "profit", "refunded") == (6, "732.00", "780.00")


@pytest.mark.one_database
def test_a_late_lower_version_leaves_what_is_left_alone(hotel):
    place(hotel, order(room("fri", "sat", paid=200)), order({}, version=3))
    set_stock(hotel, fri={"left": 4}, sat={"left": 4})
    place(hotel, order(room("fri", paid=100), version=2))
    assert column(hotel, "left") == [4, 4, 10]


@pytest.mark.parametrize("sequence", [(1, 2), (2, 1)])
def test_a_change_to_a_purchase_counts_when_it_is_reported(sqlite_hotel, sequence):
    shop = sqlite_hotel
    shop.report_on(quote := shop.quote(products=stay("fri", "sat")), room=True)
    set_stock(shop, fri={"left": 4}, sat={"left": 4})
    for version in sequence:
        tell(shop, quote, {"room": {"quantity": 3 - version}}, version)
    assert column(shop, "left") == [4, 5, 10]


def test_a_repeat_may_add_what_was_left_out_but_not_contradict(sqlite_hotel):
    shop, lines = sqlite_hotel, room("fri", paid=100)
    place(shop, order(lines))
    assert place(shop, order(lines, placed_at=JANUARY, channel="agent"))["warnings"] == []
    assert "changes nothing" in place(shop, order(room("fri", paid="100.00", quantity=1)))["warnings"][0]
    others = [order(room("sat", paid=100)), order(room("fri", paid=99)), order(lines, commission=1)]
    results = results_of(shop, *others, order(lines, placed_at=MARCH), order(lines, channel="web"))
    assert [(each["error"]["status"], each["error"]["code"]) for each in results] == [(409, "order_conflict")] * 5
    assert figures(shop, "orders", "revenue", to=FEBRUARY) == figures(shop, "orders", "revenue") == (1, "100.00")


def test_no_order_is_refused_for_its_stock(hotel):
    (warning,) = place(hotel, order({"room": {"stock": {"fri": 12, "mon": 2}, "paid": 1400}}))["warnings"]
    assert ("stock.mon" in warning, column(hotel, "left")) == (True, [0, 10, 10])
    set_stock(hotel, mon={"date": "2105-03-16", "capacity": 5})
    assert (column(hotel, "left"), column(hotel, "booked")) == ([0, 10, 10, 3], [12, 0, 0, 2])


def test_stock_without_units_is_no_sale(sqlite_hotel):
    shop = sqlite_hotel
    place(shop, order(room("fri", paid=100)), order({"room": {"stock": {"fri": 0}, "paid": 0}}, version=2))
    tell(shop, shop.quote(products=stay("sat")), {"room": {"stock": {"sat": 0}}})
    assert figures(shop, "revenue", "profit", "cancellations") == ("0.00", "0.00", 2)


def test_a_longer_stay_that_names_no_nights_gets_a_warning(sqlite_hotel):
    longer = order({"room": {"quantity": 3, "paid": 310}}, version=2)
    (warning,) = place(sqlite_hotel, order(room("fri", "sat", paid=200)), longer)["warnings"]
    assert "name all the stock" in warning


@pytest.mark.one_database
@pytest.mark.parametrize("settings", [{}, PUBLIC])
def test_revenue_is_spread_by_the_prices_that_were_charged(timed_shop, settings):
    next_morning(shop := timed_shop)
    set_stock(open_hotel(shop, paused=True, **settings), sat={"fixed_price": 300})
    assert column(shop, "price") == ["100.00", "300.00", "110.00"]
    place(shop, order(room("fri", "sat", paid=200)))
    assert column(shop, "revenue") == ["50.00", "150.00", "0.00"]


@pytest.mark.one_database
def test_a_stay_that_is_cut_frees_its_last_night(hotel):
    quote = hotel.quote(products=stay("sun", "fri", "sat"))
    tell(hotel, quote, {"room": {}})
    assert column(hotel, "booked") == [1, 1, 1]
    tell(hotel, quote, {"room": {"quantity": 2, "paid": 200}}, 2)
    assert (column(hotel, "booked"), column(hotel, "revenue")) == ([1, 1, 0], ["100.00", "100.00", "0.00"])


def test_with_paid_an_order_may_go_beyond_its_quote(sqlite_hotel):
    shop = sqlite_hotel
    quote = shop.quote(products=stay("fri") | {"breakfast": {"available": False}})
    tell(shop, quote, {"room": {}})
    for lines in {"room": {"stock": {"sat": 1}}}, {"room": {"quantity": 2}}, {"room": {}, "breakfast": {}}:
        message = {"quote_id": quote["quote_id"], "order": {"version": 2, "lines": lines}}
        refused(shop.http.post("/feedback", json=message), 422, "paid")
    tell(shop, quote, room("sat", "sun", paid=250) | {"breakfast": {"quantity": 2, "paid": 30}}, 2)
    assert (figures(shop, "orders", "revenue", "profit"), column(shop, "booked")) == (
        (1, "280.00", "230.00"),
        [0, 1, 1],
    )
    assert (shop.refit()["learned"], exported(shop)[0]["room_price"]) == (1, "100.00")


def test_a_negotiated_order_earns_and_teaches_nothing(sqlite_hotel):
    shop = sqlite_hotel
    tell(shop, shop.quote(products=stay("fri")), {"room": {"paid": 60}}, negotiated=True)
    assert (shop.refit()["learned"], figures(shop, "revenue"), column(shop, "left")) == (0, ("60.00",), [9, 10, 10])


@pytest.mark.parametrize("is_a_page", [False, True])
def test_feedback_and_orders_reach_one_order_in_any_sequence(hotel, is_a_page):
    set_stock(hotel, fri={"cost": 30})
    lead = stay("fri", "sat", cost=45)
    request = {"items": {"other": stay("sun")["room"], "ours": lead["room"]}} if is_a_page else {"products": lead}
    lines = room("fri", "sat", paid=200)
    steps = [
        lambda quote, _: hotel.send(
            [{"quote_id": quote["quote_id"], "outcomes": {"room": True}, "item": "ours" if is_a_page else None}]
        ),
        lambda quote, order_id: tell(hotel, quote, lines, order_id=order_id),
        lambda _, order_id: place(hotel, order(lines, order_id)),
        lambda _, order_id: place(hotel, order(room("fri", "sat", paid=190), order_id, 2)),
    ]
    for number, sequence in enumerate(list(permutations(steps))[::3]):
        quote = hotel.quote(**request)
        for step in sequence:
            step(quote, f"o{number}")
        found = stored_order(hotel, f"o{number}")
        assert (found["quote_id"], found["channel"], found["sale"]["profit"]) == (quote["quote_id"], "direct", "100.00")
        assert ok(hotel.http.get(f"/quotes/{quote['quote_id']}"))["sale"] == found["sale"]
    assert (figures(hotel, "orders", "revenue", "refunded"), column(hotel, "booked")) == (
        (8, "1520.00", "80.00"),
        [8, 8, 0],
    )


@pytest.mark.one_database
def test_an_id_belongs_to_one_quote_and_a_quote_has_one_id(hotel):
    first, second = hotel.quotes(2, products=stay("fri"))
    tell(hotel, first, {"room": {}}, order_id="a")
    for quote, order_id in (first, "b"), (second, "a"):
        message = {"quote_id": quote["quote_id"], "order": order({"room": {}}, order_id, 2)}
        assert refused(hotel.http.post("/feedback", json=message), 409, "order_id") == "order_conflict"
    place(hotel, order({}, "a", 2))
    assert (ok(hotel.http.get(f"/quotes/{first['quote_id']}"))["refunded"], column(hotel, "booked")) == (True, [0] * 3)


def test_an_id_is_unique_in_its_offer_and_its_tenant_alone(service, hotel):
    hotel.put("annex", **HOTEL)
    place(hotel, order(room("fri", paid=100), offer="flights"), order(room("fri", paid=70), offer="annex"))
    assert (figures(hotel, "revenue"), column(hotel, "booked")) == (("100.00",), [1, 0, 0])
    assert [each["error"]["status"] for each in results_of(hotel, order({}), order({}, offer="nope"))] == [422, 404]
    with closing((neighbour := open_hotel(service.new_shop())).http):
        refused(neighbour.http.get("/offers/flights/orders/4417"), 404, "4417")


def test_a_void_takes_an_order_out_for_good(hotel):
    quote = hotel.quote(products=stay("sat"))
    tell(hotel, quote, {"room": {}}, order_id="quoted")
    place(hotel, order(room("fri", paid=100)), order({}, "early", 2, void=True))
    place(hotel, order({}, void=True), order({}, "quoted", void=True))
    place(hotel, *(order(room("sun", paid=110), each, 3) for each in ("4417", "early", "quoted")))
    assert (figures(hotel, "orders", "revenue", "channels"), column(hotel, "left")) == ((0, "0.00", {}), [10] * 3)
    assert (stored_order(hotel)["void"], ok(hotel.http.get(f"/quotes/{quote['quote_id']}"))["void"]) == (True, True)
    assert set_stock(hotel, dict.fromkeys(NIGHTS))["changed"] == 3


def test_voiding_a_span_gives_back_the_stock_of_its_quotes(hotel):
    hotel.report_on(hotel.quote(products=stay("fri")), room=True)
    place(hotel, order(room("sat", paid=100)))
    ok(hotel.http.post("/offers/flights/void", json={"from": JANUARY, "to": "2100-01-01T00:00:00Z"}))
    assert (figures(hotel, "orders", "revenue"), column(hotel, "left")) == ((1, "100.00"), [10, 9, 10])


def test_by_changes_a_past_month_stays_as_it_was(hotel):
    hotel.patch(timezone="Europe/Berlin")
    months = [
        {"from": f"2024-0{n}-01T00:00:00", "to": f"2024-0{n}-{last}T23:59:59"}
        for n, last in [(1, 31), (2, 29), (3, 31)]
    ]

    def by_month(basis):
        return [figures(hotel, "orders", "cancellations", "revenue", basis=basis, **month) for month in months]

    place(hotel, order(room(*NIGHTS, paid=310), placed_at="2024-01-31T23:30:00"))
    place(hotel, order(room("fri", paid=100), version=2, changed_at="2024-01-31T23:30:00Z"))
    place(hotel, order({}, version=3, fee=25, changed_at=MARCH))
    assert by_month("orders") == [(1, 1, "25.00"), (0, 0, "0.00"), (0, 0, "0.00")]
    assert by_month("changes") == [(1, 0, "310.00"), (0, 0, "-210.00"), (0, 1, "-75.00")]
    report = hotel.report(basis="changes")
    assert ([each["revenue"] for each in report["periods"]], report["revenue"]) == (
        ["310.00", "-210.00", "-75.00"],
        "25.00",
    )


def test_the_order_of_a_quote_counts_in_the_period_of_that_quote(sqlite_hotel):
    tell(sqlite_hotel, sqlite_hotel.quote(products=stay("fri")), {"room": {}}, placed_at=JANUARY)
    assert (figures(sqlite_hotel, "orders", to=MARCH), figures(sqlite_hotel, "orders", **{"from": MARCH})) == (
        (0,),
        (1,),
    )


def test_erasure_removes_the_customer_for_good_and_keeps_the_rest(hotel):
    lines = room("fri", paid=100)
    place(hotel, order(lines, customer="ann"), order(lines, version=2), order(lines, "bobs", customer="bob"))
    tell(hotel, hotel.quote(products=stay("sat"), customer="ann"), {"room": {}}, order_id="quoted")
    before = stored_order(hotel), figures(hotel, "orders", "revenue"), column(hotel, "left")
    assert search(hotel, customer="ann") == ["quoted", "4417"]
    assert ok(hotel.http.post("/customers/erase", json={"customer": "ann"})) == {"erased": 2}
    assert (stored_order(hotel), figures(hotel, "orders", "revenue"), column(hotel, "left")) == before
    place(hotel, order(lines, customer="ann"), order(lines, version=3, customer="ann"))
    assert (search(hotel, customer="ann"), search(hotel, customer="bob")) == ([], ["bobs"])


def test_retention_removes_the_customer_and_an_order_outlives_its_quote(service, hotel, skip_ahead):
    quote = hotel.quote(products=stay("fri", "sat"), customer="ann")
    tell(hotel, quote, {"room": {}}, order_id="quoted")
    place(hotel, order(room("sun", paid=110), customer="ann"))
    skip_ahead(3 * 86_400)
    place(hotel, order(room("sun", paid=110), "recent", customer="ann"))
    purge(service.database, service.offer_key(hotel), service.database.now() - DAY)
    refused(hotel.http.get(f"/quotes/{quote['quote_id']}"), 404)
    assert (search(hotel, customer="ann"), figures(hotel, "orders", "revenue")) == (["recent"], (3, "420.00"))
    tell(hotel, quote, {"room": {"quantity": 1}}, 2)
    assert (figures(hotel, "revenue"), column(hotel, "booked")) == (("320.00",), [1, 0, 2])


def test_a_quote_with_the_id_of_a_purged_one_has_an_order_of_its_own(service, hotel, skip_ahead):
    hotel.report_on(hotel.quote(quote_id="short", products=stay("fri")), room=True)
    tell(hotel, hotel.quote(quote_id="full", products=stay("fri")), {"room": {}}, order_id="old")
    skip_ahead(3 * 86_400)
    purge(service.database, service.offer_key(hotel), service.database.now() - DAY)
    for quote_id in "short", "full":
        quote = hotel.quote(quote_id=quote_id, products=stay("sun"))
        assert "sale" not in ok(hotel.http.get(f"/quotes/{quote_id}"))
        hotel.report_on(quote, room=True, breakfast=False)
    assert (figures(hotel, "orders", "revenue"), column(hotel, "booked")) == ((4, "420.00"), [2, 0, 2])
    place(hotel, order({}, "old", 2))
    assert (column(hotel, "booked"), list(hotel.report()["channels"])) == ([1, 0, 2], ["direct"])


def test_voiding_a_quote_spares_the_order_of_a_purged_one_with_its_id(sqlite_service, sqlite_hotel, skip_ahead):
    shop, database = sqlite_hotel, sqlite_service.database
    shop.report_on(shop.quote(quote_id="cart", products=stay("fri")), room=True)
    skip_ahead(3 * 86_400)
    purge(database, sqlite_service.offer_key(shop), database.now() - DAY)
    shop.quote(quote_id="cart", products=stay("sun"))
    since = ok(shop.http.get("/quotes/cart"))["created_at"]
    assert ok(shop.http.post("/offers/flights/void", json={"from": since, "to": since}))["voided"] == 1
    assert figures(shop, "orders", "revenue") == (1, "100.00")


def test_an_item_is_found_by_the_stock_that_it_takes(sqlite_hotel):
    stays = {"one": ["fri"], "two": ["fri", "sat"], "three": list(NIGHTS)}
    quote = sqlite_hotel.quote(items={name: stay(*nights)["room"] for name, nights in stays.items()})
    assert tell(sqlite_hotel, quote, room("fri", "sat", paid=200))["item"] == "two"


def test_orders_are_found_by_channel_and_stock_and_paged(hotel):
    place(hotel, order(room("fri", paid=1), "a", placed_at=JANUARY, channel="agent"))
    place(hotel, order(room("FRI", paid=1), "b", placed_at=MARCH), order(room("fri%", paid=1), "c", placed_at=MARCH))
    assert (search(hotel, stock="fri"), search(hotel, channel="other"), search(hotel, to=FEBRUARY)) == (
        ["a"],
        ["c", "b"],
        ["a"],
    )
    cursor = ok(hotel.http.post("/offers/flights/orders/search", json={"limit": 1}))["next"]
    assert search(hotel, cursor=cursor) == ["b", "a"]


def test_an_export_has_a_row_for_each_order_and_imports_again(hotel):
    quote, _ = hotel.quotes(2, products=stay("fri"))
    tell(hotel, quote, room("fri", "sat", paid=200), order_id="quoted", commission=2)
    lines = room("sun", paid=110) | {"breakfast": {"quantity": 2, "paid": 30}}
    place(hotel, order(lines, "kept", placed_at=JANUARY, channel="booking.com", commission=21))
    place(hotel, order(lines, "twin", placed_at=JANUARY, channel="booking.com", commission=21))
    place(hotel, order(lines, "gone", placed_at=FEBRUARY), order({}, "gone", 2, fee=11, changed_at=MARCH))
    place(hotel, order(lines, "void", placed_at=MARCH, void=True))
    rows, names = exported(hotel), ("revenue", "profit", "commission", "refunded")
    assert [row["order_id"] for row in rows if row["source"] == "order"] == ["kept", "twin", "gone", "void"]
    assert [total(rows, name) for name in names] == list(map(Decimal, figures(hotel, *names))) == [491, 347, 44, 129]

    hotel.put("copy", **HOTEL)

    def books(name):
        kept = ("order_id", "order_channel", "placed_at", "cancelled", "cancelled_at", "orders", *names)
        return sorted([row[each] for each in kept] for row in exported(hotel, name) if row["excluded"] != "void")

    assert ok(hotel.upload(hotel.export(), "copy"))["held"] is False
    assert books("copy") == books("flights")
    place(hotel, order(room("sun", paid=90), "twin", 2, offer="flights"))
    place(hotel, order(lines, "another", placed_at=JANUARY, offer="flights"))
    again = ok(hotel.upload(hotel.export(), "copy"))
    assert (again["imported"], again["replaced"], books("copy")) == (2, 1, books("flights"))
    ok(hotel.upload(hotel.export()))
    assert (figures(hotel, "orders", "revenue"), column(hotel, "booked")) == ((5, "581.00"), [1, 1, 3])


def test_a_storefront_sends_and_reads_orders_and_a_viewer_only_reads(sqlite_service, sqlite_hotel):
    with with_role(sqlite_service, sqlite_hotel, "storefront") as storefront:
        place(storefront, order(room("fri", paid=100)))
        assert stored_order(storefront)["version"] == 1
        refused(storefront.http.post("/offers/flights/orders/search", json={}), 403)
    with with_role(sqlite_service, sqlite_hotel, "viewer") as viewer:
        refused(viewer.http.post("/orders", json={"orders": [order({}, version=2)]}), 403)
        assert stored_order(viewer)["version"] == 1


def test_a_bad_order_is_explained_and_spares_its_batch(hotel):
    good = room("fri", paid=100)
    bad = [
        ({"version": 1, "lines": good}, "order_id"),
        (order(good, "a b"), "order_id"),
        (order(good, "x" * 200), "order_id"),
        (order(good, version=-1), "version"),
        (order(good, version=2**63), "version"),
        (order({"room": {"stock": {"fri": 1}}}), "paid"),
        (order({"suite": {"paid": 1}}), "suite"),
        (order({"a\0": {"paid": 1}}), "lines"),
        (order({"room": None}), "room"),
        (order(room("fri", paid="1.001")), "decimals"),
        (order(room("fri", paid=-1)), "paid"),
        (order(room("fri", paid=10_000)), "unit"),
        (order(room("a\0", paid=1)), "stock"),
        (order({"room": {"stock": {"fri": -1}, "paid": 1}}), "fri"),
        (order(good, commission=10**6), "commission"),
        (order(good, fee_tax_rate=19), "0.2"),
        (order(good, placed_at="0001-01-01T00:00:00+14:00"), "placed_at"),
        (order(good, changed_at="9999-12-31T23:59:59Z"), "changed_at"),
        (order(good, placed_at="soon"), "placed_at"),
        (order(good, channel="a\0"), "channel"),
        (order(good, plan="a\0"), "plan"),
        (order(good, negotiated="no"), "negotiated"),
        (order(good, quote_id="q1"), "quote_id"),
        ([], ""),
    ]
    *results, last = results_of(hotel, *(each for each, _ in bad), order(good, version=2**63 - 1))
    for result, (_, word) in zip(results, bad, strict=True):
        assert (result["error"]["status"], word in result["error"]["detail"]) == (422, True), result
    assert (last["version"], figures(hotel, "orders")) == (2**63 - 1, (1,))
    refused(hotel.http.post("/orders", json={"orders": [order(good)] * 1001}), 422, "orders")
    for order_id in "nope", "a%00b", "quote%20q1", "%ff":
        refused(hotel.http.get(f"/offers/flights/orders/{order_id}"), 404)


@pytest.mark.one_database
def test_an_order_whose_cost_passes_the_limit_for_money_is_refused(hotel):
    set_stock(hotel, fri={"cost": 10**12})
    (result,) = results_of(hotel, order({"room": {"stock": {"fri": 10**6}, "paid": 1}}))
    assert (result["error"]["status"], result["error"]["code"]) == (422, "amount_too_large")


def test_sums_beyond_64_bits_are_exact(service, shop):
    most = "999999999999.999"
    shop.put(currency="KWD", focal={"name": "ship", "list_price": most, "min_price": 0, "max_price": most})
    lines = {"ship": {"paid": most}}
    place(shop, order(lines, "a", placed_at=JANUARY), order(lines, "b", placed_at=JANUARY))
    place(shop, order({"ship": {"paid": 0}}, "c", commission=most, placed_at=JANUARY))
    assert figures(shop, "revenue", "profit") == ("1999999999999.998", "999999999999.999")
    with service.database.write() as connection:  # as if each had been placed 9,000 times
        entries = ledger.update().where(of_offer(ledger, service.offer_key(shop)))
        connection.execute(entries.values(revenue=ledger.c.revenue * 9000, profit=ledger.c.profit * 9000))
    assert figures(shop, "revenue", "profit") == ("17999999999999982.000", "8999999999999991.000")


def test_a_stay_that_is_cut_short_bears_the_costs_of_the_nights_that_it_keeps(hotel):
    set_stock(hotel, fri={"cost": 30}, sun={"cost": 70})  # the room's own is 20
    shorter = {"room": {"quantity": 2, "paid": 200}}
    place(hotel, order(room("fri", "sat", "sun", paid=310)), order(shorter, version=2))
    assert hotel.report()["profit"] == "150.00"
    quote = hotel.quote(products=stay("fri", "sat", "sun"))
    tell(hotel, quote, shorter)
    assert hotel.report()["profit"] == "300.00"


@pytest.mark.parametrize("kind", ["postgresql"], indirect=True)
def test_a_look_up_does_not_read_all_of_a_new_offers_orders_for_each_key(service, hotel):
    for start in range(0, 5000, 1000):
        place(hotel, *(order(room("fri", paid=100), f"o{start + number}") for number in range(1000)))
    keys = [(service.offer_key(hotel), f"o{number}") for number in range(4900, 5100)]
    read = "SELECT seq_tup_read + idx_tup_fetch FROM pg_stat_xact_user_tables WHERE relname = 'orders'"
    with service.database.write() as connection:
        stored = connection.exec_driver_sql("SELECT count(*) FROM orders").scalar()
        before = connection.exec_driver_sql(read).scalar()
        assert len(order_table.by_keys(connection, keys, lock=True)) == 100
        assert connection.exec_driver_sql(read).scalar() - before <= stored
