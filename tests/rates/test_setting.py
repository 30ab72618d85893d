"""Rates as they follow from an offer, a model and some rows."""

import random
from dataclasses import replace
from itertools import pairwise

import pytest

from bundlewise.calendar.stock import StockRow
from bundlewise.deciding.situation import Model
from bundlewise.offers.definition import Offer as Definition
from bundlewise.offers.offer import Offer
from bundlewise.pricing import learners
from bundlewise.rates.setting import set_rates
from bundlewise.times import DAY
from tests.support.hotel import HOTEL, PUBLIC, ROOM

TODAY = 21_000


def offer_with(**settings):
    return Offer.new(Definition.model_validate(HOTEL | PUBLIC | {"currency": "EUR"} | settings), TODAY * DAY)


def night(kind, list_price, ahead=30, **fields):
    date = TODAY + ahead
    return StockRow(f"{kind}/{ahead}", kind, date, (date + 1) * DAY, capacity=10, list_price=list_price, **fields)


def sheet_of(offer, rows, day=0, earlier=None):
    model = Model.of(offer, learners.untrained(offer.design).policy)
    return set_rates(offer, model, offer.period_at((TODAY + day) * DAY), rows, {}, earlier)


def prices(sheet):
    return [rate.price for rate in sheet.rates.values()]


@pytest.mark.parametrize("settings", [{"paused": True}, {"holdout": 1}])
def test_without_the_learner_rates_are_list_prices_or_the_managers(settings):
    rows = [night("a", 10_001), night("b", 12_000, min_price=40_000), night("c", 13_000, fixed_price=0)]
    sheet = sheet_of(offer_with(**settings), rows)
    assert (prices(sheet), sheet.add_on_prices) == ([10_001, 40_000, 0], {"breakfast": 1500})


def test_rates_keep_their_bounds_steps_and_order_and_their_causes_add_up():
    chance, offer = random.Random(1), offer_with(focal=ROOM | {"price_step": 1})
    rows = [
        night(kind, 10_000 + 100 * level, ahead, cost=chance.randrange(9000))
        for ahead in range(1, 61)
        for level, kind in enumerate("abc")
    ]
    sheet = sheet_of(offer, rows)
    for row in rows:
        rate = sheet.rates[row.id]
        assert (rate.price % 100, sum(rate.causes.values())) == (0, rate.price)
        assert row.list_price / 2 <= rate.price <= 3 * row.list_price
    found = prices(sheet)
    assert all(a < b < c for a, b, c in zip(found[::3], found[1::3], found[2::3], strict=True))
    free = prices(sheet_of(offer_with(focal=ROOM | {"price_step": 1}, keep_item_order=False), rows))
    assert any(a > b for a, b in zip(free[::3], free[1::3], strict=True))


def test_a_fixed_price_moves_no_other_kind():
    offer, suite = offer_with(), night("suite", 15_000)
    (alone,) = prices(sheet_of(offer, [suite]))
    assert prices(sheet_of(offer, [night("double", 10_000, fixed_price=28_000), suite])) == [28_000, alone]


def test_rates_are_steady_from_day_to_day():
    offer, rows = offer_with(), [night("double", 10_000, ahead) for ahead in range(30, 58)]
    days = [prices(sheet_of(offer, rows, day)) for day in range(15)]
    moves = [abs(b / a - 1) for before, after in pairwise(days) for a, b in zip(before, after, strict=True)]
    assert 0 < max(moves) < 0.1
    assert sum(move > 0.001 for move in moves) <= len(moves) / 7


def test_the_ramp_limits_a_rate_with_its_test():
    rows = [night("double", 10_000, ahead) for ahead in range(1, 60)]
    assert all(9900 <= price <= 10_100 for price in prices(sheet_of(offer_with(ramp=0.01), rows)))


def test_within_a_period_only_edited_rows_get_new_rates():
    offer, kept, edited = offer_with(paused=True), night("a", 10_000), night("b", 12_000)
    earlier = sheet_of(offer, [kept, edited, night("deleted", 9000)])
    rows = [kept._replace(list_price=11_111), edited._replace(list_price=13_000, revision=2)]
    assert prices(sheet_of(replace(offer, revision=2), rows, earlier=earlier)) == [10_000, 13_000]
    assert prices(sheet_of(offer_with(paused=True, tax_rate=0.1), rows, earlier=earlier)) == [11_111, 13_000]
