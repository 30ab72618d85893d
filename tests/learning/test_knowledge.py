"""The step of learning, without a database."""

import numpy as np
import pytest

from bundlewise.calendar.stock import StockRow
from bundlewise.learning.knowledge import plan_stock
from bundlewise.pricing import learners
from bundlewise.times import DAY
from tests.support.arrays import spec
from tests.support.visits import HORIZON, OFFER, requests, visits

NOW = round(100.5 * DAY)


@pytest.fixture(scope="module")
def searches():
    """Each date is searched for 200 times."""
    time, date = requests(np.random.default_rng(0), np.full(120, 200))
    so_far = time.argsort()[: (time < NOW / DAY).sum()]
    return [visits(time[so_far], date[so_far])]


def expected_sales(searches, offer=OFFER, **fields):
    """Of the date that opened a week ago."""
    row = StockRow("93", "fare", 93 + HORIZON, (93 + HORIZON) * DAY, is_managed=True, capacity=1000, list_price=15_000)
    plan = plan_stock(offer, learners.untrained(offer.design), [row._replace(**fields)], searches, NOW)
    return plan.outlook.by_stock["expected_sales"][0]


def test_the_forecast_goes_by_the_prices_that_will_really_be_charged(searches):
    cheap, at_list, dear = (expected_sales(searches, fixed_price=price) for price in (7500, 15_000, 30_000))
    assert cheap > 1.2 * at_list > 2 * dear > 0
    assert expected_sales(searches, min_price=30_000) == pytest.approx(dear)
    paused = spec(**OFFER.definition.as_stored() | {"paused": True})
    assert expected_sales(searches, paused) == pytest.approx(at_list)


def test_no_more_is_forecast_than_can_be_sold(searches):
    assert 5 < expected_sales(searches, capacity=40, booked=30) <= 10
    assert expected_sales(searches, closed=True) == 0


def test_a_date_that_nobody_has_searched_for_gets_a_forecast_only_if_an_admin_made_it(searches):
    assert expected_sales(searches, id="new") > 0
    row = StockRow("new", "fare", 150, 150 * DAY, stated_left=5)
    assert plan_stock(OFFER, learners.untrained(OFFER.design), [row], searches, NOW).outlook is None
