"""The calls that a storefront makes."""

import secrets
import time
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, datetime
from decimal import Decimal
from functools import partial
from typing import Any

from bundlewise.client import answers, fallback, outbox
from bundlewise.client.exceptions import ApiError, UnavailableError
from bundlewise.client.fallback_reports import FallbackReporter, read_order
from bundlewise.client.known_rates import KnownRates
from bundlewise.client.models import FALLBACK_PREFIX, Feedback, Prices, Quote, Rates, StoredOrder
from bundlewise.client.session import Call, Json, Session, offer_path, path_part, query
from bundlewise.names import as_digits


def quote(
    session: Session,
    offer: str | None = None,
    covariates: Mapping[str, Any] | None = None,
    *,
    customer: str | None = None,
    products: Mapping[str, Mapping[str, Any]] | None = None,
    items: Mapping[str, Mapping[str, Any]] | None = None,
    quote_id: str | None = None,
    after: Quote | str | None = None,
) -> Call[Quote]:
    """Gets a quote, or the fallback's if the service is down and the offer has one.

    With `after`, a booking's quote, it prices the add-ons that its order lacks. That has no fallback.
    """
    given = {"offer": offer, "covariates": covariates, "customer": customer, "products": products, "items": items}
    body = _with_id(_given(given | {"after": after and _id_of(after)}) | {"quote_id": quote_id})
    try:
        return (yield from session.send(session.request("POST", "/quote", body=body), partial(answers.quote, body)))
    except UnavailableError:
        if not fallback.can_answer(session, body):
            raise
    if isinstance(found := fallback.quote(session, body), ApiError):
        raise found
    return found


def quote_batch(session: Session, requests: Sequence[Mapping[str, Any]]) -> Call[list[Quote | ApiError]]:
    """Sends up to 1,000 `/quote` requests. An item that fails is returned as its error."""
    bodies = [_with_id(request) for request in requests]
    request = session.request("POST", "/quote/batch", body={"quotes": bodies})
    try:
        results = yield from session.send(request, partial(answers.batch, answers.quote, bodies))
    except UnavailableError:
        if not all(fallback.can_answer(session, body) for body in bodies):
            raise
        return [fallback.quote(session, body) for body in bodies]
    return [
        fallback.quote(session, body)
        if isinstance(result, UnavailableError) and fallback.can_answer(session, body)
        else result
        for body, result in zip(bodies, results, strict=True)
    ]


def prices(session: Session, requests: Sequence[Mapping[str, Any]]) -> Call[list[Prices | ApiError]]:
    """Gets up to 1,000 public prices, for listings and feeds. Nothing is stored, and there is no fallback."""
    bodies = [dict(request) for request in requests]
    request = session.request("POST", "/prices", body={"quotes": bodies})
    return session.send(request, partial(answers.batch, answers.prices, bodies))


def rates(session: Session, offer: str, start: date | None = None, end: date | None = None) -> Call[Rates]:
    """Gets this period's rates from `start` to `end`, both included. The fallback keeps them for an outage."""

    def page_at(cursor: str | None) -> Call[tuple[Rates, str | None]]:
        params = query({"from": start, "to": end, "cursor": cursor})
        return session.send(session.request("GET", offer_path(offer, "/rates"), params=params), answers.rates)

    found, cursor = yield from page_at(None)
    while cursor:
        page, cursor = yield from page_at(cursor)
        if page.holds_until == found.holds_until:
            found.rates.extend(page.rates)
        else:  # the period ended between two pages
            found, cursor = yield from page_at(None)
    if offer in session.fallback:
        session.rates[offer] = session.rates.get(offer, KnownRates()).after_reading(found, start, end)
    return found


def order(
    session: Session,
    quote: Quote | str,
    version: int,
    lines: Mapping[str, Mapping[str, Any]] | Iterable[str],
    *,
    item: str | None = None,
    fee: Decimal | str | int | None = None,
    fee_tax_rate: Decimal | float | None = None,
    commission: Decimal | str | int | None = None,
    order_id: str | int | None = None,
    channel: str | None = None,
    plan: str | None = None,
    placed_at: datetime | None = None,
    changed_at: datetime | None = None,
    negotiated: bool | None = None,
    customer: str | int | None = None,
) -> Call[Feedback | None]:
    """Reports an order as it now stands. Returns None as `feedback` does.

    `lines` has the keys of the quote's prices, each with any `quantity`, `paid` and `stock`. With none, it cancels.
    """
    given = (
        {key: dict(line) for key, line in lines.items()} if isinstance(lines, Mapping) else {key: {} for key in lines}
    )
    fields = {
        "version": version,
        "item": item,
        "lines": given,
        "fee": fee,
        "fee_tax_rate": fee_tax_rate,
        "commission": commission,
        "order_id": order_id,
        "channel": channel,
        "plan": plan,
        "placed_at": placed_at,
        "changed_at": changed_at,
        "negotiated": negotiated,
        "customer": customer,
    }
    return _report(session, quote, {"order": _given(fields)})


def orders(session: Session, orders: Sequence[Mapping[str, Any]]) -> Call[list[StoredOrder | ApiError | None]]:
    """Sends up to 1,000 orders that have no quote. One that fails is returned as its error, and one queued as None."""
    return outbox.send_or_queue(session, outbox.ORDERS, [dict(each) for each in orders])


def feedback(
    session: Session, quote: Quote | str, outcomes: Mapping[str, bool], *, item: str | None = None
) -> Call[Feedback | None]:
    """Reports what was bought. Returns None for a fallback quote, or if the message was queued."""
    return _report(session, quote, _given({"outcomes": dict(outcomes), "item": item}))


def refund(session: Session, quote: Quote | str, total: Decimal | str | int) -> Call[Feedback | None]:
    """Reports the total refunded so far. Returns None as `feedback` does."""
    return _report(session, quote, {"refunded": total})


def cancel(session: Session, quote: Quote | str) -> Call[Feedback | None]:
    """Reverses a purchase's revenue and cost, but keeps it as demand. Returns None as `feedback` does."""
    return _report(session, quote, {"refunded": True})


def void(session: Session, quote: Quote | str) -> Call[Feedback | None]:
    """Removes a quote from learning and reports for good. Returns None as `feedback` does."""
    return _report(session, quote, {"void": True})


def feedback_batch(session: Session, messages: Sequence[Mapping[str, Any]]) -> Call[list[Feedback | ApiError | None]]:
    """Sends up to 1,000 `/feedback` messages. An item that fails is returned as its error."""
    real = [dict(message) for message in messages if not _is_fallback(message)]
    answered = iter((yield from outbox.send_or_queue(session, outbox.FEEDBACK, real)))
    reporter = FallbackReporter(session)
    results: list[Feedback | ApiError | None] = []
    for message in messages:
        results.append((yield from reporter.report(dict(message))) if _is_fallback(message) else next(answered))
    return results


def get_order(session: Session, offer: str, order_id: str | int) -> Call[StoredOrder]:
    """Fetches an order as it now stands."""
    return (yield from read_order(session, offer, str(as_digits(order_id))))


def get_quote(session: Session, quote_id: str) -> Call[Json]:
    """Fetches a stored quote, with its covariates and outcomes."""
    request = session.request("GET", f"/quotes/{path_part(str(as_digits(quote_id)))}")
    return (yield from session.send(request, partial(answers.with_same_id, {"quote_id": quote_id})))


def explain(session: Session, quote: Quote | str) -> Call[Json]:
    """Fetches the causes of each price of a stored quote."""
    quote_id = as_digits(_id_of(quote))
    request = session.request("GET", f"/quotes/{path_part(str(quote_id))}/explanation")
    return session.send(request, partial(answers.with_same_id, {"quote_id": quote_id}))


def _report(session: Session, quote: Quote | str, fields: Json) -> Call[Feedback | None]:
    message = {"quote_id": _id_of(quote), **fields}
    if _is_fallback(message):
        if error := (yield from FallbackReporter(session).report(message, quote if isinstance(quote, Quote) else None)):
            raise error
        return None
    request = session.request("POST", "/feedback", body=message)
    try:
        return (yield from session.send(request, partial(answers.feedback, message)))
    except UnavailableError:
        if not session.fallback:
            raise
        session.post_later(message)
        return None


def _given(fields: Mapping[str, Any]) -> Json:
    return {name: value for name, value in fields.items() if value is not None}


def _with_id(request: Mapping[str, Any]) -> Json:
    """An id makes retries safe. Time-ordered ids are the cheapest to index."""
    given = as_digits(request.get("quote_id"))
    return {**request, "quote_id": given or f"{time.time_ns() // 1000:013x}{secrets.token_hex(6)}"}


def _id_of(quote: Quote | str) -> str:
    return quote.quote_id if isinstance(quote, Quote) else quote


def _is_fallback(message: Mapping[str, Any]) -> bool:
    return str(message.get("quote_id")).startswith(FALLBACK_PREFIX)
