"""From a request to the situation in which its prices are decided."""

import random
from collections.abc import Mapping, Sequence
from typing import Any

from bundlewise.calendar.holdout import Unit, blocks_of, is_held_out
from bundlewise.calendar.stock import StockRow, Use
from bundlewise.deciding.situation import HASHES, Situation, Source, short_hash
from bundlewise.errors import InvalidError
from bundlewise.names import comparable, is_placeholder
from bundlewise.offers.offer import Offer
from bundlewise.offers.terms import Terms
from bundlewise.quotes import fingerprints
from bundlewise.quotes.later import Booking, for_what_is_lacking, later_terms
from bundlewise.quotes.overrides import Listing, terms_for
from bundlewise.quotes.quote import SHARED
from bundlewise.quotes.schemas import QuoteRequest
from bundlewise.quotes.stock import NO_STOCK, RequestedStock
from bundlewise.rates.holds import Basis
from bundlewise.times import Period

MOST_RECENT_TERMS = 64

_random = random.Random()


def situation_of(
    basis: Basis,
    request: QuoteRequest,
    calendar: Mapping[str, StockRow],
    secret: bytes,
    time: int,
    booking: Booking | None = None,
) -> Situation:
    """Checks a request against its offer.

    `calendar` has the rows of the stock that it names, and `secret` is the tenant's key for hashing customers.
    `booking` is the one that it comes `after`.
    """
    offer, definition = basis.offer, basis.offer.definition
    period = offer.period_at(time) if definition.price_hold else None
    priced_at = period.start if period else time
    covariates, warnings = offer.covariates.read(request.covariates or {})
    asked_terms, asked_stock = fingerprints.of_terms(request), fingerprints.of_stock(request)
    if booking:
        request = for_what_is_lacking(offer, request, booking)

    uses, statements, published_add_ons = list[Use](), list[StockRow](), None
    if not asked_stock:
        terms = _terms(offer, request, asked_terms, {}, booking)
        warnings += terms.warnings
    elif offer.design.paper:
        raise InvalidError("stock: the paper's learner assumes that nothing runs out. Use the adaptive learner.")
    else:
        stock = RequestedStock(basis, request, calendar, time)
        terms = _terms(offer, request, asked_terms, listings := stock.listings(), booking)
        uses, statements = stock.uses(terms, listings, priced_at), stock.statements(terms)
        terms, reasons = stock.on_sale(terms)
        warnings += [*terms.warnings, *reasons]
        if basis.sheet and any(listing.has_rates for listing in listings.values()):
            published_add_ons = basis.sheet.add_on_prices
    if lacks_stock := definition.sells_out and not uses and not terms.is_sold_out and not booking:
        warnings.append(NO_STOCK)

    hashed = fingerprints.of_customer(secret, request.customer)
    if booking:  # it keeps the booking's price test, so that asking again cannot raise the price
        first, period = booking.quote, None
        customer, seed, held_out_by, is_at_list = first.customer, first.draw or 0, None, first.source == "holdout"
    else:
        customer = _customer(offer, request, hashed, warnings) if request.customer else None
        seed = _seed(offer, period, covariates, customer, request.quote_id)
        held_out_by, is_at_list = _holdout(offer, uses, period, seed)
    source: Source = (
        "paused" if definition.paused else "no_stock" if lacks_stock else "holdout" if is_at_list else "learner"
    )
    return Situation(
        offer=offer,
        model=basis.model,
        covariates=covariates,
        terms=terms,
        ramp=definition.ramp and offer.ramp_limit(priced_at),
        seed=seed,
        source=source,
        stock=uses,
        holds_until=period.end if period else None,
        published_add_ons=published_add_ons,
        after=booking.quote.quote_id if booking else None,
        held_out_by=held_out_by,
        quote_id=request.quote_id,
        customer=customer,
        fingerprint=fingerprints.of_request(offer.key.offer_id, hashed, covariates, asked_terms + asked_stock),
        warnings=warnings,
        statements=statements,
    )


def _terms(
    offer: Offer, request: QuoteRequest, asked: bytes, listings: Mapping[str, Listing], booking: Booking | None
) -> Terms:
    """Requests recur, so their terms are kept. A page is too large to keep."""
    if booking:
        return later_terms(offer, terms_for(offer, request.products), booking)
    if (not asked and not listings) or request.items:
        return terms_for(offer, request.products, request.items, listings)
    recent = offer.recent_terms
    key = asked, *(request.products or ()), *listings.items()
    if not (terms := recent.get(key)):
        if len(recent) >= MOST_RECENT_TERMS:
            recent.clear()
        recent[key] = terms = terms_for(offer, request.products, request.items, listings)
    return terms


def _customer(offer: Offer, request: QuoteRequest, hashed: int | None, warnings: list[str]) -> int | None:
    if is_placeholder(request.customer or ""):
        warnings.append(f"customer: {request.customer!r} is a placeholder, so this quote is anonymous. Leave it out.")
        return None
    if hashed in offer.shared_customers:
        warnings.append("customer: this id stands for many people, so this quote is anonymous. Give each their own.")
        return SHARED
    return hashed


def _seed(
    offer: Offer, period: Period | None, covariates: Mapping[str, Any], customer: int | None, quote_id: str | None
) -> int:
    """Public price tests vary by period and by product, which is known by the ids among its covariates."""
    if period and offer.definition.public_prices:
        declared = offer.definition.covariates.items()
        ids = [comparable(covariates.get(name, "")) for name, each in declared if each.type == "id"]
        return short_hash(repr((offer.key.offer_id, period.start, 0, ids)).encode())
    if customer is not None and customer != SHARED:
        return customer
    return _random.getrandbits(63) if quote_id is None else short_hash(quote_id.encode())


def _holdout(offer: Offer, uses: Sequence[Use], period: Period | None, seed: int) -> tuple[str | None, bool]:
    """What the quote is held out by, if that is not its customer, and whether it is in the holdout."""
    offer_id, share = offer.key.offer_id, offer.definition.holdout
    if not share or (offer.definition.sells_out and not uses):
        return None, False
    if offer.definition.sells_out:
        blocks = blocks_of(offer, uses)
        return str(Unit("date", blocks)), is_held_out(offer_id, blocks.first(uses), share)
    if period and offer.definition.public_prices:
        return str(Unit("period", (period.number,))), is_held_out(offer_id, period.number, share)
    return None, seed < share * HASHES
