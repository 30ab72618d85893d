"""Public rates: one price for each stock in a period, wherever it is asked for."""

import random
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, nullcontext
from datetime import datetime, timedelta
from decimal import Decimal
from functools import partial

import pytest
import sqlalchemy as sa

from bundlewise.db import events, tables
from tests.support.hotel import (
    BREAKFAST,
    HOTEL,
    NIGHTS,
    PUBLIC,
    ROOM,
    column,
    next_morning,
    open_hotel,
    order,
    place,
    rates,
    room,
    sheet,
    stay,
)
from tests.support.shop import Shop, ok, refused
from tests.support.stock import calendar, set_stock
from tests.support.threaded import service_in_a_thread


@pytest.fixture
def hotel(timed_shop):
    next_morning(timed_shop)
    return open_hotel(timed_shop, **PUBLIC)


@pytest.fixture
def replica(kind, database_url, monkeypatch):
    """Starts one more service on the test's database, and gives its shop."""
    monkeypatch.setattr("tests.support.threaded.scratch_database", lambda _: nullcontext(database_url))

    @contextmanager
    def start(of=None):
        with service_in_a_thread(kind, test_clock=True) as service:
            shop = Shop(service.url, of.key) if of else service.new_shop()
            with closing(shop.http):
                yield shop

    return start


def public(shop, **request):
    (answer,) = ok(shop.http.post("/prices", json={"quotes": [request]}))["results"]
    return answer


def total(shop, **units):
    found = rates(shop)
    return str(sum(count * Decimal(found[night]) for night, count in units.items()))


def test_the_sheet_has_every_open_stock_with_a_list_price(hotel):
    hotel.patch(paused=True)
    past, unpriced = {"date": "2020-01-01", "list_price": 100}, {"date": "2105-03-13", "capacity": 1}
    set_stock(
        hotel, fri={"left": 0}, sat={"closed": True}, sun={"min_stay": 2, "capacity": None}, past=past, no=unpriced
    )
    usual = {"kind": "double", "price": "100.00", "left": 10, "closed": None, "min_stay": None}
    assert sheet(hotel) == {
        "rates": [
            usual | {"id": "fri", "date": "2105-03-13", "left": 0},
            usual | {"id": "sat", "date": "2105-03-14", "closed": True},
            usual | {"id": "sun", "date": "2105-03-15", "price": "110.00", "left": None, "min_stay": 2},
        ],
        "add_ons": {"breakfast": "15.00"},
        "packages": {},
        "currency": "EUR",
        "holds_until": f"{hotel.now().date() + timedelta(days=1)}T00:00:00Z",
        "next": None,
    }
    assert list(rates(hotel, **{"from": "2020-01-01", "to": "2105-03-14"})) == ["fri", "sat"]
    assert list(rates(hotel, cursor=sheet(hotel, limit=2)["next"])) == ["sun"]


@pytest.mark.parametrize("settings", [{}, {"price_hold": 86_400}, PUBLIC | {"price_hold": 3599}])
def test_only_public_prices_that_hold_for_an_hour_have_rates(sqlite_shop, settings):
    refused(open_hotel(sqlite_shop, **settings).http.get("/offers/flights/rates"), 409, "public_prices", "3600")


@pytest.mark.one_database
@pytest.mark.parametrize(
    "settings",
    [
        {"mechanism": "personalized"},
        {"mechanism": "one_switch", "ramp": 0.02, "tax_rate": 0.07},
        {"holdout": 0.5, "focal": ROOM | {"price_step": 5, "price_ending": "4.99"}},
        {"paused": True, "ancillaries": [BREAKFAST | {"price_step": 2}]},
    ],
)
def test_a_stay_costs_the_sum_of_its_rates_on_every_route(hotel, settings):
    hotel.put(**HOTEL | settings)
    set_stock(hotel, sat={"list_price": "133.37"}, mon={"kind": "double", "date": "2105-03-16", "list_price": 80})
    breakfast = Decimal(sheet(hotel)["add_ons"]["breakfast"])
    for units in {"sat": 1}, {"fri": 1, "sat": 1, "sun": 1}, {"sat": 2, "sun": 3, "mon": 1}:
        lead = {"stock": {night: {"units": count} for night, count in units.items()}}
        expected, extras = (
            {"room": total(hotel, **units), "breakfast": str(3 * breakfast)},
            {"breakfast": {"quantity": 3}},
        )
        for request in {"products": {"room": lead} | extras}, {"items": {"only": lead}, "products": extras}:
            quotes = hotel.quotes(3, **request)
            answers = [*quotes, public(hotel, **request), hotel.preview(**request)]
            assert [each["prices"] for each in answers] == [expected] * 5
        assert ok(hotel.http.get(f"/quotes/{quotes[0]['quote_id']}"))["quantities"].get("room", 1) == sum(
            units.values()
        )


@pytest.mark.one_database
def test_each_item_of_a_page_costs_its_own_sum(hotel):
    items = {"sat": stay("sat"), "long": stay(*NIGHTS), "sun": stay("sun")}
    page = hotel.quote(items={name: each["room"] for name, each in items.items()})
    assert page["items"] == {
        "sat": total(hotel, sat=1),
        "long": total(hotel, fri=1, sat=1, sun=1),
        "sun": total(hotel, sun=1),
    }


@pytest.mark.one_database
def test_a_request_can_pin_or_discount_a_rate_but_not_list_or_bound_it(hotel):
    set_stock(hotel, fri={"fixed_price": 120}, sat={"fixed_price": 140})
    for own in {"list_price": 70}, {"min_price": 200, "max_price": 210}, {"max_price": 10}:
        quote = hotel.quote(products=stay("fri", "sat", **own))
        (warning,) = quote["warnings"]
        assert (quote["prices"]["room"], all(field in warning for field in own)) == ("260.00", True)
    assert hotel.quote(products=stay("fri", price=77))["prices"]["room"] == "77.00"
    on_sale = hotel.quote(products=stay("fri", "sat", discount=0.25))
    assert (on_sale["prices"]["room"], on_sale["before_discount"]["room"]) == ("195.00", "260.00")


@pytest.mark.one_database
def test_a_stay_with_an_unrated_night_keeps_within_the_sum_of_its_limits(hotel):
    set_stock(
        hotel, fri={"min_price": 200, "max_price": 205}, new={"date": "2105-03-12", "min_price": 250, "max_price": 251}
    )
    products = {"room": {"quantity": 2, "stock": {"new": {"units": 1}, "fri": {"units": 1}}}}
    assert 450 <= float(hotel.quote(products=products)["prices"]["room"]) <= 456


@pytest.mark.one_database
def test_the_calendar_a_quote_and_its_explanation_give_one_figure(hotel):
    for edit in (
        lambda: None,
        lambda: set_stock(hotel, sat={"list_price": 170}),
        lambda: set_stock(hotel, sat={"min_price": 222}),
        lambda: hotel.patch(paused=True),
        lambda: set_stock(hotel, sat={"min_price": None}),
    ):
        edit()
        row = calendar(hotel)["sat"]
        quote = hotel.quote(products=row["request"])
        assert row["price"] == quote["prices"]["room"] == rates(hotel)["sat"]
        why = ok(hotel.http.get(f"/quotes/{quote['quote_id']}/explanation"))["explanation"]
        assert why == hotel.preview(products=row["request"])["explanation"]
    assert row["price"] == "170.00"


@pytest.mark.one_database
def test_a_long_calendar_shows_its_rates_without_pricing_a_request(hotel, monkeypatch):
    set_stock(hotel, {f"r{n}": {"kind": f"k{n}", "date": "2105-04-01", "list_price": 100} for n in range(997)})
    hotel.quote(items={f"r{n}": stay(f"r{n}")["room"] for n in range(200)})
    published = rates(hotel)
    monkeypatch.setattr("bundlewise.quotes.requests.RequestedStock", None)
    assert len(published) == 1000
    assert column(hotel, "price", limit=1000) == list(published.values())


@pytest.mark.one_database
def test_the_next_periods_rate_answers_to_what_is_left_of_its_own_stock(hotel):
    day = hotel.now().date() + timedelta(days=12)
    twin = {"kind": "twin", "list_price": 100, "capacity": 2000}
    set_stock(hotel, {name: twin | {"date": str(day + timedelta(days=n))} for n, name in enumerate(["a", "b", "c"])})
    for _ in range(3):
        quotes = hotel.quotes(60, products=stay("a"))
        hotel.send([{"quote_id": a["quote_id"], "outcomes": {"room": n % 2 == 0}} for n, a in enumerate(quotes)])
        next_morning(hotel)
    hotel.refit()
    before = rates(hotel)
    public(hotel, products={"room": {"stock": {"a": {"left": 1}}}})
    hotel.refit()
    assert rates(hotel) == before
    next_morning(hotel)
    after = rates(hotel)
    causes = {each["cause"]: each["amount"] for each in hotel.preview(products=stay("a"))["explanation"]["room"]}
    assert float(causes["stock"]) > 100
    assert float(after["a"]) > 1.1 * float(before["a"])  # a young offer stays near the prices that it has tried
    assert [float(after[each]) for each in "bc"] == pytest.approx([float(before[each]) for each in "bc"], rel=0.1)


@pytest.mark.one_database
def test_an_edit_moves_its_own_rate_at_once_and_no_other(hotel):
    before = rates(hotel)
    set_stock(hotel, NIGHTS)
    set_stock(hotel, fri={"left": 1, "note": "Fair"}, sat={"capacity": 400, "min_stay": 2})
    place(hotel, order(room("sun", paid=110)))
    hotel.refit()
    assert rates(hotel) == before
    set_stock(hotel, sun={"fixed_price": 199}, mon={"date": "2105-03-16", "list_price": 90, "max_price": 40})
    assert rates(hotel) == before | {"sun": "199.00", "mon": "40.00"}
    set_stock(hotel, fri=None, mon={"list_price": None})
    assert rates(hotel) == {"sat": before["sat"], "sun": "199.00"}


def test_a_change_of_rates_is_announced_and_a_change_of_counts_is_not(test_clock_service, hotel):
    database, tenant_id = test_clock_service.database, test_clock_service.offer_key(hotel).tenant_id
    rates(hotel)
    with database.write() as connection:  # no courier runs here, so the events stay in their queue
        events.put(connection, events.Webhook(tenant_id, "feed", "http://127.0.0.1/", "json", "", ["prices.changed"]))

    def announced():
        rates(hotel)
        with database.read() as connection:
            return connection.scalar(sa.select(sa.func.count()).where(tables.deliveries.c.tenant_id == tenant_id))

    set_stock(hotel, NIGHTS | {"sat": {"left": 2}, "sun": {"capacity": 3}})
    assert announced() == 0
    set_stock(hotel, fri={"list_price": 130})
    assert announced() == 1
    hotel.patch(paused=True)
    assert announced() == 2
    next_morning(hotel)
    assert announced() == 3
    with database.write() as connection:
        events.delete(connection, (tenant_id, "feed"))


def test_replicas_agree_through_edits_a_restart_and_the_change_to_summer_time(replica):
    with replica() as first, ThreadPoolExecutor(2) as pool:
        first.move_to(datetime.fromisoformat("2094-03-27T23:30:00+01:00"))
        open_hotel(first, timezone="Europe/Berlin", **PUBLIC)

        def agreed(second):
            one, other = pool.map(sheet, (first, second))
            assert one == other
            assert public(second, products=stay("fri", "sun"))["prices"]["room"] == total(first, fri=1, sun=1)
            return one

        with replica(first) as second:
            assert agreed(second)["holds_until"] == "2094-03-27T23:00:00Z"
            second.move_to(datetime.fromisoformat("2094-03-28T01:30:00+01:00"))
            assert agreed(second)["holds_until"] == "2094-03-28T22:00:00Z"  # a day of 23 hours
            set_stock(first, fri={"fixed_price": 177})
            assert second.quote(quote_id="edited", products=stay("fri"))["prices"]["room"] == "177.00"
            place(second, order(room("fri", "sat", paid=277)))
            before = agreed(second)
            assert [each["left"] for each in before["rates"]] == [9, 9, 10]
        first.send(
            [{"quote_id": a["quote_id"], "outcomes": {"room": False}} for a in first.quotes(60, products=stay("sun"))]
        )
        first.move_to(datetime.fromisoformat("2094-03-28T23:30:00+02:00"))
        assert first.refit()["learned"] > 0
        with replica(first) as restarted:
            assert agreed(restarted) == before
            first.move_to(datetime.fromisoformat("2094-03-29T00:00:00+02:00"))
            after = agreed(restarted)
            assert after["holds_until"] == "2094-03-29T22:00:00Z"
            # The searches have made its ten rooms scarce.
            assert after["rates"][2]["price"] != before["rates"][2]["price"] == "110.00"
            causes = restarted.preview(products=stay("sun"))["explanation"]["room"]
            assert float(next(each["amount"] for each in causes if each["cause"] == "stock")) > 5


def test_replicas_that_get_the_same_orders_at_once_count_each_once(replica):
    versions = [room("fri", "sat", "sun", paid=310), room("sat", paid=100), {}]
    orders = [order(lines, f"o{n}", v) for n in range(24) for v, lines in enumerate(versions[: n % 3 + 1], 1)]

    def send(shop, seed, feedback):
        sendings = [partial(place, shop, *orders[n::12]) for n in range(12)]
        sendings += [partial(shop.send, feedback[n::7]) for n in range(7)]
        sendings.append(partial(set_stock, shop, fri={"note": f"Seen by {seed}"}))
        random.Random(seed).shuffle(sendings)
        for sending in sendings:
            sending()

    with replica() as first, replica(first) as second, ThreadPoolExecutor(4) as pool:
        set_stock(open_hotel(first, **PUBLIC), fri={"capacity": 50}, sat={"left": 25})
        feedback = [  # half of the orders have a quote too
            {"quote_id": quote["quote_id"], **message}
            for n, quote in enumerate(first.quotes(12, products=stay(*NIGHTS)))
            for message in ({"outcomes": {"room": True}}, {"order": order(versions[0], f"o{n}")})
        ]
        list(pool.map(send, [first, second] * 2, range(4), [feedback] * 4))
        for shop in first, second:
            assert (column(shop, "booked"), column(shop, "left")) == ([8, 16, 8], [42, 9, 2])
            report = shop.report()
            assert (report["orders"], report["cancellations"], report["revenue"]) == (24, 8, "3280.00")
            assert {name: each["orders"] for name, each in report["channels"].items()} == {"direct": 12, "other": 12}
        assert sum(map(Decimal, column(first, "revenue"))) == 3280
