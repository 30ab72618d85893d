"""Rates that follow from orders alone."""

from datetime import timedelta
from decimal import Decimal

import pytest

from bundlewise.db import clock
from bundlewise.learning import steps
from tests.support.hotel import BREAKFAST, HOTEL, PUBLIC, next_morning, order, place, rates, room, sheet, stay
from tests.support.shop import ok
from tests.support.stock import calendar, set_stock

NIGHTS, BUSY = 40, "n30"


def open_for_a_month(shop, **settings):
    next_morning(shop)
    shop.put(**HOTEL | PUBLIC | {"covariates": {}} | settings)
    dates = {f"n{n}": str(shop.now().date() + timedelta(n)) for n in range(NIGHTS)}
    set_stock(shop, {name: {"date": date, "capacity": 30, "list_price": 100} for name, date in dates.items()})
    return shop


def sell(shop, days, lines=lambda published: {}, share=1, **fields):
    """Each day brings six bookings for the next 20 nights, and two for the busy one."""
    for _ in range(days):
        published, now = sheet(shop), shop.now()
        prices = {rate["id"]: Decimal(rate["price"]) * share for rate in published["rates"] if rate["left"]}
        nights = [*shop.random.choice(list(prices)[:20], 6), *[BUSY] * 2 * (BUSY in prices)]
        orders = (room(night, paid=f"{prices[night]:.2f}") | lines(published) for night in nights)
        place(shop, *(order(each, f"{now:%j}.{n}", channel="portal", **fields) for n, each in enumerate(orders)))
        next_morning(shop)
        shop.refit()
    return shop


def causes(shop, night):
    return {
        each["cause"]: Decimal(each["amount"])
        for each in shop.preview(covariates={}, products=stay(night))["explanation"]["room"]
    }


def test_a_date_that_fills_fast_gets_dearer_and_says_why(timed_shop):
    shop = open_for_a_month(timed_shop)
    assert set(rates(shop).values()) == {"100.00"}
    sell(shop, 12)
    busy, quiet = (calendar(shop)[each] for each in (BUSY, "n35"))
    assert (shop.status()["learned"] > 80, shop.status()["quotes"], shop.alerts()) == (True, 0, [])
    assert (busy["attention"], quiet["attention"]) == ("sells_out", "stays_empty")
    assert causes(shop, BUSY)["stock"] > 10
    assert ("stock" in causes(shop, "n35"), abs(causes(shop, "n35")["test"]) < 4) == (False, True)
    assert busy["usually_booked"] < busy["booked"] / 2
    assert busy["demand"] > busy["left"]
    curve = ok(shop.http.get("/offers/flights/booking-curve", params={"id": BUSY}))
    assert (curve["booked"][-1], any(curve["requested"] + curve["usually_requested"])) == (24, False)
    assert curve["usually_booked"][-1] == pytest.approx(busy["usually_booked"], abs=0.1)


@pytest.mark.one_database
def test_negotiated_orders_take_stock_and_teach_nothing(timed_shop):
    shop = sell(open_for_a_month(timed_shop), 3, negotiated=True)
    assert (shop.status()["learned"], set(rates(shop).values())) == (0, {"100.00"})
    assert [calendar(shop)[BUSY][field] for field in ("booked", "forecast", "demand")] == [6, 6, None]


@pytest.mark.one_database
def test_rates_allow_for_commission(timed_shop):
    shop = sell(open_for_a_month(timed_shop), 2, commission=20)
    found = causes(shop, "n35")
    assert (0.5 < found["commission"] < 5, sum(found.values())) == (True, Decimal(rates(shop)["n35"]))


@pytest.mark.one_database
def test_cancelled_orders_lower_the_forecast(timed_shop):
    shop = sell(open_for_a_month(timed_shop), 6)
    before = calendar(shop)["n20"]["demand"]
    placed = ok(shop.http.post("/offers/flights/orders/search", json={"limit": 100}))["orders"]
    place(shop, *(order({}, each["order_id"], 2) for each in placed[::2]))
    shop.refit()
    assert calendar(shop)["n20"]["demand"] < 0.8 * before


@pytest.mark.one_database
def test_channels_that_stop_or_sell_at_other_prices_raise_alerts(timed_shop):
    shop = sell(open_for_a_month(timed_shop), 8, share=Decimal("0.85"))
    ((code, detail),) = (each.values() for each in shop.refit()["alerts"])
    assert (code, "portal (about 85% of them)" in detail, shop.status()["learned"]) == ("off_rates", True, 0)
    shop.wait(days=5)
    assert "feed_stopped" in shop.alerts()
    sell(shop, 4)
    assert not {"feed_stopped", "off_rates"} & set(shop.alerts())


@pytest.mark.one_database
def test_a_package_that_every_guest_takes_gets_dearer(timed_shop):
    dinner = BREAKFAST | {"name": "dinner", "list_price": 30, "max_price": 60}
    package = {"name": "half_board", "includes": ["breakfast", "dinner"], "list_price": 36}
    shop = open_for_a_month(timed_shop, ancillaries=[BREAKFAST, dinner], packages=[package])
    sell(shop, 5, lambda published: {"half_board": {"paid": published["add_ons"]["half_board"]}})
    curve = next(
        each for each in ok(shop.http.get("/offers/flights/insights"))["curves"] if each["product"] == "half_board"
    )
    assert float(sheet(shop)["add_ons"]["half_board"]) > 37
    assert max(curve["purchase_probability"]["estimate"]) > 0.7


def test_an_order_wakes_the_worker(test_clock_service, timed_shop):
    shop = open_for_a_month(timed_shop, ancillaries=[])
    database, key = test_clock_service.database, test_clock_service.offer_key(shop)
    sell(shop, 1)
    learned = shop.status()["learned"]
    place(shop, *(order(room("n9", paid=rates(shop)["n9"]), f"more{n}") for n in range(3)))
    shop.wait(minutes=1)
    clock.follow(database)
    assert [steps.step(database, key) for _ in range(2)] == [steps.Step.CAUGHT_UP] * 2
    assert (learned, shop.status()["learned"]) == (8, 11)


@pytest.mark.one_database
def test_last_years_bookings_tell_a_new_hotel_which_dates_are_busy(timed_shop):
    shop = open_for_a_month(timed_shop)
    year_ago, random = shop.now() - timedelta(364), shop.random
    nights = [night for night in range(-60, 60) for _ in range(60 if 28 <= night < 35 else 10)]
    rows = (
        f"{(year_ago + timedelta(n - random.exponential(10))).date()},{(year_ago + timedelta(n)).date()}"
        for n in nights
    )
    ok(shop.upload("\n".join(["Booked on,Arrival", *rows])))
    for day in range(3):
        place(
            shop,
            *(order(room(f"n{a}", paid=rates(shop)[f"n{a}"]), f"{day}.{a}") for a in day + random.permutation(15)[:8]),
        )
        next_morning(shop)
    shop.refit()
    rows = calendar(shop)
    assert rows["n31"]["demand"] > 3 * rows["n20"]["demand"] > 10
