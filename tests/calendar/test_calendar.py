"""The calendar: its rows, what is left of each, and requests that name them."""

import gc
import weakref
from datetime import datetime, timedelta

import pytest

from bundlewise.db import clock
from bundlewise.learning import steps
from bundlewise.offers.offer import Offer
from tests.support.hotel import (
    HOTEL,
    NIGHTS,
    PUBLIC,
    column,
    next_morning,
    open_hotel,
    order,
    place,
    room,
    stay,
    with_role,
)
from tests.support.shop import CONFIDENCE, ok, refused
from tests.support.stock import calendar, set_stock

CLOSING = "2105-04-01T18:00:00Z"


def patching(shop, rows):
    return shop.http.patch("/offers/flights/stock", json={"stock": rows})


def calendar_changes(shop):
    changes = ok(shop.http.get("/offers/flights/changes"))["changes"]
    return [each["detail"] for each in reversed(changes) if each["kind"] == "calendar"]


def test_a_patch_merges_clears_and_deletes(shop):
    shop.put(**HOTEL)
    assert set_stock(shop, NIGHTS) == {"changed": 3, "warnings": []}
    assert set_stock(shop, NIGHTS)["changed"] == 0
    set_stock(shop, fri={"min_price": 220, "min_stay": 2, "note": "Concert ü\"'%s", "closed": False, "cost": "31.5"})
    expected = {"kind": "double", "date": "2105-03-13", "closes_at": "2105-03-14T00:00:00Z", "capacity": 10, "left": 10}
    expected |= {"list_price": "100.00", "cost": "31.50", "fixed_price": None, "min_price": "220.00", "max_price": None}
    expected |= {"closed": False, "min_stay": 2, "note": "Concert ü\"'%s", "booked": 0, "revenue": "0.00"}
    found = calendar(shop)
    assert {field: found["fri"][field] for field in expected} == expected
    assert [found["sat"][field] for field in ("closed", "min_stay", "note")] == [None] * 3

    cleared = dict.fromkeys(["min_price", "note", "capacity", "kind"])
    assert set_stock(shop, fri=cleared, sat=None, never=None)["changed"] == 2
    found = calendar(shop)
    assert list(found) == ["fri", "sun"]
    assert {field: found["fri"][field] for field in expected} == expected | cleared | {"left": None, "kind": "room"}


def test_a_patch_is_stored_whole_or_not_at_all(shop):
    place(open_hotel(shop), order(room("sun", paid=110)))
    before, good = calendar(shop), {"fri": {"capacity": 1}, "sat": None, "new": {"date": "2105-04-01"}}
    refused(patching(shop, good | {"undated": {"capacity": 3}}), 422, "undated", "date")
    assert refused(patching(shop, good | {"sun": None}), 409, "sun") == "stock_has_orders"
    assert (calendar(shop), len(calendar_changes(shop))) == (before, 1)


def test_ten_thousand_rows_are_stored_and_paged(shop):
    shop.put(**HOTEL)
    rows = {f"seat {n:05}": {"date": "2020-01-01", "capacity": n} for n in range(10_001)}
    refused(patching(shop, rows), 422, "stock")
    del rows["seat 10000"]
    assert set_stock(shop, rows)["changed"] == 10_000
    first = ok(shop.http.get("/offers/flights/stock", params={"from": "2020-01-01", "limit": 9998}))
    assert [each["left"] for each in first["stock"]] == list(range(9998))
    assert column(shop, "left", cursor=first["next"], **{"from": "2020-01-01"}) == [9998, 9999]


def test_bad_rows_are_refused_by_name(sqlite_shop):
    shop = open_hotel(sqlite_shop)
    before = calendar(shop)
    for change, word in [
        ({"date": "2105-02-30"}, "date"),
        ({"date": "0001-01-01"}, "year"),
        ({"date": 20270313}, "date"),
        ({"date": None, "closes_at": None}, "date"),
        ({"closes_at": "2105-03-13T18:00:00"}, "offset"),
        ({"closes_at": "9999-12-31T23:59:59-23:00"}, "year"),
        ({"closes_at": [1]}, "closes_at"),
        ({"capacity": -1}, "capacity"),
        ({"capacity": 2**63}, "capacity"),
        ({"left": 1.5}, "left"),
        ({"left": True}, "left"),
        ({"list_price": 0}, "free"),
        ({"list_price": 10_000}, "unit"),
        ({"list_price": "99.999"}, "decimals"),
        ({"cost": "NaN"}, "cost"),
        ({"fixed_price": -1}, "fixed_price"),
        ({"min_price": 200, "max_price": 199}, "above"),
        ({"closed": "no"}, "closed"),
        ({"min_stay": 0}, "min_stay"),
        ({"note": "a\0b"}, "note"),
        ({"kind": ""}, "kind"),
        ({"price": 120}, "price"),
        ([], "fri"),
    ]:
        refused(patching(shop, {"fri": change}), 422, "fri", word)
    for stock_id in ("", " fri", "a\0b", "x" * 129):
        refused(patching(shop, {stock_id: NIGHTS["fri"]}), 422, "stock")
    refused(shop.http.patch("/offers/other/stock", json={"stock": {}}), 404, "other")
    assert calendar(shop) == before


def test_odd_searches_get_an_answer_or_a_reason(shop):
    open_hotel(shop, timezone="Pacific/Kiritimati", **PUBLIC)
    for path in ("/offers/flights/stock", "/offers/flights/rates"):
        for params in (
            {"from": "2105-03-15", "to": "2105-03-13"},
            {"from": "tomorrow"},
            {"limit": 10_001},
            {"cursor": "fri"},
            {"cursor": "1/a\0"},
        ):
            refused(shop.http.get(path, params=params), 422, next(iter(params)))
        for params in (
            {"from": "0001-01-01", "to": "9999-12-31"},
            {"from": "0001-01-01T00:00:00", "to": "9999-12-31T23:59:59-23:00"},
            {"cursor": f"{'9' * 18}/%"},
        ):
            assert shop.http.get(path, params=params).status_code in (200, 422)


def test_doubtful_rows_get_warnings(sqlite_shop):
    place(open_hotel(sqlite_shop), order({"room": {"stock": {"fri": 3}, "paid": 300}}))
    changes = {"fri": {"capacity": 1}, "sat": {"fixed_price": 19}, "sun": {"min_price": 11_000}}
    overbooked, at_a_loss, in_cents = set_stock(sqlite_shop, changes)["warnings"]
    assert ("overbooked by 2" in overbooked, "below its cost" in at_a_loss, "unit" in in_cents) == (True,) * 3
    assert [calendar(sqlite_shop)["fri"][field] for field in ("left", "attention")] == [0, "overbooked"]


def test_a_date_follows_its_closing_time_unless_it_was_given(shop):
    evening = {"closes_at": "2105-04-01T18:00:00Z"}
    set_stock(open_hotel(shop), show=evening, night=evening | {"date": "2105-04-01"})
    set_stock(shop, {each: {"closes_at": "2105-04-02T02:00:00Z"} for each in ("show", "night")})
    assert [calendar(shop)[each]["date"] for each in ("show", "night")] == ["2105-04-02", "2105-04-01"]


def test_the_papers_learner_has_no_calendar(sqlite_shop):
    sqlite_shop.put(learner=CONFIDENCE)
    refused(patching(sqlite_shop, NIGHTS), 422, "adaptive")


def test_each_role_sets_only_what_it_may(sqlite_service, sqlite_shop):
    shop = open_hotel(sqlite_shop, **PUBLIC)
    with with_role(sqlite_service, shop, "storefront") as storefront:
        assert set_stock(storefront, fri={"left": 4})["changed"] == 1
        for change in (None, {"left": 1, "capacity": 1}, {"note": None}, {"fixed_price": 1}):
            refused(patching(storefront, {"sat": {"left": 1}, "fri": change}), 403, "admin")
        refused(patching(storefront, {"new": {"left": 1}}), 422, "new")
        refused(storefront.http.get("/offers/flights/stock"), 403)
        ok(storefront.http.get("/offers/flights/rates"))
    with with_role(sqlite_service, shop, "viewer") as viewer:
        refused(patching(viewer, {"fri": {"left": 1}}), 403)
        ok(viewer.http.post("/prices", json={"quotes": [{"products": {"room": {"stock": {"fri": {"left": 1}}}}}]}))
        assert column(viewer, "left") == [4, 10, 10]


def test_the_change_log_has_rows_and_prices_but_not_counts(sqlite_shop):
    shop = open_hotel(sqlite_shop)
    set_stock(shop, NIGHTS)
    set_stock(shop, fri={"left": 3}, sat={"capacity": 12})
    set_stock(shop, fri={"list_price": 120}, sun={"closed": True})
    set_stock(shop, sat=None)
    added, edited, deleted = calendar_changes(shop)
    assert ("fri, sat, sun" in added, edited, "sat" in deleted) == (
        True,
        "Changed list_price, closed of fri, sun.",
        True,
    )


def test_what_is_left_follows_statements_and_the_orders_own_times(timed_shop):
    shop = open_hotel(timed_shop)

    def left():
        return calendar(shop)["fri"]["left"]

    def rooms(count):
        return {"room": {"stock": {"fri": count}, "paid": 100 * count}}

    place(shop, order(rooms(2), "early"))
    assert left() == 8
    before = shop.now().isoformat()
    shop.wait(hours=1)
    set_stock(shop, fri={"left": 5})
    shop.wait(hours=1)
    place(shop, order(rooms(3), "reported-late", placed_at=before))  # the statement has counted it
    assert left() == 5
    place(shop, order(rooms(1), "since"))
    assert left() == 4
    place(shop, order({}, "early", 2))
    assert left() == 6
    place(shop, order(rooms(1), "reported-late", 2, changed_at=before))
    assert left() == 6
    set_stock(shop, fri={"capacity": 13})
    assert left() == 9
    set_stock(shop, fri={"left": None})
    assert (left(), calendar(shop)["fri"]["booked"]) == (11, 2)


def test_quotes_and_prices_state_what_is_left_and_previews_do_not(shop):
    open_hotel(shop, **PUBLIC)

    def saying(night, left):
        return {"room": {"stock": {night: {"left": left, "closes_at": CLOSING, "kind": "suite"}}}}

    shop.quote(products=saying("fri", 7))
    ok(shop.http.post("/prices", json={"quotes": [{"products": saying("sat", 3)}, {"products": saying("new", 2)}]}))
    assert shop.preview(products=saying("sun", 0))["sold_out"] == ["room"]
    assert [(a["id"], a["left"], a["kind"], a["date"]) for a in calendar(shop).values()] == [
        ("fri", 7, "double", "2105-03-13"),
        ("sat", 3, "double", "2105-03-14"),
        ("sun", 10, "double", "2105-03-15"),
        ("new", 2, "suite", "2105-04-01"),
    ]
    assert shop.quote(products=stay("new"))["sold_out"] == []


@pytest.mark.one_database
def test_the_last_room_is_sold_out_as_soon_as_it_is_ordered(shop):
    open_hotel(shop)
    quote = shop.quote(products={"room": {"stock": {"fri": {"left": 1}}}})
    shop.report_on(quote, room=True)
    assert (shop.quote(products=stay("fri"))["sold_out"], column(shop, "left")) == (["room"], [0, 10, 10])
    shop.send([{"quote_id": quote["quote_id"], "refunded": True}])
    assert (shop.quote(products=stay("fri"))["sold_out"], column(shop, "left")) == ([], [1, 10, 10])


def test_what_is_ruled_out_is_sold_out_with_a_reason(sqlite_shop):
    shop = open_hotel(sqlite_shop)
    set_stock(shop, sat={"min_stay": 2}, shut={"date": "2105-04-01", "closed": True}, past={"date": "2020-01-01"})
    for nights, word in (
        (["sat"], "min_stay"),
        (["fri", "shut"], "closed"),
        (["nope"], "calendar"),
        (["past"], "passed"),
    ):
        quote = shop.quote(products=stay(*nights))
        (warning,) = quote["warnings"]
        assert (quote["prices"], quote["sold_out"], word in warning) == ({}, ["room"], True)
    for nights in ["sun", "sat"], ["fri", "sat"], ["fri"]:
        assert shop.quote(products=stay(*nights))["sold_out"] == []
    page = shop.quote(items={"short": stay("sat")["room"], "long": stay("sat", "sun")["room"]})
    assert (list(page["items"]), page["sold_out"]) == (["long"], ["short"])


def test_a_lead_is_listed_at_the_sum_of_its_stocks(sqlite_shop):
    shop = open_hotel(sqlite_shop, paused=True)
    assert shop.quote(products=stay("fri", "sat", "sun"))["prices"]["room"] == "310.00"
    two_rooms = {"stock": {"sat": {"units": 2}, "sun": {"units": 2}}}
    assert shop.quote(products={"room": two_rooms})["prices"]["room"] == "420.00"
    assert shop.quote(products=stay("sun", quantity=3))["prices"]["room"] == "330.00"
    assert shop.quote(products=stay("sun", list_price=90))["prices"]["room"] == "90.00"
    page = shop.quote(items={"one": stay("sun")["room"], "two": stay("fri", "sun")["room"]})
    assert page["items"] == {"one": "110.00", "two": "210.00"}


def test_a_stocks_list_price_scales_the_bounds_and_its_cost_counts(sqlite_shop):
    shop = open_hotel(sqlite_shop, paused=True)
    set_stock(shop, fri={"list_price": 400, "cost": 70})
    quote = shop.quote(products=stay("fri", "sat"))
    shop.report_on(quote, room=True, breakfast=False)
    stored = ok(shop.http.get(f"/quotes/{quote['quote_id']}"))
    assert stored["bounds"]["room"] == {"min_price": "250.00", "max_price": "1500.00"}
    assert (stored["sale"]["profit"], column(shop, "revenue")) == ("410.00", ["400.00", "100.00", "0.00"])


@pytest.mark.parametrize(
    "settings", [{"ramp": 0.01}, {"paused": True}, {"holdout": 1}, PUBLIC, PUBLIC | {"holdout": 1}]
)
def test_a_managers_prices_outrank_everything(sqlite_shop, settings):
    shop = open_hotel(sqlite_shop, **settings)
    set_stock(shop, fri={"fixed_price": "333.33"}, sat={"min_price": 400}, sun={"max_price": 30})
    prices = [shop.quote(products=stay(night))["prices"]["room"] for night in NIGHTS]
    assert prices == column(shop, "price") == ["333.33", "400.00", "30.00"]
    assert shop.quote(products=stay(*NIGHTS))["prices"]["room"] == "763.33"


def test_dates_are_local_and_select_with_both_ends(shop):
    shop.put(**HOTEL, timezone="America/New_York")
    set_stock(
        shop, old={"date": "2024-03-09"}, summer={"date": "2024-03-10"}, late={"closes_at": "2024-03-12T02:00:00Z"}
    )
    shop.quote(products={"room": {"stock": {"asked": {"left": 5, "closes_at": "2105-03-14T22:00:00-04:00"}}}})
    assert [(a["date"], a["closes_at"]) for a in calendar(shop, **{"from": "2024-01-01"}).values()] == [
        ("2024-03-09", "2024-03-10T05:00:00Z"),
        ("2024-03-10", "2024-03-11T04:00:00Z"),
        ("2024-03-11", "2024-03-12T02:00:00Z"),
        ("2105-03-14", "2105-03-15T02:00:00Z"),
    ]
    assert list(calendar(shop)) == ["asked"]
    assert list(calendar(shop, **{"from": "2024-03-10", "to": "2024-03-11"})) == ["summer", "late"]
    assert list(calendar(shop, **{"from": "2024-03-10T00:00:00", "to": "2024-03-11T21:59:59"})) == ["old", "summer"]


@pytest.mark.one_database
def test_held_prices_move_only_with_their_own_rows(timed_shop):
    next_morning(shop := timed_shop)
    open_hotel(shop, price_hold=86_400)

    def prices():
        return [shop.quote(products=stay(night), customer="ann")["prices"]["room"] for night in NIGHTS]

    fri, sat, sun = prices()
    set_stock(shop, fri={"left": 1}, sat={"capacity": 500}, new={"date": "2105-04-01", "list_price": 90})
    assert prices() == [fri, sat, sun]
    set_stock(shop, sun={"list_price": 220})
    assert prices()[:2] == [fri, sat]
    assert float(prices()[2]) == pytest.approx(2 * float(sun), abs=0.05)


@pytest.mark.one_database
def test_dates_that_will_fill_or_stay_empty_are_marked_even_in_the_holdout(timed_shop):
    next_morning(shop := timed_shop)
    shop.put(**HOTEL, holdout=1)
    day = (shop.now() + timedelta(days=10)).date().isoformat()
    rows = {"busy": 20, "quiet": 5000}
    set_stock(shop, {name: {"kind": name, "date": day, "capacity": a, "list_price": 100} for name, a in rows.items()})
    for _ in range(3):
        for name in rows:
            quotes = shop.quotes(30, products=stay(name))
            shop.send([{"quote_id": a["quote_id"], "outcomes": {"room": n < 5}} for n, a in enumerate(quotes)])
        shop.wait(days=1)
    shop.refit()
    busy, quiet = calendar(shop).values()
    assert (busy["held_out"], busy["booked"], busy["attention"]) == (True, 15, "sells_out")
    assert (quiet["attention"], 18 <= busy["forecast"] <= 20, 20 < quiet["forecast"] < 500) == (
        "stays_empty",
        True,
        True,
    )
    shop.move_to(datetime.fromisoformat(busy["closes_at"]))
    assert column(shop, "forecast", **{"from": day}) == [15, 15]


@pytest.mark.one_database
def test_a_workers_steps_keep_no_offer_alive(test_clock_service, timed_shop, monkeypatch):
    shop, made, real = open_hotel(timed_shop), weakref.WeakSet(), Offer.__init__
    key = test_clock_service.offer_key(shop)

    def noting(offer, *arguments, **fields):
        real(offer, *arguments, **fields)
        made.add(offer)

    def alive_after(rounds):
        for _ in range(rounds):
            quotes = shop.quotes(5, products={"room": {"stock": {"fri": {"left": 9}}, "list_price": 120}})
            shop.report_on(quotes[0], room=True)
            shop.wait(hours=2)
            clock.follow(test_clock_service.database)
            assert steps.step(test_clock_service.database, key) is steps.Step.CAUGHT_UP
        gc.collect()
        return len(made)

    monkeypatch.setattr(Offer, "__init__", noting)
    at_first = alive_after(2)
    assert alive_after(6) <= at_first


@pytest.mark.parametrize("holdout", [0.3, 1])
def test_a_preview_of_unknown_stock_is_sold_out_and_in_no_holdout(sqlite_shop, holdout):
    preview = open_hotel(sqlite_shop, holdout=holdout).preview(products=stay("unknown"))
    assert (preview["prices"], preview["real_quotes"]["list_price_share"]) == ({}, 0)
