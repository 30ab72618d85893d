"""Pricing and storing quotes. This is the hot path: it works on plain values, and on many quotes at once."""

import random
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bundlewise.errors import BundlewiseError, ConflictError
from bundlewise.offer_spec import QuoteTerms
from bundlewise.pricing.data import Customers, Plan, Role
from bundlewise.schemas.offers import BUNDLE
from bundlewise.schemas.quotes import QuoteRequest, Source
from bundlewise.service.answers import Answer, quote_answer
from bundlewise.service.catalog import LiveOffer
from bundlewise.service.fingerprints import HASHES, customer_hash, fingerprint, short_hash
from bundlewise.service.offers import offer_gone
from bundlewise.store import quotes
from bundlewise.store.bulk import fits_one_statement
from bundlewise.store.database import now
from bundlewise.store.direct import DirectWriter, MissingParentError
from bundlewise.store.quotes import Quote

_random = random.Random()


class CheckedRequest(NamedTuple):
    live: LiveOffer
    quote_id: str | None
    x: list[float]
    terms: QuoteTerms
    seed: int  # fixes the holdout arm and the exploration draw
    source: Source
    customer: int | None
    fingerprint: int
    covariates: Mapping[str, Any]
    warnings: list[str]


class MadeQuote(NamedTuple):
    live: LiveOffer
    quote: Quote
    answer: Answer


class Priced(NamedTuple):
    prices: dict[str, int]  # the lead first, then the add-ons in the order to show them
    bundled: list[str]


def check_request(live: LiveOffer, secret: bytes, request: QuoteRequest) -> CheckedRequest:
    spec, offer, quote_id = live.spec, live.offer, request.quote_id
    covariates, warnings = spec.covariates.read(request.covariates or {})
    terms = spec.terms_for(request.products)
    warnings += terms.warnings
    customer = customer_hash(secret, request.customer)
    asked = fingerprint(live.offer_id, customer, covariates, request.products)
    if customer is not None:
        seed = customer
    else:
        seed = _random.getrandbits(63) if quote_id is None else short_hash(quote_id.encode())
    source: Source = "paused" if offer.paused else "holdout" if seed < offer.holdout * HASHES else "learner"
    x = spec.encoding.row(covariates)
    return CheckedRequest(live, quote_id, x, terms, seed, source, customer, asked, covariates, warnings)


def make_quotes(requests: Sequence[CheckedRequest]) -> list[MadeQuote]:
    made = []
    priced = zip(requests, _price(requests), strict=True)
    # Each quote gets a microsecond of its own, which keeps the order in which they came.
    for created_at, (request, plan) in enumerate(priced, now() - len(requests)):
        live = request.live
        quote = Quote(
            tenant_id=live.tenant_id,
            # Ids that rise with time keep the index's newest pages together.
            quote_id=request.quote_id or f"{created_at << 44 | _random.getrandbits(44):024x}",
            offer_id=live.offer_id,
            created_at=created_at,
            expires_at=created_at + live.window,
            fingerprint=request.fingerprint,
            customer=request.customer,
            source=request.source,
            holdout=live.offer.holdout,
            model_version=live.model_version,
            covariates=request.covariates,
            products=live.products_on_offer(request.terms),
            prices=plan.prices,
            warnings=request.warnings,
        )
        made.append(MadeQuote(live, quote, quote_answer(live, quote)))
    return made


def store_quotes(writer: DirectWriter, made: Sequence[MadeQuote]) -> list[Answer | BundlewiseError]:
    """Commits them together. A retry gets the quote that was stored the first time."""
    new = [each.quote for each in made]

    def store() -> dict[quotes.QuoteKey, Quote] | None:
        all_new = quotes.insert(writer, new) == len(new)
        return None if all_new else quotes.find(writer, [quote.key for quote in new])

    try:
        stored = writer.write(store, needs_transaction=not fits_one_statement(writer, len(new)))
    except MissingParentError:
        raise offer_gone() from None
    if stored is None:
        return [each.answer for each in made]
    return [_replay(each, stored.get(each.quote.key)) for each in made]


def at_list_prices(names: Sequence[str], terms: QuoteTerms) -> Priced:
    products = zip(names, terms.list_prices, terms.products, strict=True)
    return Priced({name: price for name, price, product in products if product.role != Role.UNAVAILABLE}, [])


def name_plan(names: Sequence[str], subset: int, prices: list[float], add_on_profits: list[float]) -> Priced:
    """Add-ons come in falling order of what they earn, which is best if customers tire at a steady rate."""
    shown = {BUNDLE if subset else names[0]: int(prices[0])}
    bundled, add_ons = [], []
    for product in range(1, len(names)):
        if subset >> product - 1 & 1:
            bundled.append(names[product])
        elif prices[product] >= 0:  # NaN where it is unavailable
            add_ons.append(product)
    if len(add_ons) > 1:
        add_ons.sort(key=lambda product: -add_on_profits[product - 1])
    for product in add_ons:
        shown[names[product]] = int(prices[product])
    return Priced(shown, bundled)


def _price(requests: Sequence[CheckedRequest]) -> list[Priced]:
    """Requests whose policies are of one shape are priced as one array, even across offers."""
    priced: dict[int, Priced] = {}
    groups: dict[Hashable, list[int]] = {}
    for index, request in enumerate(requests):
        if request.source == "learner":
            groups.setdefault(request.live.batch_key, []).append(index)
        else:
            priced[index] = at_list_prices(request.live.spec.names, request.terms)
    for indices in groups.values():
        group = [requests[index] for index in indices]
        for index, request, plan in zip(indices, group, _plans(group), strict=True):
            priced[index] = name_plan(request.live.spec.names, *plan)
    return [priced[index] for index in range(len(requests))]


def _plans(group: Sequence[CheckedRequest]) -> Iterable[Plan]:
    customers = Customers(np.array([each.x for each in group]), np.array([each.terms.array for each in group]))
    policies, seeds = [each.live.policy for each in group], [each.seed for each in group]
    return policies[0].quote(policies, customers, seeds).rows()


def _replay(made: MadeQuote, stored: Quote | None) -> Answer | BundlewiseError:
    if stored is None:
        return offer_gone()
    if stored.fingerprint == made.quote.fingerprint:
        return quote_answer(made.live, stored)
    detail = f"quote_id: {stored.quote_id!r} was used for a different request. Use a new id."
    return ConflictError(detail, code="quote_id_reused")
