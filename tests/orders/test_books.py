"""What an order's versions come to, in money and in stock. Amounts are in cents."""

import pytest

from bundlewise.names import OfferKey
from bundlewise.offers.offer import FOCAL
from bundlewise.orders.books import Books, Sale
from bundlewise.orders.order import Offered, Order, OrderLine, Part, Version

ROOM = Offered(1, None, [Part(FOCAL, 10_000, 2000, 0.07)])
BREAKFAST = Offered(1, None, [Part("breakfast", 1500, 500, 0.19)])


def books_of(*versions, **fields):
    return Books(Order(OfferKey(1, 1), tax_rate=0.07, order_id="a", versions=list(versions), **fields))


def nights(ids, paid=10_700):
    return {"room": OrderLine(ROOM, paid=paid, stock=dict.fromkeys(ids, 1))}


def test_commission_lowers_profit_alone_and_each_rate_of_tax_is_its_own():
    lines = nights("ab", 21_400) | {"breakfast": OrderLine(BREAKFAST, 4, 5950)}
    books = books_of(Version(1, 10, lines, fee=1200, fee_tax_rate=0.2, commission=2855))
    assert books.sales[-1] == {
        FOCAL: Sale(revenue=21_000, profit=14_740, tax=1600, commission=2260),
        "breakfast": Sale(revenue=5000, profit=2405, tax=950, commission=595),
    }


@pytest.mark.parametrize(
    ("rates", "revenue"), [({"a": 100, "b": 100, "c": 200}, [2500, 2500, 5000]), ({"a": 100}, [3334, 3333, 3333])]
)
def test_revenue_is_spread_by_rates_or_else_evenly(rates, revenue):
    assert [each.revenue for each in books_of(Version(1, 10, nights("abc")), rates=rates).movements()] == revenue


@pytest.mark.parametrize(
    ("quoted", "stock", "quantity", "kept"),
    [
        (3, {"a": 1, "b": 1, "c": 1}, 2, {"a": 1, "b": 1}),
        (4, {"a": 2, "b": 2}, 3, {"a": 2, "b": 1}),
        (4, {"out": 4, "back": 4}, 3, {"out": 3, "back": 3}),
        (4, {"cabin": 1}, 3, {"cabin": 1}),
        (2, {"seats": 2}, 3, {"seats": 3}),
    ],
)
def test_another_quantity_changes_a_stays_last_nights_or_every_leg(quoted, stock, quantity, kept):
    offered = Offered(quoted, 100 * quoted, [Part(FOCAL, 100, 10 * quoted, 0, stock)])
    books = books_of(Version(1, 10, {"room": OrderLine(offered, quantity)}))
    assert (books.lines[0]["room"].stock, books.total.profit) == (kept, 90 * quantity)


def test_each_version_enters_what_it_changed():
    versions = [nights("ab", 21_400), nights("b"), {}, nights("c")]
    books = books_of(*(Version(n, 10 * n, lines) for n, lines in enumerate(versions, 1)))
    assert [(time, a.sale.revenue, a.sale.refunded, a.orders, a.cancellations) for time, *_, a in books.entries()] == [
        (10, 20_000, 0, 1, 0),
        (20, -10_000, 10_700, 0, 0),
        (30, -10_000, 10_700, 0, 1),
        (40, 10_000, -10_700, 0, -1),
    ]
    moved = [(each.id, each.time, each.units) for each in books.movements()]
    assert moved == [("a", 10, 1), ("b", 10, 1), ("a", 20, -1), ("b", 30, -1), ("c", 40, 1)]
    assert Sale.total(each.change.sale for each in books.entries()) == books.total


def test_a_version_that_comes_late_counts_no_later_than_the_one_above_it():
    books = books_of(Version(1, 10, nights("ab")), Version(2, 90, nights("a")), Version(3, 20, {}))
    assert books.order.times == [10, 20, 20]
    assert [each.time for each in books.movements()] == [10, 10, 20, 20, 20]


def test_stock_that_is_ordered_in_the_future_is_taken_on_receipt():
    assert [each.time for each in books_of(Version(1, 10, nights("a"), placed_at=99)).movements()] == [10]


def test_a_void_order_has_no_money_and_no_stock():
    books = books_of(Version(1, 10, nights("a")), is_void=True)
    assert (books.total, books.entries(), books.movements()) == (Sale(), [], [])
