"""Finds stored quotes and orders, describes them, and explains a quote's prices."""

import re
from collections.abc import Sequence
from dataclasses import replace
from math import inf

from bundlewise.calendar.stock import uses_by_line
from bundlewise.db.database import Connection, Database
from bundlewise.db.tables import orders
from bundlewise.deciding.explaining import explain
from bundlewise.deciding.situation import Model, Situation
from bundlewise.deciding.steering import as_recorded
from bundlewise.errors import InvalidError, NotFoundError, quoted
from bundlewise.models import past_models
from bundlewise.models.catalog import published_learner
from bundlewise.names import is_placeholder
from bundlewise.offers import changes
from bundlewise.offers.offer import Offer
from bundlewise.offers.terms import Terms
from bundlewise.orders import order_table
from bundlewise.orders.answers import feedback_answer, order_answer, takings_answer
from bundlewise.orders.books import Books
from bundlewise.orders.schemas import OrderSearch
from bundlewise.pricing import learners
from bundlewise.pricing.learner import Policy
from bundlewise.quotes import fingerprints, quote_table
from bundlewise.quotes.log import QuoteLog
from bundlewise.quotes.quote import ERASED, Quote
from bundlewise.quotes.quoting import (
    Answer,
    bid_prices_answer,
    no_such_quote,
    quote_answer,
)
from bundlewise.rates import rate_table
from bundlewise.rates.sheet import published_causes
from bundlewise.reports.schemas import QuoteSearch
from bundlewise.times import END_OF_TIME, from_micros
from bundlewise.validation import ID_PATTERN

# Customers have no index, which would slow every quote. So one request looks through this many quotes at most.
QUOTES_A_SEARCH = 200_000


def find_quote(database: Database, tenant_id: int, quote_id: str) -> Quote:
    if quote_id.isascii() and quote_id.isprintable():
        with database.read() as connection:
            for quote in quote_table.find(connection, [(tenant_id, quote_id)]).values():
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
        found = order_table.of_quotes(connection, [quote.key for quote in some])
    # An order may be that of a purged quote with the same id.
    books = {(each.order.quote_id, each.order.quoted_at): Books(each.order) for each in found}
    return [_describe(offer, quote, books.get((quote.quote_id, quote.created_at))) for quote in some]


def find_order(database: Database, offer: Offer, order_id: str) -> Answer:
    if re.fullmatch(ID_PATTERN, order_id):
        with database.read() as connection:
            for stored in order_table.by_keys(connection, [(offer.key, order_id)]):
                return order_answer(offer, Books(stored.order))
    detail = f"order_id: this offer has no order {quoted(order_id)}. Send the id under which it was reported."
    raise NotFoundError(detail, code="order_not_found")


def search_orders(database: Database, offer: Offer, secret: bytes, search: OrderSearch) -> Answer:
    (start, end), after = search.in_micros(offer.zone), None
    conditions = [orders.c.counted_at.between(start or 0, END_OF_TIME if end is None else end)]
    if search.channel:
        conditions.append(orders.c.channel == search.channel)
    if search.customer:
        conditions.append(orders.c.customer == _customer(offer, secret, search.customer))
    if search.stock:
        conditions.append(order_table.moves(search.stock))
    if search.cursor:
        time, _, key = search.cursor.partition("/")
        after = int(time), key
    with database.read() as connection:
        found = order_table.page(connection, offer.key, after, search.limit + 1, *conditions, newest=True)
    shown = found[: search.limit]
    return {
        "orders": [order_answer(offer, Books(order)) for order in shown],
        "next": f"{shown[-1].counted_at}/{shown[-1].key}" if len(found) > len(shown) else None,
    }


def _customer(offer: Offer, secret: bytes, customer: str | None) -> int | None:
    """Refuses an id that is never stored, since finding nothing would suggest that it got no quotes."""
    hashed = fingerprints.of_customer(secret, customer)
    if customer and (is_placeholder(customer) or hashed in offer.shared_customers):
        raise InvalidError(
            f"customer: {quoted(customer)} stands for many people, so its quotes are anonymous. Search by time."
        )
    return hashed


def _describe(offer: Offer, quote: Quote, books: Books | None) -> Answer:
    text, terms, decision = offer.money.text, quote.terms, quote.decision
    cheapest = min(terms.alternatives, key=lambda line: (decision.alternatives.get(line.name, inf), line.list_price))
    lines = terms.products | {terms.focal.name: cheapest}
    if terms.is_later:
        del lines[terms.focal.name]
    details: Answer = {
        "covariates": quote.covariates,
        "created_at": from_micros(quote.created_at),
        "list_prices": {name: text(line.list_price) for name, line in lines.items()},
        "bounds": {name: {"min_price": text(line.low), "max_price": text(line.high)} for name, line in lines.items()},
        "quantities": terms.quantities,
    }
    if quote.after:
        details["after"] = quote.after
    if terms.items:
        details["item_list_prices"] = {line.name: text(line.list_price) for line in terms.items}
    if quote.stock:
        details["bid_prices"] = bid_prices_answer(offer.money, quote.stock)
    if books and not books.order.is_void:
        details["sale"] = takings_answer(offer.money, books.total)
    return quote_answer(offer, quote) | details | feedback_answer(quote, books, offer.money)


def explain_quote(database: Database, offer: Offer, model: Model, quote: Quote) -> Answer:
    """It goes by the offer, the model and the rates of that time. Today's `model` steers a page that has no record."""
    with database.read() as connection:
        offer = changes.as_it_was(connection, offer, quote.revision, quote.created_at, list(quote.terms.products))
        policy, version = policy_of(connection, offer, quote)
        sheet = rate_table.find(connection, offer.key, quote.holds_until or 0, quote.revision or 0)
    situation = Situation(
        offer=offer,
        model=Model(policy, version, policy.batch_key, model.bid_prices),
        covariates=quote.covariates,
        terms=_with_tier_order(offer, quote.terms),
        ramp=quote.ramp,
        source=quote.source,  # type: ignore[arg-type]
        stock=quote.stock,
        holds_until=quote.holds_until,
        held_out_by=quote.held_out_by,
    )
    leads = [uses for place, uses in uses_by_line(quote.stock).items() if place < len(quote.terms.alternatives)]
    if sheet and offer.has_rates and any(all(use.id in sheet.rates for use in uses) for uses in leads):
        situation = situation._replace(published_add_ons=sheet.add_on_prices)
    is_whole = version == quote.model_version and quote.revision is not None
    if record := quote.decision.page_record:
        situation = as_recorded(situation, record)
    elif quote.stock and (quote.terms.items or offer.definition.public_prices):
        is_whole = False
    rest = "erased" if quote.fingerprint == ERASED else "test" if is_whole else "other"
    return {
        "quote_id": quote.quote_id,
        "currency": offer.money.code,
        "source": quote.source,
        "explanation": explain(situation, quote.decision, rest=rest, published=published_causes(sheet, situation)),
    }


def _with_tier_order(offer: Offer, terms: Terms) -> Terms:
    """A pin that came without a list price is stored as one, but did not change its tier's rank."""
    usual = offer.usual_terms.products
    ranks = {
        a.name: usual.get(a.name, a).list_price if a.low == a.high == a.list_price else a.list_price // a.quantity
        for a in terms.ancillaries
        if a.role
    }
    return replace(terms, tier_order=offer.tier_order(ranks), packages_shown=offer.definition.packages_shown)


def policy_of(connection: Connection, offer: Offer, quote: Quote) -> tuple[Policy, int]:
    """The policy that priced a quote and its version, or else the nearest. The offer must be as it was then."""
    # Whole models are looked at first, so that one which is retired meanwhile is found in either place.
    learner, version = published_learner(connection, offer, quote.model_version)
    if version != quote.model_version and (
        guess := past_models.find(connection, offer.key, quote.model_version, quote.revision)
    ):
        return learners.restore_guess(offer.design, guess), quote.model_version
    return learner.policy, version
