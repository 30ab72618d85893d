"""From a request to the situation in which its prices are decided."""

import random
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from bundlewise.calendar.holdout import Unit, is_held_out
from bundlewise.calendar.stock import Use
from bundlewise.deciding.situation import HASHES, Model, Situation, blocks_of, short_hash
from bundlewise.errors import InvalidError
from bundlewise.names import comparable, is_placeholder
from bundlewise.offers.offer import Offer
from bundlewise.offers.terms import Terms
from bundlewise.pricing.data import Role
from bundlewise.quotes import fingerprints, stock
from bundlewise.quotes.overrides import terms_for
from bundlewise.quotes.quote import SHARED, Quote
from bundlewise.quotes.schemas import QuoteRequest
from bundlewise.times import DAY, Period

MOST_RECENT_TERMS = 64
_random = random.Random()


def situation_of(offer: Offer, model: Model, request: QuoteRequest, secret: bytes, time: int) -> Situation:
    """Checks a request against its offer. `secret` is the tenant's key for hashing customers.

    Where prices are held, the offer and the model must be those of the period: see `offers.holds`.
    """
    quote_id = request.quote_id
    covariates, warnings = offer.covariates.read(request.covariates or {})
    asked_terms, asked_stock = fingerprints.of_terms(request), fingerprints.of_stock(request)
    terms = _terms(offer, request, asked_terms)
    warnings += terms.warnings
    customer = fingerprints.of_customer(secret, request.customer)
    asked = fingerprints.of_request(offer.key.offer_id, customer, covariates, asked_terms + asked_stock)
    if request.customer and is_placeholder(request.customer):
        warnings.append(f"customer: {request.customer!r} is a placeholder, so this quote is anonymous. Leave it out.")
        customer = None
    elif customer in offer.shared_customers:
        warnings.append("customer: this id stands for many people, so this quote is anonymous. Give each their own.")
        customer = SHARED
    if asked_stock and offer.design.paper:
        raise InvalidError("stock: the paper's learner assumes that nothing runs out. Use the adaptive learner.")
    if uses := stock.uses_of(terms, request.products or {}, request.items or {}) if asked_stock else ():
        warnings += stock.stock_warnings(uses, time)
    elif offer.definition.sells_out:
        warnings.append(stock.NO_STOCK)
    if customer is not None and customer != SHARED:
        seed = customer
    else:
        seed = _random.getrandbits(63) if quote_id is None else short_hash(quote_id.encode())
    return Situation._make(
        (*_at(time, offer, model, covariates, terms, uses, seed), quote_id, customer, asked, warnings)
    )


def again(offer: Offer, model: Model, quote: Quote, left: Mapping[str, int], time: int) -> Situation:
    """A quote's request if it came again now, with so much left of some stocks, and for prices without a bundle."""
    focal, *lines = (line._replace(role=Role.ADD_ON) for line in (quote.terms.focal, *quote.terms.lines))
    count = len(quote.terms.alternatives)
    terms = replace(quote.terms, focal=focal, items=lines[: len(quote.terms.items)], ancillaries=lines[count:])
    uses = [use._replace(left=left.get(use.id, use.left)) for use in quote.stock]
    return Situation(*_at(time, offer, model, quote.covariates, terms, uses, 0))


def _at(
    time: int, offer: Offer, model: Model, covariates: Mapping[str, Any], terms: Terms, uses: Sequence[Use], seed: int
) -> tuple[Any, ...]:
    """The fields of a situation up to `held_out_by`. Held prices are those of the start of their period."""
    definition, period = offer.definition, None
    if definition.price_hold:
        period = offer.period_at(time)
        time = period.start
        if definition.public_prices:
            seed = _public_seed(offer, period, covariates, () if terms.items else uses)
    if uses:
        terms, uses = stock.in_stock(terms, uses), stock.with_bids(uses, model.bid_prices, time, is_held=bool(period))
    lacks_stock = definition.sells_out and not uses
    unit, is_at_list = _holdout(offer, uses, period, seed) if definition.holdout and not lacks_stock else (None, False)
    source = "paused" if definition.paused else "no_stock" if lacks_stock else "holdout" if is_at_list else "learner"
    ramp = definition.ramp and offer.ramp_limit(time)
    return offer, model, covariates, terms, ramp, seed, source, uses, period and period.end, unit


def _holdout(offer: Offer, uses: Sequence[Use], period: Period | None, seed: int) -> tuple[str | None, bool]:
    """What the quote is held out by, if that is not its customer, and whether it is in the holdout."""
    offer_id, share = offer.key.offer_id, offer.definition.holdout
    if offer.definition.sells_out:
        blocks = blocks_of(offer, uses)
        return str(Unit("date", blocks)), is_held_out(offer_id, blocks.first(uses), share)
    if period and offer.definition.public_prices:
        return str(Unit("period", (period.number,))), is_held_out(offer_id, period.number, share)
    return None, seed < share * HASHES


def _public_seed(offer: Offer, period: Period, covariates: Mapping[str, Any], uses: Sequence[Use]) -> int:
    """Price tests vary by period, date and product. A product is known by the ids among its covariates."""
    ids = [
        comparable(covariates.get(name, "")) for name, each in offer.definition.covariates.items() if each.type == "id"
    ]
    date = min([use.closes_at // DAY for use in uses], default=0)
    return short_hash(repr((offer.key.offer_id, period.start, date, ids)).encode())


def _terms(offer: Offer, request: QuoteRequest, asked: bytes) -> Terms:
    """Overrides recur, so their terms are kept. Pages are too large to keep."""
    if not asked or request.items:
        return terms_for(offer, request.products, request.items)
    recent, key = offer.recent_terms, asked + repr(list(request.products or ())).encode()
    if not (terms := recent.get(key)):
        if len(recent) >= MOST_RECENT_TERMS:
            recent.clear()
        recent[key] = terms = terms_for(offer, request.products)
    return terms
