"""All that a decision depends on, read from a request."""

import random
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from bundlewise.deciding import fingerprints
from bundlewise.deciding.limits import as_array
from bundlewise.deciding.overrides import terms_for
from bundlewise.domain.offer import Offer
from bundlewise.domain.quote import SHARED
from bundlewise.domain.terms import Terms
from bundlewise.names import is_placeholder
from bundlewise.pricing.data import Customers
from bundlewise.pricing.learner import Policy
from bundlewise.schemas.quotes import QuoteRequest, Source

MOST_RECENT_TERMS = 64
_random = random.Random()


class Model(NamedTuple):
    """What a serving process keeps of a published model."""

    policy: Policy
    version: int
    batch_key: Hashable

    @classmethod
    def of(cls, offer: Offer, policy: Policy, version: int = 0) -> "Model":
        """A first quote proves the model, and does its one-off work before a customer is waiting."""
        typical = Customers(offer.encoding.matrix([{}]), np.array([as_array(offer.usual_terms, offer)]))
        policy.quote([policy], typical, [0])
        return cls(policy, version, policy.batch_key)


class Situation(NamedTuple):
    offer: Offer
    model: Model
    covariates: Mapping[str, Any]
    terms: Terms
    ramp: float | None = None  # how far from the list prices the learner may go
    seed: int = 0  # fixes the holdout arm and the price test
    source: Source = "learner"
    # These only pass through to the quote.
    quote_id: str | None = None
    customer: int | None = None
    fingerprint: int = 0
    warnings: list[str] = []  # noqa: RUF012


def situation_of(offer: Offer, model: Model, request: QuoteRequest, secret: bytes, time: int) -> Situation:
    """Checks a request against its offer. `secret` is the tenant's key for hashing customers."""
    definition, quote_id = offer.definition, request.quote_id
    covariates, warnings = offer.covariates.read(request.covariates or {})
    asked_terms = fingerprints.of_terms(request)
    terms = _terms(offer, request, asked_terms)
    warnings += terms.warnings
    customer = fingerprints.of_customer(secret, request.customer)
    asked = fingerprints.of_request(offer.key.offer_id, customer, covariates, asked_terms)
    if request.customer and is_placeholder(request.customer):
        warnings.append(f"customer: {request.customer!r} is a placeholder, so this quote is anonymous. Leave it out.")
        customer = None
    elif customer in offer.shared_customers:
        warnings.append("customer: this id stands for many people, so this quote is anonymous. Give each their own.")
        customer = SHARED
    if customer is not None and customer != SHARED:
        seed = customer
    else:
        seed = _random.getrandbits(63) if quote_id is None else fingerprints.short_hash(quote_id.encode())
    is_held_out = seed < definition.holdout * fingerprints.HASHES
    source: Source = "paused" if definition.paused else "holdout" if is_held_out else "learner"
    ramp = definition.ramp and offer.ramp_limit(time)
    return Situation(offer, model, covariates, terms, ramp, seed, source, quote_id, customer, asked, warnings)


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
