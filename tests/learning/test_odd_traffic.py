"""A small hotel has six weeks of ordinary traffic, and then something odd happens."""

from collections import Counter
from contextlib import closing
from datetime import timedelta

import numpy as np
import pytest

from bundlewise.db import clock
from bundlewise.learning.purging import purge
from bundlewise.times import DAY
from tests.support.bookings import exported_quotes
from tests.support.shop import ok
from tests.support.stock import calendar

ROOMS, VISITORS_A_DAY, DAYS_AHEAD = 14, 60, 60
pytestmark = pytest.mark.one_database


class Hotel:
    def __init__(self, shop):
        self.shop, self.random, self.sold = shop, np.random.default_rng(0), Counter()
        shop.move_to((shop.now() + timedelta(days=1)).replace(hour=9, minute=0))
        shop.put(sells_out=True, ancillaries=[], covariates={})
        for _ in range(6):
            self.days(7)
            shop.refit()

    def request(self, date, rooms=1, left=None):
        stock = {"left": ROOMS - self.sold[date] if left is None else left, "closes_at": f"{date}T18:00:00Z"}
        return {"offer": "flights", "products": {"fare": {"quantity": rooms, "stock": {f"room/{date}": stock}}}}

    def dates(self, days_ahead):
        today = self.shop.now().date()
        return [today + timedelta(days=int(each)) for each in days_ahead]

    def ask(self, dates, **more):
        return self.shop._in_batches("/quote/batch", "quotes", [self.request(date, **more) for date in dates])

    def visit(self, dates):
        """Half of them only look."""
        messages = []
        for date, quote in zip(dates, self.ask(dates), strict=True):
            if quote["prices"]:
                worth = self.random.logistic(170, 25) * (self.random.random() < 0.5)
                buys = bool(worth > float(quote["prices"]["fare"])) and self.sold[date] < ROOMS
                self.sold[date] += buys
                messages.append({"quote_id": quote["quote_id"], "outcomes": {"fare": buys}})
        self.shop.send(messages)

    def days(self, count):
        for _ in range(count):
            self.visit(self.dates(1 + DAYS_AHEAD * self.random.beta(1, 1.6, self.random.poisson(VISITORS_A_DAY))))
            self.shop.wait(days=1)

    def prices(self):
        """For dates at the same distances from today, with the same number of rooms left."""
        self.shop.refit()
        requests = [self.request(date, left=5) for date in self.dates(range(10, 50, 2))]
        return np.array([float(ok(self.shop.http.post("/preview", json=a))["prices"]["fare"]) for a in requests])


@pytest.fixture
def hotel(test_clock_service):
    with closing((shop := test_clock_service.new_shop()).http):
        yield Hotel(shop)


def declines(quotes):
    return [{"quote_id": each["quote_id"], "outcomes": {"fare": False}} for each in quotes if each["prices"]]


def test_a_crawler_moves_no_price_whether_or_not_it_is_reported_but_a_rush_does(hotel):
    shop, before = hotel.shop, hotel.prices()
    assert "crawler" not in shop.alerts()
    crawled = hotel.ask(hotel.dates(range(1, 61)) * 50)
    for news in (lambda: None, lambda: shop.wait(minutes=31), lambda: shop.send(declines(crawled))):
        news()
        assert hotel.prices() == pytest.approx(before, rel=0.02)
        assert {"crawler", "feedback_silent", "no_sales"} & set(shop.alerts()) == {"crawler"}
    shop.wait(hours=1)
    hotel.days(4)
    assert hotel.prices().mean() == pytest.approx(before.mean(), rel=0.05)
    assert (shop.status()["shifts"], "crawler" in shop.alerts()) == ([], False)

    before = hotel.prices()
    for _ in range(40):
        hotel.visit(hotel.dates(range(24, 29)) * 2)
    assert hotel.prices()[7:10].mean() > 1.1 * before[7:10].mean()
    assert "crawler" not in shop.alerts()


def test_a_groups_enquiry_and_a_purge_change_no_price(test_clock_service, hotel):
    shop, before = hotel.shop, hotel.prices()
    (date,) = hotel.dates([31])
    shop.send(declines(hotel.ask([date], rooms=20, left=30)))
    assert hotel.ask([date], rooms=400)[0]["sold_out"] == ["fare"]
    assert hotel.prices() == pytest.approx(before, rel=0.02)

    before, booked = hotel.prices(), {name: each["booked"] for name, each in calendar(shop).items()}
    clock.follow(database := test_clock_service.database)
    for days in (30, 21):
        purge(database, test_clock_service.offer_key(shop), database.now() - days * DAY)
    assert 1100 < len(exported_quotes(shop)) < 1400
    assert hotel.prices() == pytest.approx(before, rel=0.01)
    assert {name: each["booked"] for name, each in calendar(shop).items()} == booked


def test_a_silent_fortnight_is_no_fall_in_demand(hotel):
    shop, before = hotel.shop, hotel.prices()
    shop.wait(days=14)
    assert hotel.prices().mean() == pytest.approx(before.mean(), rel=0.05)
    assert "no_requests" in shop.alerts()
    hotel.days(2)
    assert hotel.prices().mean() == pytest.approx(before.mean(), rel=0.05)
    assert "no_requests" not in shop.alerts()
