"""The calendar as it is read: each stock with its price, its bookings and its forecast, and the public rates."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from bundlewise.calendar import stock_table
from bundlewise.calendar.holdout import is_date_held_out
from bundlewise.calendar.schemas import BookingCurve, RateSearch, StockSearch
from bundlewise.calendar.stock import StockRow
from bundlewise.db.database import Database
from bundlewise.deciding.decide import decide
from bundlewise.deciding.explaining import with_bundle
from bundlewise.errors import BundlewiseError, ConflictError, NotFoundError, quoted
from bundlewise.models import model_table
from bundlewise.offers.offer import Offer
from bundlewise.pricing.data import Arrays
from bundlewise.pricing.stock.bids import NO_BID_PRICES, BidPrices
from bundlewise.pricing.stock.traffic import LEAD_TIMES
from bundlewise.quotes.quoting import Answer
from bundlewise.quotes.requests import situation_of
from bundlewise.quotes.schemas import QuoteRequest
from bundlewise.rates.holds import Basis
from bundlewise.times import DAY, date_text, time_text
from bundlewise.validation import parse

# With fewer usual requests so far, the pace would be mostly chance.
REQUESTS_FOR_A_PACE = 3
# A date needs attention if it is this likely to sell out, or if no more than this share of it will be booked.
LIKELY, MOSTLY_EMPTY = 0.7, 0.5


class Outlook(NamedTuple):
    """What the latest solve expects of one stock."""

    expected_sales: float = 0.0
    demand: float = 0.0
    usually_booked: float = 0.0
    returning: float = 0.0  # through cancellations, less those that are still to be reported
    sell_out_probability: float = 0.0
    requested: float = 0.0
    usually_requested: float = 0.0
    at_max_price: bool = False
    at_min_price: bool = False


def list_rates(database: Database, basis: Basis, search: RateSearch, now: int) -> Answer:
    offer, sheet, text = basis.offer, basis.sheet, basis.offer.money.text
    if sheet is None:
        detail = f"offer: {offer.name!r} has no rates. Set public_prices, with a price_hold of 3600 or more."
        raise ConflictError(detail, code="prices_not_public")
    with database.read() as connection:
        rows, cursor = stock_table.search(connection, offer, search, closes_after=now, only_priced=True)
    rates = [
        {
            "id": row.id,
            "kind": row.kind,
            "date": date_text(row.date),
            "price": text(sheet.rates[row.id].price),
            "left": None if row.balance is None else row.left,
            "closed": row.closed,
            "min_stay": row.min_stay,
        }
        for row in rows
        if row.id in sheet.rates
    ]
    return {
        "rates": rates,
        "add_ons": {name: text(price) for name, price in sheet.add_on_prices.items()},
        "packages": {a.name: a.includes for a in offer.definition.packages if a.name in sheet.add_ons},
        "currency": offer.money.code,
        "holds_until": time_text(offer.period_at(now).end),
        "next": cursor,
    }


def list_stock(database: Database, basis: Basis, search: StockSearch, now: int) -> Answer:
    offer = basis.offer
    with database.read() as connection:
        rows, cursor = stock_table.search(connection, offer, search, closes_after=0 if search.start else now)
        solved_at, plan = model_table.read_plan(connection, offer.key, "bid_prices", "outlook") or (None, {})
    bid_prices = BidPrices.of(plan) if plan else NO_BID_PRICES
    outlooks, prices = _outlooks(plan), _prices(basis, [row for row in rows if row.closes_at > now], now)

    def described(row: StockRow) -> Answer:
        is_open, key = row.closes_at > now, row.id.encode()
        outlook = outlooks.get(key) if is_open else None
        bid = bid_prices.worth(row.id, row.kind, row.closes_at / DAY, row.left, units=1) if is_open else 0
        return {
            **_as_set(offer, row),
            **_expected(row, outlook, is_open=is_open),
            "price": None if (price := prices.get(row.id)) is None else offer.money.text(price),
            "request": _request_for(offer, row),
            "bid_price": offer.money.text(bid),
            "held_out": is_date_held_out(offer, row.date) and not offer.definition.paused,
        }

    return {
        "stock": list(map(described, rows)),
        "next": cursor,
        "currency": offer.money.code,
        "solved_at": solved_at and time_text(solved_at),
    }


def booking_curve(database: Database, offer: Offer, stock_id: str) -> BookingCurve:
    with database.read() as connection:
        found = model_table.read_plan(connection, offer.key, "bid_prices", "curves")
    if not found or "bookings" not in found[1] or not len(rows := np.flatnonzero(found[1]["ids"] == stock_id.encode())):
        detail = f"id: there is no open stock {quoted(stock_id)}. GET /offers/{{offer}}/stock lists them."
        raise NotFoundError(detail, code="stock_not_found")
    (solved_at, arrays), row = found, rows[0]
    names = "requests", "usual_requests", "bookings", "usual_bookings"
    curves = np.array([arrays[name][row, ::-1] for name in names]).cumsum(axis=1)
    days_left = arrays["closes_at"][row] - solved_at / DAY
    shown = (LEAD_TIMES[:0:-1] > days_left) & np.logical_or.accumulate(
        np.append(curves[:, 1:], curves[:, -1:], axis=1).max(axis=0) > 0.05
    )
    requested, usual, booked, usually_booked = curves[:, shown].astype(float).round(2).clip(0).tolist()
    days = np.maximum(LEAD_TIMES[-2::-1], days_left)[shown].round(2).tolist()
    return BookingCurve(
        id=stock_id,
        days_before=days,
        requested=requested,
        usually_requested=usual,
        booked=booked,
        usually_booked=usually_booked,
    )


def _outlooks(plan: Arrays) -> dict[bytes, Outlook]:
    if "expected_sales" not in plan:
        return {}
    columns = (plan[name].tolist() for name in Outlook._fields)
    return dict(zip(plan["ids"].tolist(), map(Outlook, *columns), strict=True))


def _as_set(offer: Offer, row: StockRow) -> Answer:
    def text(amount: int | None) -> str | None:
        return None if amount is None else offer.money.text(amount)

    return {
        "id": row.id,
        "kind": row.kind,
        "date": date_text(row.date),
        "closes_at": time_text(row.closes_at),
        "capacity": row.capacity,
        "left": None if row.balance is None else row.left,
        "list_price": text(row.list_price),
        "cost": text(row.cost),
        "fixed_price": text(row.fixed_price),
        "min_price": text(row.min_price),
        "max_price": text(row.max_price),
        "closed": row.closed,
        "min_stay": row.min_stay,
        "note": row.note,
        "booked": row.booked,
        "has_orders": bool(row.orders),
        "revenue": text(row.revenue),
    }


def _expected(row: StockRow, solved: Outlook | None, *, is_open: bool) -> Answer:
    """Orders that have come since the solve count at once."""
    outlook, is_limited = solved or Outlook(), row.balance is not None
    to_come = outlook.expected_sales - outlook.returning
    forecast = max(row.booked + min(to_come, 0 if row.closed else row.left), 0)
    attention = None
    if is_open and (row.balance or 0) < 0:
        attention = "overbooked"
    elif is_limited and row.left and not row.closed and solved:
        if outlook.sell_out_probability >= LIKELY or to_come >= row.left:
            attention = "sells_out"
        elif forecast <= MOSTLY_EMPTY * (row.booked + row.left):
            attention = "stays_empty"
    has_a_pace = outlook.usually_requested >= REQUESTS_FOR_A_PACE
    return {
        "forecast": round(forecast, 1),
        "attention": attention,
        "expected_sales": round(outlook.expected_sales, 2),
        "demand": round(outlook.demand, 1) if solved else None,
        "usually_booked": round(max(outlook.usually_booked, 0), 1) if solved else None,
        "sell_out_probability": round(outlook.sell_out_probability, 4) if row.left else 1.0,
        "pace": round(outlook.requested / outlook.usually_requested, 3) if has_a_pace else None,
        "limit": "max_price" if outlook.at_max_price else "min_price" if outlook.at_min_price else None,
    }


def _request_for(offer: Offer, row: StockRow) -> dict[str, Any]:
    """The overrides that ask for one unit. A stock without a list price goes by that of its latest request."""
    product = row.add_on if row.add_on in offer.names[1:] else offer.names[0]
    is_listed = row.list_price is not None and product == offer.names[0]
    own = {} if is_listed or not row.asked_price else {"list_price": offer.money.text(row.asked_price)}
    return {product: {"stock": {row.id: {}}, **own}}


def _prices(basis: Basis, rows: Sequence[StockRow], now: int) -> Mapping[str, int]:
    """By stock: its rate, or else what a quote for one unit charges without a bundle or a personal price test."""
    offer, rates = basis.offer, basis.sheet.rates if basis.sheet else {}
    prices, situations = {row.id: rates[row.id].price for row in rows if row.id in rates}, {}
    for row in (each for each in rows if each.id not in rates and each.left):
        with suppress(BundlewiseError):  # such as a list price that an edit has made implausible
            request = parse(QuoteRequest, {"products": _request_for(offer, row), "quote_id": "calendar"})
            situation = situation_of(basis, request, {row.id: row}, b"", now)
            if situation.source == "holdout" and not situation.held_out_by:  # that was this one customer's luck
                situation = situation._replace(source="learner")
            situations[row] = with_bundle(situation, ())
    decisions = decide(list(situations.values()), exploring=offer.definition.public_prices)
    for row, decision in zip(situations, decisions, strict=True):
        if (price := decision.prices.get(next(iter(_request_for(offer, row))))) is not None:
            prices[row.id] = price
    return prices
