"""Finds stored quotes, and describes them with their list prices, bounds and outcomes."""

from collections.abc import Sequence
from dataclasses import replace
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
from bundlewise.deciding.explaining import explain
from bundlewise.deciding.situation import Model, Situation
from bundlewise.domain import outcomes
from bundlewise.domain.offer import Offer
from bundlewise.domain.periods import period_at
from bundlewise.domain.quote import Quote
from bundlewise.domain.sales import sale_of
from bundlewise.errors import InvalidError, quoted
from bundlewise.names import is_placeholder
from bundlewise.offers.catalog import serving_model
from bundlewise.pricing.stock.bids import NO_BID_PRICES, BidPrices
from bundlewise.schemas.base import from_micros
from bundlewise.schemas.lookup import QuoteSearch
from bundlewise.store import changes, holds, quotes
from bundlewise.store.codecs import unpack_named
from bundlewise.store.engine.database import Connection, Database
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
    found = log.newest(reached or start, before, _customer(offer, secret, search.customer), search.limit + 1)
    if len(found) > search.limit:
        found.pop()
        cursor: str | None = f"{found[-1].created_at}/{found[-1].quote_id}"
    else:
        cursor = f"{reached}/" if reached else None
    return {"quotes": describe_quotes(database, offer, found), "next": cursor}


def describe_quotes(database: Database, offer: Offer, some: Sequence[Quote]) -> list[Answer]:
    with database.read() as connection:
        return [_describe(offer, quote) for quote in changes.with_list_prices(connection, offer, some)]


def explain_quote(database: Database, offer: Offer, model: Model, stored: Quote) -> Answer:
    """It goes by the offer and the model of that time.

    Today's `model` lends its choice among items, unless the quote's was kept for a period of held prices.
    """
    with database.read() as connection:
        (quote,) = changes.with_list_prices(connection, offer, [stored])
        offer, terms = changes.as_it_was(connection, offer, quote), quote.terms
        bid_prices = _held_bid_prices(connection, offer, quote) or model.bid_prices
        then = serving_model(connection, offer, quote.model_version)._replace(bid_prices=bid_prices)
    terms = replace(terms, tier_order=offer.tier_order({a.name: a.list_price for a in terms.ancillaries if a.role}))
    decided = quote.ramp, quote.draw or 0, quote.source, quote.stock, quote.holds_until, quote.held_out_by
    situation = Situation._make((offer, then, quote.covariates, terms, *decided, None, None, 0, []))
    explanation = explain(situation, quote.decision, was_tested=quote.draw is not None)
    return {
        "quote_id": quote.quote_id,
        "currency": offer.money.code,
        "source": quote.source,
        "explanation": explanation,
    }


def _held_bid_prices(connection: Connection, offer: Offer, quote: Quote) -> BidPrices | None:
    """Those of the quote's period, or None if it had none or they are gone."""
    if not (quote.holds_until and offer.definition.price_hold):
        return None
    hold = holds.find(
        connection, offer.key, period_at(quote.holds_until - 1, offer.definition.price_hold, offer.zone).start
    )
    if hold and hold.bid_prices:
        return BidPrices.of(unpack_named(hold.bid_prices))
    # A period that began before the first solve had no bid prices, and so its quote has none.
    return NO_BID_PRICES if hold and not any(use.bid for use in quote.stock) else None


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
