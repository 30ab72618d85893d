"""Explains the prices of a stored quote."""

from dataclasses import replace

from bundlewise.deciding.answers import Answer
from bundlewise.deciding.explaining import explain
from bundlewise.deciding.page_records import as_recorded
from bundlewise.deciding.situation import Model, Situation
from bundlewise.domain.offer import Offer
from bundlewise.domain.quote import ERASED, Quote
from bundlewise.domain.terms import Terms
from bundlewise.offers.past_models import policy_of
from bundlewise.store import changes
from bundlewise.store.engine.database import Database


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
