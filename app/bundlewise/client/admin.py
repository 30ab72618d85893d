"""The calls that need an admin key. They return the service's JSON as it comes."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any
from urllib.parse import quote as escaped

from bundlewise.client.session import ADMIN_TIMEOUT, Call, Json, Session


def offer_path(offer: str, rest: str = "") -> str:
    return f"/offers/{escaped(offer, safe='')}{rest}"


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
    """The best guess for a customer. `fields` are the other fields of `/preview`, such as `prices`."""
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
) -> Call[Json]:
    span = {name: time.isoformat() for name, time in (("from", start), ("to", end)) if time}
    return _call(
        session, "GET", offer_path(offer, "/report"), params=span | ({"timezone": timezone} if timezone else {})
    )


def changes(session: Session, offer: str, *, before: int | None = None) -> Call[list[Json]]:
    """The latest 200, or those before a change's `number`."""
    params = {"before": before} if before else {}
    return list((yield from _call(session, "GET", offer_path(offer, "/changes"), params=params))["changes"])


def search_quotes(session: Session, /, offer: str, **fields: Any) -> Call[Json]:
    """One page. `fields` are `customer`, `from`, `to`, `limit` and `cursor`."""
    return _call(session, "POST", offer_path(offer, "/quotes/search"), body=fields)


def trust_import(session: Session, offer: str, import_id: str) -> Call[Json]:
    return _call(session, "POST", offer_path(offer, f"/history/{escaped(import_id, safe='')}/trust"))


def delete_import(session: Session, offer: str, import_id: str) -> Call[None]:
    yield from _call(session, "DELETE", offer_path(offer, f"/history/{escaped(import_id, safe='')}"))


def _call(session: Session, method: str, path: str, **arguments: Any) -> Call[Json]:
    return session.send(session.request(method, path, timeout=ADMIN_TIMEOUT, **arguments), dict)
