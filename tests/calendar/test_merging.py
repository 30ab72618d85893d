"""How one change is merged into one row."""

from datetime import date

import pytest

from bundlewise.calendar.editing import merged
from bundlewise.calendar.schemas import StockPatch
from bundlewise.calendar.stock import StockRow
from bundlewise.errors import ConflictError, InvalidError
from bundlewise.offers.definition import Offer as Definition
from bundlewise.offers.offer import Offer
from bundlewise.times import date_text, time_text, to_days
from tests.support.hotel import HOTEL

OFFER = Offer.new(Definition.model_validate(HOTEL | {"currency": "EUR", "timezone": "Europe/Berlin"}))
LISTED = StockRow("a", "double", to_days(date(2027, 3, 13)), closes_at=1, is_managed=True)
NOW = 77


def after(*changes, row=StockRow("a")):  # noqa: B008
    for change in changes:
        row = merged(OFFER, row, StockPatch(stock={"a": change}).stock["a"], NOW)
    return row


@pytest.mark.parametrize(
    ("changes", "day", "closes_at"),
    [
        ([{"date": "2027-03-27"}], "2027-03-27", "2027-03-27T23:00:00Z"),
        ([{"date": "2027-03-28"}], "2027-03-28", "2027-03-28T22:00:00Z"),
        ([{"closes_at": "2027-03-13T23:30:00Z"}], "2027-03-14", "2027-03-13T23:30:00Z"),
        ([{"date": "2027-03-13", "closes_at": "2027-03-14T03:00:00Z"}], "2027-03-13", "2027-03-14T03:00:00Z"),
        ([{"date": "2027-03-13"}, {"date": "2027-03-15"}], "2027-03-15", "2027-03-15T23:00:00Z"),
        ([{"date": "2027-03-13"}, {"closes_at": "2027-03-12T17:00:00Z"}], "2027-03-13", "2027-03-12T17:00:00Z"),
        ([{"date": "2027-03-13"}, {"kind": "twin"}], "2027-03-13", "2027-03-13T23:00:00Z"),
        ([{"date": "2027-03-13"}, {"date": None}], "2027-03-13", "2027-03-13T23:00:00Z"),
        ([{"closes_at": "2027-03-13T17:00:00Z"}, {"closes_at": None}], "2027-03-13", "2027-03-13T23:00:00Z"),
        ([{"closes_at": "2027-03-13T17:00:00Z"}, {"date": "2027-03-14"}], "2027-03-14", "2027-03-13T17:00:00Z"),
        (
            [{"date": "2027-03-13", "closes_at": "2027-03-14T03:00:00Z"}, {"date": None}],
            "2027-03-14",
            "2027-03-14T03:00:00Z",
        ),
    ],
)
def test_the_date_and_the_closing_time_default_to_each_other(changes, day, closes_at):
    row = after(*changes)
    assert (date_text(row.date), time_text(row.closes_at)) == (day, closes_at)


@pytest.mark.parametrize(
    ("changes", "balance"),
    [
        ([], None),
        ([{"capacity": 10}], 6),
        ([{"capacity": 3}], -1),
        ([{"left": 2}], 2),
        ([{"left": 2}, {"capacity": 10}], 2),
        ([{"capacity": 10, "left": 2}, {"capacity": 13}], 5),
        ([{"capacity": 10, "left": 2}, {"capacity": 7}, {"capacity": 10}], 2),
        ([{"capacity": 10}, {"capacity": 20, "left": 2}], 2),
        ([{"capacity": 10, "left": 2}, {"capacity": None}], 2),
        ([{"capacity": 10, "left": 2}, {"left": None}], 6),
    ],
)
def test_what_is_left_with_four_booked(changes, balance):
    assert after(*changes, row=LISTED._replace(booked=4, taken_since=4)).balance == balance


def test_a_row_that_only_orders_have_named_counts_them_once_it_is_added():
    named = StockRow("a", booked=3, orders=2)
    assert after(None, row=named) == named
    added = after({"date": "2027-03-13", "capacity": 10}, row=named)
    assert (added.kind, added.left, added.first_left) == ("room", 7, 7)
    with pytest.raises(ConflictError):
        after(None, row=added)


def test_an_unlikely_list_price_needs_its_own_bounds():
    with pytest.raises(InvalidError, match="unit"):
        after({"list_price": 2500}, row=LISTED)
    assert after({"list_price": 2499}, row=LISTED).list_price == 249_900
    assert after({"list_price": 2500, "min_price": 2000, "max_price": 3000}, row=LISTED).list_price == 250_000


def test_a_floor_is_checked_against_the_ceiling_that_stands():
    with pytest.raises(InvalidError, match=r"200\.00 would be above max_price 150\.00"):
        after({"max_price": 150}, {"min_price": 200}, row=LISTED)
