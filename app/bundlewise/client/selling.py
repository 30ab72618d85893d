"""The calls that a storefront makes."""

import secrets
import time
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import Any
from urllib.parse import quote as escaped

from bundlewise.client.exceptions import ApiError, UnavailableError, from_problem
from bundlewise.client.models import FALLBACK_PREFIX, Feedback, Quote
from bundlewise.client.session import Call, Json, Session

FALLBACK_LASTS = timedelta(minutes=30)


def quote(
    session: Session,
    offer: str | None = None,
    covariates: Mapping[str, Any] | None = None,
    *,
    customer: str | None = None,
    products: Mapping[str, Mapping[str, Any]] | None = None,
    quote_id: str | None = None,
) -> Call[Quote]:
    """What to show one customer. If the service is down and the offer has a fallback, that is list prices."""
    given = {"offer": offer, "covariates": covariates, "customer": customer, "products": products}
    body = _with_id({name: value for name, value in given.items() if value is not None} | {"quote_id": quote_id})
    try:
        return Quote.model_validate((yield from session.send(session.request("POST", "/quote", body=body))))
    except UnavailableError:
        if not _fallback_offer(session, body):
            raise
        return _fall_back(session, body)


def quote_batch(session: Session, requests: Sequence[Mapping[str, Any]]) -> Call[list[Quote | ApiError]]:
    """Up to 1,000 requests, each with the fields of `/quote`. An item that fails is returned as its error."""
    bodies = [_with_id(request) for request in requests]
    try:
        answer = yield from session.send(session.request("POST", "/quote/batch", body={"quotes": bodies}))
    except UnavailableError:
        if not all(_fallback_offer(session, body) for body in bodies):
            raise
        return [_fall_back(session, body) for body in bodies]
    return [_error_in(result) or Quote.model_validate(result) for result in answer["results"]]


def feedback(session: Session, quote: Quote | str, outcomes: Mapping[str, bool]) -> Call[Feedback | None]:
    """Reports what was bought. None means that it was a fallback quote, or that the message waits in the outbox."""
    return (yield from _report(session, {"quote_id": _id_of(quote), "outcomes": dict(outcomes)}))


def void(session: Session, quote: Quote | str) -> Call[Feedback | None]:
    """Takes a quote out of learning and reports for good. None means what it does for `feedback`."""
    return (yield from _report(session, {"quote_id": _id_of(quote), "void": True}))


def feedback_batch(session: Session, messages: Sequence[Mapping[str, Any]]) -> Call[list[Feedback | ApiError | None]]:
    """Up to 1,000 messages, each with the fields of `/feedback`. An item that fails is returned as its error."""
    real = {index: dict(message) for index, message in enumerate(messages) if not _is_fallback(message)}
    results: list[Feedback | ApiError | None] = [None] * len(messages)
    if not real:
        return results
    try:
        body = {"feedback": list(real.values())}
        answer = yield from session.send(session.request("POST", "/feedback/batch", body=body))
    except UnavailableError:
        if not session.fallback:
            raise
        for message in real.values():
            session.post_later(message)
        return results
    for index, result in zip(real, answer["results"], strict=True):
        results[index] = _error_in(result) or Feedback.model_validate(result)
    return results


def get_quote(session: Session, quote_id: str) -> Call[Json]:
    """A stored quote, with its covariates and its outcomes so far."""
    return dict((yield from session.send(session.request("GET", f"/quotes/{escaped(quote_id, safe='')}"))))


def _report(session: Session, message: Json) -> Call[Feedback | None]:
    if _is_fallback(message):
        return None
    try:
        return Feedback.model_validate((yield from session.send(session.request("POST", "/feedback", body=message))))
    except UnavailableError:
        if not session.fallback:
            raise
        session.post_later(message)
        return None


def _with_id(request: Mapping[str, Any]) -> Json:
    """An id makes a retry safe. One that rises with time is the cheapest for the service to index."""
    return {**request, "quote_id": request.get("quote_id") or f"{time.time_ns() // 1000:013x}{secrets.token_hex(6)}"}


def _id_of(quote: Quote | str) -> str:
    return quote if isinstance(quote, str) else quote.quote_id


def _is_fallback(message: Mapping[str, Any]) -> bool:
    return str(message.get("quote_id")).startswith(FALLBACK_PREFIX)


def _error_in(result: Json) -> ApiError | None:
    return from_problem(result["error"]["status"], result["error"]) if "error" in result else None


def _fallback_offer(session: Session, body: Json) -> str | None:
    only = next(iter(session.fallback)) if len(session.fallback) == 1 else None
    offer = body.get("offer") or only
    return offer if offer in session.fallback else None


def _fall_back(session: Session, body: Json) -> Quote:
    offer = _fallback_offer(session, body) or ""
    prices = {}
    for name, usual in session.fallback[offer].prices.items():
        override = {k: v for k, v in (body.get("products") or {}).get(name, {}).items() if v is not None}
        if override.get("available", True):
            price = Decimal(str(override.get("list_price", usual)))
            low, high = (Decimal(str(override.get(bound, price))) for bound in ("min_price", "max_price"))
            within = low if price < low else min(price, high)
            prices[name] = Decimal(str(override.get("price", within)))
    # The service may have stored a price that this customer will never see.
    session.post_later({"quote_id": body["quote_id"], "void": True})
    return Quote(
        quote_id=FALLBACK_PREFIX + body["quote_id"],
        offer=offer,
        currency=session.fallback[offer].currency,
        strategy="unbundled",
        prices=prices,
        bundled=[],
        add_ons=list(prices)[1:],
        source="fallback",
        model_version=0,
        expires_at=datetime.now(UTC) + FALLBACK_LASTS,
        warnings=["The service could not be reached, so these are list prices."],
    )
