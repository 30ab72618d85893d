"""Explains the prices of a stored quote."""

from dataclasses import replace

from bundlewise.deciding.answers import (
    Answer,
)
from bundlewise.deciding.explaining import explain
from bundlewise.deciding.situation import Model, Situation
from bundlewise.domain.offer import Offer
from bundlewise.domain.periods import period_at
from bundlewise.domain.quote import Quote
from bundlewise.offers.catalog import serving_model
from bundlewise.pricing.stock.bids import NO_BID_PRICES, BidPrices
from bundlewise.store import changes, holds
from bundlewise.store.codecs import unpack_named
from bundlewise.store.engine.database import Connection, Database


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
