"""Requests for stock as arrays, for tests and benchmarks of the mathematics. Times are in days."""

import numpy as np

from bundlewise.deciding.limits import as_array
from bundlewise.pricing.stock.bids import NO_BID_PRICES
from bundlewise.pricing.stock.forecast import forecast
from bundlewise.pricing.stock.solver import solve
from bundlewise.pricing.stock.traffic import Calendar, Traffic
from bundlewise.pricing.stock.visits import Visits
from tests.support.arrays import spec

OFFER, HORIZON = spec(ancillaries=[], covariates={}), 30


def requests(random, expected):
    """The time and the date of each. A date opens on the day of its number, and most of its requests come late."""
    date = np.arange(len(expected)).repeat(random.poisson(expected))
    return date + HORIZON * (1 - random.beta(0.9, 1.5, len(date))), date


def visits(time, date, *, items=1, nights=1, bought=False, cancelled_at=np.nan, prices=15_000.0, chosen=0, first_id=0):
    """Each item has a stock of its own for each date."""
    count, uses = len(time), len(time) * items * nights
    is_chosen = (np.arange(items) == np.reshape(chosen, (-1, 1))) & np.full((count, 1), bought or items > 1)
    use_item, use_date = np.arange(uses) // nights, date.repeat(items * nights) + np.arange(uses) % nights
    ids, use_stock = np.unique(first_id + use_date * items + use_item % items, return_inverse=True)
    return Visits(
        time=time,
        cancelled_at=cancelled_at + np.zeros(count),
        x=np.ones((count, 1)),
        terms=np.tile(as_array(OFFER.usual_terms, OFFER), (count, 1, 1)),
        quote_id=np.full(count, b"q"),
        item_visit=np.arange(count).repeat(items),
        item_code=1.0 + np.arange(count * items) % items,
        item_reference=np.full(count * items, 15_000.0),
        item_cost=np.zeros(count * items),
        item_price=(prices + np.zeros((count, items))).ravel(),
        item_bought=is_chosen.ravel(),
        use_visit=use_item // items,
        use_item=use_item,
        use_product=np.zeros(uses, int),
        use_stock=use_stock,
        use_units=np.ones(uses),
        use_closes_at=1.0 * use_date + HORIZON,
        use_bought=is_chosen.ravel()[use_item],
        stock_id=ids.astype(bytes),
        stock_kind=np.full(len(ids), b"fare"),
        stock_date=(ids - first_id) // items + HORIZON,
    )


def traffic_of(time, date, *, now, cancelled_at=np.nan, **fields):
    so_far, traffic = time.argsort()[: (time < now).sum()], Traffic(now)
    cancelled_at = (cancelled_at + 0 * time)[so_far]
    known = np.where(cancelled_at < now, cancelled_at, np.nan)
    traffic.add(visits(time[so_far], date[so_far], cancelled_at=known, **fields), until=now)
    traffic.spans[False].append((0, now))
    return traffic


def open_stocks(traffic, most=None):
    """The calendar of the stocks that have been asked for, each with 50 left."""
    numbers = np.flatnonzero(traffic.stocks["closes_at"] > traffic.now)
    numbers = numbers[traffic.stocks["closes_at"][numbers].argsort(kind="stable")][:most]
    stocks, ones = traffic.stocks[numbers], np.ones(len(numbers))
    return Calendar(
        id=np.array(traffic.ids)[numbers],
        kind=np.full(len(numbers), b"fare"),
        is_managed=ones < 0,
        closes_at=stocks["closes_at"],
        date=stocks["date"],
        left=50 * ones,
        lowest=0 * ones,
        highest=np.inf * ones,
    )


def solved(traffic, policy, earlier=NO_BID_PRICES, most=None):
    numbers = traffic.take_calendar(open_stocks(traffic, most))
    return solve(traffic, forecast(traffic).of(numbers), numbers, policy, 0.0, earlier)
