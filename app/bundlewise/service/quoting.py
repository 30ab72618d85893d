"""Pricing and storing quotes. This is the hot path: it works on plain values, and on many quotes at once."""

import random
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bundlewise.errors import BundlewiseError, ConflictError
from bundlewise.offer_spec import QuoteTerms
from bundlewise.priced import Priced, as_shown, at_list_prices
from bundlewise.pricing.data import Customers, Plan
from bundlewise.quote_terms import terms_for
from bundlewise.schemas.quotes import QuoteRequest, Source
from bundlewise.service.answers import Answer, quote_answer
from bundlewise.service.catalog import LiveOffer
from bundlewise.service.fingerprints import HASHES, customer_hash, fingerprint, short_hash
from bundlewise.service.offers import offer_gone
from bundlewise.store import quotes
from bundlewise.store.bulk import fits_one_statement
from bundlewise.store.database import now
from bundlewise.store.direct import DirectWriter, MissingParentError
from bundlewise.store.quotes import Quote, ShownItems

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


def check_request(live: LiveOffer, secret: bytes, request: QuoteRequest) -> CheckedRequest:
    spec, offer, quote_id = live.spec, live.offer, request.quote_id
    covariates, warnings = spec.covariates.read(request.covariates or {})
    terms = terms_for(spec, request.products, request.items)
    warnings += terms.warnings
    customer = customer_hash(secret, request.customer)
    asked = fingerprint(live.offer_id, customer, covariates, request)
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
            conditions=live.conditions(request.terms),
            page=_page(request.terms, plan),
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
    """Requests whose policies are of one shape are priced as one array, even across offers."""
    priced: dict[int, Priced] = {}
    groups: dict[Hashable, list[int]] = {}
    for index, request in enumerate(requests):
        if request.source == "learner":
            groups.setdefault(request.live.batch_key, []).append(index)
        else:
            priced[index] = at_list_prices(request.live.spec, request.terms)
    for indices in groups.values():
        group = [requests[index] for index in indices]
        for index, request, plan in zip(indices, group, _plans(group), strict=True):
            priced[index] = as_shown(request.live.spec, request.terms, plan)
    return [priced[index] for index in range(len(requests))]


def _plans(group: Sequence[CheckedRequest]) -> Iterable[Plan]:
    customers = Customers(np.array([each.x for each in group]), np.array([each.terms.array for each in group]))
    policies, seeds = [each.live.policy for each in group], [each.seed for each in group]
    return policies[0].quote(policies, customers, seeds).rows()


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
