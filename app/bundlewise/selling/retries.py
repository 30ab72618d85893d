"""A retry gets its stored quote, even if the offer has since been edited so as to refuse it or read it otherwise."""

from collections.abc import Mapping

from bundlewise.deciding import fingerprints
from bundlewise.deciding.answers import Answer, quote_answer
from bundlewise.domain.quote import Quote
from bundlewise.offers.catalog import Catalog
from bundlewise.schemas.covariates import were_read_as
from bundlewise.schemas.quotes import QuoteRequest
from bundlewise.store import quotes
from bundlewise.store.engine.database import Database
from bundlewise.store.tenants import Caller


def stored_answers(
    database: Database, catalog: Catalog, caller: Caller, refused: Mapping[int, QuoteRequest]
) -> dict[int, Answer]:
    """The stored answers to those of the refused requests that are retries, under the same keys."""
    with database.read() as connection:
        found = quotes.find(connection, [(caller.tenant_id, each.quote_id or "") for each in refused.values()])
    answers = {}
    for place, request in refused.items():
        quote = found.get((caller.tenant_id, request.quote_id or ""))
        offer = quote and catalog.offer_by_id(quote.tenant_id, quote.offer_id)
        if quote and offer and request.offer in (None, offer.name) and _asks_the_same(request, quote, caller.secret):
            answers[place] = quote_answer(offer, quote)
    return answers


def _asks_the_same(request: QuoteRequest, quote: Quote, secret: bytes) -> bool:
    customer = fingerprints.of_customer(secret, request.customer)
    forms = (fingerprints.of_terms(request, with_nulls=each) + fingerprints.of_stock(request) for each in (False, True))
    if all(fingerprints.of_request(quote.offer_id, customer, quote.covariates, a) != quote.fingerprint for a in forms):
        return False
    return were_read_as(request.covariates or {}, quote.covariates)
