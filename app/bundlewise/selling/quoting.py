"""Pricing and storing quotes. This is the hot path: it works on plain values, and on many quotes at once."""

import random
from collections.abc import Hashable, Mapping, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from bundlewise.deciding.decide import Priced, as_shown, at_list_prices
from bundlewise.deciding.overrides import terms_for
from bundlewise.domain.offer import QuoteTerms
from bundlewise.errors import BundlewiseError, ConflictError
from bundlewise.names import is_placeholder
from bundlewise.offers.catalog import LiveOffer
from bundlewise.offers.editing import offer_gone
from bundlewise.pricing.data import Customers
from bundlewise.pricing.plans import profit_at
from bundlewise.schemas.quotes import QuoteRequest, Source
from bundlewise.selling.answers import Answer, quote_answer
from bundlewise.selling.fingerprints import HASHES, customer_hash, fingerprint, short_hash
from bundlewise.store import quotes
from bundlewise.store.engine.bulk import fits_one_statement
from bundlewise.store.engine.database import now
from bundlewise.store.engine.direct import DirectWriter, MissingParentError
from bundlewise.store.quotes import SHARED, Quote, ShownItems

_random = random.Random()


class CheckedRequest(NamedTuple):
    live: LiveOffer
    quote_id: str | None
    x: list[float]
    terms: QuoteTerms
    ramped: QuoteTerms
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


def check_request(live: LiveOffer, secret: bytes, request: QuoteRequest) -> CheckedRequest:
    spec, offer, quote_id = live.spec, live.offer, request.quote_id
    covariates, warnings = spec.covariates.read(request.covariates or {})
    terms = terms_for(spec, request.products, request.items)
    warnings += terms.warnings
    customer = customer_hash(secret, request.customer)
    asked = fingerprint(live.offer_id, customer, covariates, request)
    if request.customer and is_placeholder(request.customer):
        warnings.append(f"customer: {request.customer!r} is a placeholder, so this quote is anonymous. Leave it out.")
        customer = None
    elif customer in live.stored.shared_customers:
        warnings.append("customer: this id stands for many people, so this quote is anonymous. Give each their own.")
        customer = SHARED
    if customer is not None and customer != SHARED:
        seed = customer
    else:
        seed = _random.getrandbits(63) if quote_id is None else short_hash(quote_id.encode())
    source: Source = "paused" if offer.paused else "holdout" if seed < offer.holdout * HASHES else "learner"
    x = spec.encoding.row(covariates)
    return CheckedRequest(
        live, quote_id, x, terms, live.within_ramp(terms), seed, source, customer, asked, covariates, warnings
    )


def make_quotes(requests: Sequence[CheckedRequest]) -> list[MadeQuote]:
    made = []
    priced = zip(requests, _price(requests), _forecasts(requests), strict=True)
    # Each quote gets a microsecond of its own, which keeps the order in which they came.
    for created_at, (request, plan, forecast) in enumerate(priced, now() - len(requests)):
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
            conditions=live.conditions(request.terms),
            page=_page(request.terms, plan),
            forecast=forecast,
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


def _price(requests: Sequence[CheckedRequest]) -> list[Priced]:
    priced: dict[int, Priced] = {}
    for indices, group in _batches(requests, [each.source == "learner" for each in requests]):
        customers = Customers(np.array([each.x for each in group]), np.array([each.ramped.array for each in group]))
        policies = [each.live.policy for each in group]
        plans = policies[0].quote(policies, customers, [each.seed for each in group]).rows()
        for index, request, plan in zip(indices, group, plans, strict=True):
            priced[index] = as_shown(request.live.spec, request.ramped, plan)
    return [priced.get(index) or at_list_prices(each.live.spec, each.terms) for index, each in enumerate(requests)]


def _forecasts(requests: Sequence[CheckedRequest]) -> list[int | None]:
    """What each would earn at list prices, whichever arm it is in. The lift is adjusted by that."""
    forecasts: list[int | None] = [None] * len(requests)
    compared = [each.live.offer.measures_lift and each.source != "paused" for each in requests]
    for indices, group in _batches(requests, compared):
        customers = Customers(np.array([each.x for each in group]), np.array([each.terms.array for each in group]))
        policies, list_prices = (
            [each.live.policy for each in group],
            np.array([each.terms.list_prices for each in group]),
        )
        profits = profit_at(policies[0].demands(policies, customers), list_prices, customers.terms).tolist()
        for index, request, profit in zip(indices, group, profits, strict=True):
            forecasts[index] = round(profit / (1 + request.live.offer.tax_rate))
    return forecasts


def _batches(requests: Sequence[CheckedRequest], chosen: list[bool]) -> list[tuple[list[int], list[CheckedRequest]]]:
    """Requests whose policies are of one shape are taken as one array, even across offers."""
    batches: dict[Hashable, list[int]] = {}
    for index in compress(range(len(requests)), chosen):
        batches.setdefault(requests[index].live.batch_key, []).append(index)
    return [(indices, [requests[index] for index in indices]) for indices in batches.values()]


def _page(terms: QuoteTerms, plan: Priced) -> str | None:
    if not (items := terms.items) or not plan.item_prices:
        return None
    return ShownItems(items.ids, items.reference, items.cost, plan.item_prices).encoded()


def _replay(made: MadeQuote, stored: Quote | None) -> Answer | BundlewiseError:
    if stored is None:
        return offer_gone()
    if stored.fingerprint == made.quote.fingerprint:
        return quote_answer(made.live, stored)
    detail = f"quote_id: {stored.quote_id!r} was used for a different request. Use a new id."
    return ConflictError(detail, code="quote_id_reused")
