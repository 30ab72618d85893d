"""Calls that need an admin key, or a viewer key to read. They return the service's JSON unchanged."""

import json
from collections.abc import Iterable, Mapping
from datetime import date, datetime
from typing import Any, Literal

import httpx

from bundlewise.client.session import ADMIN_TIMEOUT, Call, Json, Session, offer_path, path_part, query

ImportOption = str | int | bool | Mapping[str, str]


def list_offers(session: Session) -> Call[list[Json]]:
    return list((yield from _call(session, "GET", "/offers"))["offers"])


def put_offer(session: Session, offer: str, definition: Mapping[str, Any]) -> Call[Json]:
    return _call(session, "PUT", offer_path(offer), body=dict(definition))


def get_offer(session: Session, offer: str) -> Call[Json]:
    return _call(session, "GET", offer_path(offer))


def patch_offer(session: Session, /, offer: str, **settings: Any) -> Call[Json]:
    return _call(session, "PATCH", offer_path(offer), body=settings)


def delete_offer(session: Session, offer: str) -> Call[None]:
    yield from _call(session, "DELETE", offer_path(offer))


def preview(
    session: Session, /, offer: str | None = None, covariates: Mapping[str, Any] | None = None, **fields: Any
) -> Call[Json]:
    """Previews a customer's best plan. `fields` are other fields of `/preview`, such as `prices`."""
    return _call(session, "POST", "/preview", body={"offer": offer, "covariates": covariates, **fields})


def status(session: Session, offer: str) -> Call[Json]:
    return _call(session, "GET", offer_path(offer, "/status"))


def refit(session: Session, offer: str) -> Call[Json]:
    return _call(session, "POST", offer_path(offer, "/refit"))


def void_span(session: Session, offer: str, start: datetime, end: datetime) -> Call[Json]:
    return _call(session, "POST", offer_path(offer, "/void"), body={"from": start, "to": end})


def report(
    session: Session,
    offer: str,
    start: datetime | None = None,
    end: datetime | None = None,
    *,
    timezone: str | None = None,
    basis: Literal["orders", "changes"] | None = None,
) -> Call[Json]:
    params = query({"from": start, "to": end, "timezone": timezone, "basis": basis})
    return _call(session, "GET", offer_path(offer, "/report"), params=params)


def changes(session: Session, offer: str, *, before: int | None = None) -> Call[list[Json]]:
    """Returns the latest 200 changes, or those numbered below `before`."""
    params = query({"before": before})
    return list((yield from _call(session, "GET", offer_path(offer, "/changes"), params=params))["changes"])


def search_quotes(
    session: Session,
    offer: str,
    *,
    customer: str | int | None = None,
    start: datetime | None = None,
    end: datetime | None = None,
    limit: int = 50,
    cursor: str | None = None,
) -> Call[Json]:
    """Returns a page of `quotes`, newest first. Pass its `next`, if any, as `cursor` for more."""
    body = {"customer": customer, "from": start, "to": end, "limit": limit, "cursor": cursor}
    return _call(session, "POST", offer_path(offer, "/quotes/search"), body=body)


def search_orders(
    session: Session,
    offer: str,
    *,
    customer: str | int | None = None,
    channel: str | None = None,
    stock: str | None = None,
    start: datetime | None = None,
    end: datetime | None = None,
    limit: int = 50,
    cursor: str | None = None,
) -> Call[Json]:
    """Returns a page of `orders`, newest first. Pass its `next`, if any, as `cursor` for more."""
    filters = {"customer": customer, "channel": channel, "stock": stock, "from": start, "to": end}
    return _call(
        session, "POST", offer_path(offer, "/orders/search"), body=filters | {"limit": limit, "cursor": cursor}
    )


def stock(
    session: Session,
    offer: str,
    start: date | None = None,
    end: date | None = None,
    *,
    limit: int = 200,
    cursor: str | None = None,
) -> Call[Json]:
    """Returns a page of `stock`, by closing time. Pass its `next`, if any, as `cursor` for more.

    A date selects by `date`, and a datetime by `closes_at`. Both ends are included.
    """
    params = query({"from": start, "to": end, "limit": limit, "cursor": cursor})
    return _call(session, "GET", offer_path(offer, "/stock"), params=params)


def patch_stock(session: Session, offer: str, stock: Mapping[str, Mapping[str, Any] | None]) -> Call[Json]:
    """Merges rows into the calendar. None clears a field, or deletes a row. A storefront key may set `left`."""
    rows = {stock_id: None if row is None else dict(row) for stock_id, row in stock.items()}
    return _call(session, "PATCH", offer_path(offer, "/stock"), body={"stock": rows})


def booking_curve(session: Session, offer: str, stock_id: str) -> Call[Json]:
    return _call(session, "GET", offer_path(offer, "/booking-curve"), params={"id": stock_id})


def erase_customer(session: Session, customer: str | int) -> Call[int]:
    """Returns the number of quotes that were theirs."""
    return int((yield from _call(session, "POST", "/customers/erase", body={"customer": customer}))["erased"])


def put_webhook(session: Session, /, name: str, url: str, **settings: Any) -> Call[Json]:
    """The settings are `events` and `format`. Only the first answer has the `secret`, so there is no retry."""
    request = session.request("PUT", _webhook_path(name), timeout=ADMIN_TIMEOUT, body={"url": url, **settings})
    return session.send(request, dict, retries=0)


def list_webhooks(session: Session) -> Call[list[Json]]:
    return list((yield from _call(session, "GET", "/webhooks"))["webhooks"])


def get_webhook(session: Session, name: str) -> Call[Json]:
    return _call(session, "GET", _webhook_path(name))


def test_webhook(session: Session, name: str) -> Call[Json]:
    return _call(session, "POST", f"{_webhook_path(name)}/test")


def replace_webhook_secret(session: Session, name: str) -> Call[Json]:
    """Returns the webhook with its new `secret`. A retry could outrun the first request, so there is none."""
    request = session.request("POST", f"{_webhook_path(name)}/secret", timeout=ADMIN_TIMEOUT)
    return session.send(request, dict, retries=0)


def delete_webhook(session: Session, name: str) -> Call[None]:
    yield from _call(session, "DELETE", _webhook_path(name))


def clock(session: Session) -> Call[datetime]:
    """The time on the service's test clock."""
    return datetime.fromisoformat((yield from _call(session, "GET", "/clock"))["now"])


def move_clock(session: Session, time: datetime) -> Call[datetime]:
    return datetime.fromisoformat((yield from _call(session, "PUT", "/clock", body={"now": time}))["now"])


def file_request(
    session: Session,
    offer: str,
    content: bytes | Iterable[bytes],
    options: Mapping[str, ImportOption],
    route: str = "/history",
) -> httpx.Request:
    """The service detects the file type from the content."""
    params = {name: json.dumps(dict(each)) if isinstance(each, Mapping) else each for name, each in options.items()}
    arguments: Json = {"content": content, "params": params, "headers": {"Content-Type": "application/octet-stream"}}
    return session.request("POST", offer_path(offer, route), timeout=3600, **arguments)


def import_history(session: Session, /, offer: str, content: bytes, **options: ImportOption) -> Call[Json]:
    """Sends a CSV file or a workbook, once. The options are the route's, such as `dry_run`, `sheet` and `columns`."""
    return session.send(file_request(session, offer, content, options), dict, retries=0)


def import_calendar(session: Session, /, offer: str, content: bytes, **options: ImportOption) -> Call[Json]:
    """Adds and changes rows of the calendar from a CSV file or a workbook, all or none."""
    return session.send(file_request(session, offer, content, options, "/calendar"), dict)


def trust_import(session: Session, offer: str, import_id: str) -> Call[Json]:
    return _call(session, "POST", offer_path(offer, f"/history/{path_part(import_id)}/trust"))


def delete_import(session: Session, offer: str, import_id: str) -> Call[None]:
    yield from _call(session, "DELETE", offer_path(offer, f"/history/{path_part(import_id)}"))


def _webhook_path(name: str) -> str:
    return f"/webhooks/{path_part(name)}"


def _call(session: Session, method: str, path: str, **arguments: Any) -> Call[Json]:
    return session.send(session.request(method, path, timeout=ADMIN_TIMEOUT, **arguments), dict)
