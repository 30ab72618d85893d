"""Outcomes and orders as their reporters are told them."""

from bundlewise.money import Currency
from bundlewise.offers.offer import Offer
from bundlewise.orders.books import TAKINGS, Books, Sale
from bundlewise.quotes import outcomes
from bundlewise.quotes.quote import Quote
from bundlewise.quotes.quoting import Answer
from bundlewise.times import time_text


def feedback_answer(quote: Quote | None, books: Books | None, money: Currency | None) -> Answer:
    """All that has been reported of a quote. It may have been purged, if it has an order. Amounts need the currency."""
    answer: Answer = {"void": False, "outcomes": {}}
    if quote:
        outcome = quote.outcome
        answer["void"] = bool(outcome.bits & outcomes.VOID)
        answer["outcomes"] = quote.answers(outcome.bits)
        if outcome.item is not None:
            answer["item"] = outcome.item
        if outcome.bits & outcomes.CANCELLED:
            answer["refunded"] = True
        elif outcome.refunded and money and (not books or books.order.is_short):
            answer["refunded"] = money.text(outcome.refunded)
    if books and money and not (quote and books.order.is_short):
        answer |= _as_ordered(list(answer["outcomes"]), books, money)
    return answer


def order_answer(offer: Offer, books: Books) -> Answer:
    order, last, money = books.order, books.order.versions[-1], offer.money
    return _standing(books, money) | {
        "order_id": order.order_id,
        "offer": offer.name,
        "currency": money.code,
        "quote_id": order.quote_id,
        "channel": order.channel,
        "plan": last.plan,
        "placed_at": time_text(order.placed_at),
        "changed_at": time_text(order.times[-1]),
        "commission": money.text(last.commission),
        "fee_tax_rate": order.tax_rate if last.fee_tax_rate is None else last.fee_tax_rate,
        "negotiated": order.is_negotiated,
        "void": order.is_void,
        "sale": takings_answer(money, books.total),
    }


def takings_answer(money: Currency, sale: Sale) -> dict[str, str]:
    return {measure: money.text(getattr(sale, measure)) for measure in TAKINGS}


def _as_ordered(keys: list[str], books: Books, money: Currency) -> Answer:
    """The outcomes are those of the last version that had lines, since a cancellation does not undo the choice."""
    order = books.order
    versions = zip(reversed(order.versions), reversed(books.lines), strict=True)
    item, lines = next(((version.item, lines) for version, lines in versions if lines), (None, {}))
    bought = {key: key in lines and lines[key].quantity > 0 for key in keys or lines}
    if bought and not order.after:
        bought[next(iter(bought))] = True
    answer: Answer = {"void": order.is_void, "outcomes": bought}
    if item is not None:
        answer["item"] = item
    if not order.is_short:
        answer["order"] = _standing(books, money)
    if books.is_cancelled:
        answer["refunded"] = True
    elif order.is_short and books.total.refunded:
        answer["refunded"] = money.text(books.total.refunded)
    return answer


def _standing(books: Books, money: Currency) -> Answer:
    order, last, lines = books.order, books.order.versions[-1], {}
    for key, line in books.lines[-1].items():
        stock = {"stock": taken} if (taken := line.stock) else {}
        lines[key] = {"quantity": line.quantity, "paid": money.text(line.paid), **stock}
    answer = {"version": last.number, "item": last.item if lines else None, "lines": lines, "fee": money.text(last.fee)}
    return answer | {"order_id": order.order_id} if order.order_id else answer
