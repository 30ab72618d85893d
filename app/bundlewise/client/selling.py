"""The calls that a storefront makes."""

import secrets
import time
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from functools import partial
from typing import Any

from bundlewise.client import answers, fallback
from bundlewise.client.exceptions import ApiError, UnavailableError
from bundlewise.client.models import FALLBACK_PREFIX, Feedback, Prices, Quote
from bundlewise.client.session import Call, Json, Session, path_part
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
) -> Call[Quote]:
    """Gets a quote, or list prices if the service is down and the offer has a fallback."""
    given = {"offer": offer, "covariates": covariates, "customer": customer, "products": products, "items": items}
    body = _with_id({name: value for name, value in given.items() if value is not None} | {"quote_id": quote_id})
    try:
        return (yield from session.send(session.request("POST", "/quote", body=body), partial(answers.quote, body)))
    except UnavailableError:
        if not fallback.offer_for(session, body):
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
        if not all(fallback.offer_for(session, body) for body in bodies):
            raise
        return [fallback.quote(session, body) for body in bodies]
    return [
        fallback.quote(session, body)
        if isinstance(result, UnavailableError) and fallback.offer_for(session, body)
        else result
        for body, result in zip(bodies, results, strict=True)
    ]


def prices(session: Session, requests: Sequence[Mapping[str, Any]]) -> Call[list[Prices | ApiError]]:
    """Gets up to 1,000 public prices, for listings and feeds. Nothing is stored, and there is no fallback."""
    bodies = [dict(request) for request in requests]
    request = session.request("POST", "/prices", body={"quotes": bodies})
    return session.send(request, partial(answers.batch, answers.prices, bodies))


def order(
    session: Session,
    quote: Quote | str,
    version: int,
    lines: Mapping[str, Mapping[str, Any]] | Iterable[str],
    *,
    item: str | None = None,
    fee: Decimal | str | int | None = None,
) -> Call[Feedback | None]:
    """Reports an order as it now stands. Returns None as `feedback` does.

    `lines` has the keys of the quote's prices, each with any `quantity` and `paid`. With none, it is a cancellation.
    """
    given = (
        {key: dict(line) for key, line in lines.items()} if isinstance(lines, Mapping) else {key: {} for key in lines}
    )
    standing = {"version": version, "item": item, "lines": given, "fee": fee}
    return (yield from _report(session, {"quote_id": _id_of(quote), "order": standing}))


def feedback(
    session: Session, quote: Quote | str, outcomes: Mapping[str, bool], *, item: str | None = None
) -> Call[Feedback | None]:
    """Reports what was bought. Returns None for a fallback quote, or if the message was queued."""
    message = {"quote_id": _id_of(quote), "outcomes": dict(outcomes)}
    return (yield from _report(session, message if item is None else message | {"item": item}))


def refund(session: Session, quote: Quote | str, total: Decimal | str | int) -> Call[Feedback | None]:
    """Reports the total refunded so far. Returns None as `feedback` does."""
    return (yield from _report(session, {"quote_id": _id_of(quote), "refunded": total}))


def cancel(session: Session, quote: Quote | str) -> Call[Feedback | None]:
    """Reverses a purchase's revenue and cost, but keeps it as demand. Returns None as `feedback` does."""
    return (yield from _report(session, {"quote_id": _id_of(quote), "refunded": True}))


def void(session: Session, quote: Quote | str) -> Call[Feedback | None]:
    """Removes a quote from learning and reports for good. Returns None as `feedback` does."""
    return (yield from _report(session, {"quote_id": _id_of(quote), "void": True}))


def feedback_batch(session: Session, messages: Sequence[Mapping[str, Any]]) -> Call[list[Feedback | ApiError | None]]:
    """Sends up to 1,000 `/feedback` messages. An item that fails is returned as its error."""
    real = {index: dict(message) for index, message in enumerate(messages) if not _is_fallback(message)}
    results: list[Feedback | ApiError | None] = [None] * len(messages)
    if not real:
        return results
    try:
        answered = yield from send_feedback(session, list(real.values()))
    except UnavailableError:
        if not session.fallback:
            raise
        for message in real.values():
            session.post_later(message)
        return results
    for (index, message), result in zip(real.items(), answered, strict=True):
        if isinstance(result, UnavailableError) and session.fallback:
            session.post_later(message)
        else:
            results[index] = result
    return results


def send_feedback(
    session: Session, messages: list[Json], retries: int | None = None
) -> Call[list[Feedback | ApiError]]:
    request = session.request("POST", "/feedback/batch", body={"feedback": messages})
    return session.send(request, partial(answers.batch, answers.feedback, messages), retries=retries)


def get_quote(session: Session, quote_id: str) -> Call[Json]:
    """Fetches a stored quote, with its covariates and outcomes."""
    request = session.request("GET", f"/quotes/{path_part(str(as_digits(quote_id)))}")
    return (yield from session.send(request, partial(answers.with_same_id, {"quote_id": quote_id})))


def explain(session: Session, quote: Quote | str) -> Call[Json]:
    """Fetches the causes of each price of a stored quote."""
    quote_id = as_digits(_id_of(quote))
    request = session.request("GET", f"/quotes/{path_part(str(quote_id))}/explanation")
    return session.send(request, partial(answers.with_same_id, {"quote_id": quote_id}))


def _report(session: Session, message: Json) -> Call[Feedback | None]:
    if _is_fallback(message):
        return None
    request = session.request("POST", "/feedback", body=message)
    try:
        return (yield from session.send(request, partial(answers.feedback, message)))
    except UnavailableError:
        if not session.fallback:
            raise
        session.post_later(message)
        return None


def _with_id(request: Mapping[str, Any]) -> Json:
    """An id makes retries safe. Time-ordered ids are the cheapest to index."""
    given = as_digits(request.get("quote_id"))
    return {**request, "quote_id": given or f"{time.time_ns() // 1000:013x}{secrets.token_hex(6)}"}


def _id_of(quote: Quote | str) -> str:
    return quote.quote_id if isinstance(quote, Quote) else quote


def _is_fallback(message: Mapping[str, Any]) -> bool:
    return str(message.get("quote_id")).startswith(FALLBACK_PREFIX)
