"""A hotel's list of bookings."""

from datetime import timedelta

import numpy as np
import pytest

from bundlewise.offers import offer_table
from bundlewise.quotes import imports
from tests.files.files import as_imported, codes
from tests.support.bookings import exported
from tests.support.shop import ok, refused

HEADER = "Booking no,Booking date,Check-in,Check-out,Room type,Rooms,Cancellation date\n"
BOOKINGS = (
    HEADER + "1,01/02/2026,13/03/2026,15/03/2026,double,2,\n2,03/02/2026,14/03/2026,15/03/2026,suite,,05/03/2026\n"
)


def booked(service, shop):
    """The units that the forecast is given, by stock, and the number of cancellations."""
    with service.database.read() as connection:
        offer = offer_table.by_key(connection, service.offer_key(shop))
    units, cancelled = {}, 0
    for visits in imports.visits(service.database, offer):
        for name, count in zip(visits.stock_id[visits.use_stock], visits.use_units, strict=True):
            units[name.decode()] = units.get(name.decode(), 0) + count
        cancelled += np.isfinite(visits.cancelled_at).sum()
    return units, cancelled


def test_bookings_teach_nothing_about_prices_and_count_once(service, shop):
    before, nights = shop.preview(), {"double/2026-03-13": 2, "double/2026-03-14": 2, "suite/2026-03-14": 1}
    result = ok(shop.upload(BOOKINGS))
    assert (result["imported"], result["held"], len(result["warnings"])) == (2, False, 1)
    assert "nothing about prices" in result["warnings"][0]
    assert (shop.preview()["prices"], shop.status()["learned"], booked(service, shop)) == (
        before["prices"],
        0,
        (nights, 1),
    )
    later = ok(shop.upload(BOOKINGS.replace("double,2,", "double,2,01/03/2026")))
    assert (later["replaced"], later["skipped"], booked(service, shop)) == (1, 1, (nights, 2))
    in_cents = "time,arrival,fare_price,fare_bought\n2026-02-01,2026-03-20,15000,yes\n2026-02-01,2026-03-20,16000,no\n"
    assert (ok(shop.upload(in_cents))["held"], booked(service, shop)) == (True, (nights, 2))
    shop.put("copy")
    ok(shop.upload(shop.export(), "copy"))
    assert exported(shop, "copy") == as_imported(exported(shop))


def test_long_stays_are_stored_in_smaller_chunks(sqlite_service, sqlite_shop, monkeypatch):
    monkeypatch.setattr("bundlewise.files.reader.NIGHTS_A_CHUNK", 70)
    result = ok(sqlite_shop.upload("time,arrival,nights\n" + "2026-02-01,2026-03-01,30\n" * 7))
    assert result["imported"] == 7
    assert len(imports.places(sqlite_service.database, sqlite_service.offer_key(sqlite_shop), result["import_id"])) == 7
    assert list(booked(sqlite_service, sqlite_shop)[0].values()) == [7] * 30


def test_purchases_with_dates_are_bookings_unless_they_are_trusted(sqlite_shop):
    content = "time,arrival,nights,fare_price,fare_bought\n2026-02-01,2026-03-20,2,150,yes\n,2026-03-20,2,150,yes\n"
    dated = content.replace("\n,", "\n2026-02-02,")
    assert codes(sqlite_shop.upload(content)) == ["rows_skipped", "bookings_only"]
    assert ([row["revenue"] for row in exported(sqlite_shop)], sqlite_shop.status()["learned"]) == (["150.00"], 0)
    sqlite_shop.put("trusting")
    ok(sqlite_shop.upload(dated, "trusting", trust=True))
    assert sqlite_shop.status("trusting")["learned"] == 2


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("arrival,nights\n2026-03-13,2\n", "has no time"),
        (HEADER + "1,2026-02-01,2026-03-13,2026-03-12,,,\n", "Row 2, column Check-out"),
        (HEADER + "1,2026-02-01,2026-03-13,,,1.5,\n", "Row 2, column Rooms"),
        ('time,fare_price,fare_bought,stock\n2026-02-01,9,no,"[{""id"": ""a"", ""closes_at"": 3}]"\n', "column stock"),
    ],
)
def test_a_wrong_stay_is_named(sqlite_shop, content, words):
    refused(sqlite_shop.upload(content), 422, words)


@pytest.mark.parametrize("kind", ["sqlite"], indirect=True)
def test_last_years_bookings_improve_the_forecast_of_a_new_offer(timed_shop):
    """Guests ask 10 days ahead on average, and one week is three times as busy. The offer is five days old."""
    shop, random, busy = timed_shop, np.random.default_rng(0), range(30, 37)
    start, names = shop.now(), ("cold", "warm")

    def guests(day):
        return 60 if day % 364 in busy else 20

    def requests(days):
        return sorted((day - a, day) for day in days for a in random.exponential(10, random.poisson(guests(day))))

    def at(day):
        return start + timedelta(day)

    for name in names:
        shop.put(name, ancillaries=[], covariates={})
    lines = [f"{at(time).date()},{at(day).date()}\n" for time, day in requests(range(-400, -280))]
    assert ok(shop.upload("Booked on,Arrival\n" + "".join(lines), "warm"))["imported"] == len(lines)
    for time, day in (each for each in requests(range(1, 60)) if 0 < each[0] < 5):
        shop.move_to(at(time))
        stock = {str(day): {"left": 15, "closes_at": at(day).isoformat()}}
        for name in names:
            shop.quote(offer=name, covariates={}, products={"fare": {"stock": stock}})

    def calendar(name):
        shop.refit(name)
        return [each for each in ok(shop.http.get(f"/offers/{name}/stock"))["stock"] if int(each["id"]) > 6]

    def scarce(stocks):
        return [int(each["id"]) for each in stocks if float(each["bid_price"]) > 1]

    def error(stocks):
        """Of each date's share of the sales to come, since those depend on prices too."""
        expected = np.array([each["expected_sales"] for each in stocks])
        true = np.array([guests(day) * (1 - np.exp((5 - day) / 10)) for day in (int(each["id"]) for each in stocks)])
        return np.abs(expected / expected.sum() - true / true.sum()).sum()

    cold, warm = map(calendar, names)
    assert error(warm) < 0.7 * error(cold)
    assert (scarce(cold), set(scarce(warm)) - {29, 37}) == ([], {int(each["id"]) for each in warm} & set(busy))
