"""Finds stored quotes, describes them, and explains their prices."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf

from bundlewise.db.database import Connection, Database
from bundlewise.deciding.explaining import explain
from bundlewise.deciding.situation import Model, Situation
from bundlewise.deciding.steering import as_recorded
from bundlewise.errors import InvalidError, quoted
from bundlewise.models import past_models
from bundlewise.models.catalog import published_learner
from bundlewise.names import is_placeholder
from bundlewise.offers import changes
from bundlewise.offers.offer import Offer
from bundlewise.offers.terms import Terms
from bundlewise.orders.books import sale_of
from bundlewise.pricing import learners
from bundlewise.pricing.learner import Policy
from bundlewise.quotes import fingerprints, outcomes, quote_table
from bundlewise.quotes.log import QuoteLog
from bundlewise.quotes.quote import ERASED, Quote
from bundlewise.quotes.quoting import (
    Answer,
    bid_prices_answer,
    no_such_quote,
    outcome_answer,
    quote_answer,
    sale_answer,
)
from bundlewise.reports.schemas import QuoteSearch
from bundlewise.times import END_OF_TIME, from_micros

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


def explain_quote(database: Database, offer: Offer, model: Model, stored: Quote) -> Answer:
    """It goes by the offer and the model of that time. Today's `model` steers a page from before format 0009."""
    with database.read() as connection:
        (quote,) = changes.with_list_prices(connection, offer, [stored])
        offer = changes.as_it_was(connection, offer, quote)
        policy, version = policy_of(connection, offer, quote)
    terms, then = _with_tier_order(offer, quote.terms), Model(policy, version, policy.batch_key, model.bid_prices)
    decided = quote.ramp, 0, quote.source, quote.stock, quote.holds_until, quote.held_out_by
    situation = Situation._make((offer, then, quote.covariates, terms, *decided, None, None, 0, []))
    is_whole = version == quote.model_version and quote.revision is not None
    if record := quote.decision.page_record:
        situation = as_recorded(situation, record)
    elif quote.stock and terms.items:
        is_whole = False
    rest = "erased" if quote.fingerprint == ERASED else "test" if is_whole else "other"
    return {
        "quote_id": quote.quote_id,
        "currency": offer.money.code,
        "source": quote.source,
        "explanation": explain(situation, quote.decision, rest=rest),
    }


def _with_tier_order(offer: Offer, terms: Terms) -> Terms:
    """A pin that came without a list price is stored as one, but did not change its tier's rank."""
    usual = offer.usual_terms.products
    ranks = {
        a.name: usual.get(a.name, a).list_price if a.low == a.high == a.list_price else a.list_price // a.quantity
        for a in terms.ancillaries
        if a.role
    }
    return replace(terms, tier_order=offer.tier_order(ranks))


def policy_of(connection: Connection, offer: Offer, quote: Quote) -> tuple[Policy, int]:
    """The policy that priced a quote and its version, or else the nearest. The offer must be as it was then."""
    # Whole models are looked at first, so that one which is retired meanwhile is found in either place.
    learner, version = published_learner(connection, offer, quote.model_version)
    if version != quote.model_version and (
        guess := past_models.find(connection, offer.key, quote.model_version, quote.revision)
    ):
        return learners.restore_guess(offer.design, guess), quote.model_version
    return learner.policy, version
