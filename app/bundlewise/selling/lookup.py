"""Finds stored quotes, and describes them with their list prices, bounds and outcomes."""

from collections.abc import Sequence
from math import inf

from bundlewise.deciding import fingerprints
from bundlewise.deciding.answers import (
    Answer,
    bid_prices_answer,
    no_such_quote,
    outcome_answer,
    quote_answer,
    sale_answer,
)
from bundlewise.domain import outcomes
from bundlewise.domain.offer import Offer
from bundlewise.domain.quote import Quote
from bundlewise.domain.sales import sale_of
from bundlewise.errors import InvalidError, quoted
from bundlewise.names import is_placeholder
from bundlewise.schemas.base import from_micros
from bundlewise.schemas.lookup import QuoteSearch
from bundlewise.store import changes, quotes
from bundlewise.store.engine.database import Database
from bundlewise.store.log import END_OF_TIME, QuoteLog

# Customers have no index, which would slow every quote. So one request looks through this many quotes at most.
QUOTES_A_SEARCH = 200_000


def find_quote(database: Database, tenant_id: int, quote_id: str) -> Quote:
    if quote_id.isascii() and quote_id.isprintable():
        with database.read() as connection:
            for quote in quotes.find(connection, [(tenant_id, quote_id)]).values():
                return quote
    raise no_such_quote(quote_id)


def search_quotes(database: Database, offer: Offer, secret: bytes, search: QuoteSearch) -> Answer:
    log, (start, end) = QuoteLog(database, offer.key), search.in_micros(offer.zone)
    start, before = start or 0, (END_OF_TIME if end is None else end + 1, "")
    if search.cursor:
        time, _, quote_id = search.cursor.partition("/")
        before = min(before, (int(time), quote_id))
    reached = log.time_of_latest(QUOTES_A_SEARCH, start, before[0]) if search.customer else None
    found, has_more = log.newest(reached or start, before, _customer(offer, secret, search.customer), search.limit)
    if has_more and found:
        cursor: str | None = f"{found[-1].created_at}/{found[-1].quote_id}"
    else:
        cursor = f"{reached}/" if reached else None
    return {"quotes": describe_quotes(database, offer, found), "next": cursor}


def describe_quotes(database: Database, offer: Offer, some: Sequence[Quote]) -> list[Answer]:
    with database.read() as connection:
        return [_describe(offer, quote) for quote in changes.with_list_prices(connection, offer, some)]


def _customer(offer: Offer, secret: bytes, customer: str | None) -> int | None:
    """Refuses an id that is never stored, since finding nothing would suggest that it got no quotes."""
    hashed = fingerprints.of_customer(secret, customer)
    if customer and (is_placeholder(customer) or hashed in offer.shared_customers):
        raise InvalidError(
            f"customer: {quoted(customer)} stands for many people, so its quotes are anonymous. Search by time."
        )
    return hashed


def _describe(offer: Offer, quote: Quote) -> Answer:
    text, terms, decision = offer.money.text, quote.terms, quote.decision
    cheapest = min(terms.alternatives, key=lambda line: (decision.alternatives.get(line.name, inf), line.list_price))
    lines = terms.products | {terms.focal.name: cheapest}
    details: Answer = {
        "covariates": quote.covariates,
        "created_at": from_micros(quote.created_at),
        "list_prices": {name: text(line.list_price) for name, line in lines.items()},
        "bounds": {name: {"min_price": text(line.low), "max_price": text(line.high)} for name, line in lines.items()},
        "quantities": terms.quantities,
    }
    if terms.items:
        details["item_list_prices"] = {line.name: text(line.list_price) for line in terms.items}
    if quote.stock:
        details["bid_prices"] = bid_prices_answer(offer.money, quote.stock)
    if outcomes.is_sale((standing := quote.as_it_stands()).reading):
        details["sale"] = sale_answer(offer.money, sale_of(standing))
    return quote_answer(offer, quote) | details | outcome_answer(decision, quote.outcome, offer.money)
