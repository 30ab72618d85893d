"""A retry gets its stored quote, even if the offer has since been edited so as to refuse it or read it otherwise."""

from collections.abc import Mapping

from bundlewise.offers.catalog import Catalog
from bundlewise.schemas.covariates import were_read_as
from bundlewise.schemas.quotes import QuoteRequest
from bundlewise.selling.answers import Answer, quote_answer
from bundlewise.selling.fingerprints import customer_hash, fingerprint
from bundlewise.store import quotes
from bundlewise.store.engine.database import Database
from bundlewise.store.tenants import Caller


def stored_answers(
    database: Database, catalog: Catalog, caller: Caller, refused: Mapping[int, QuoteRequest]
) -> dict[int, Answer]:
    """For those of the refused requests that are retries, under the same keys."""
    with database.read() as connection:
        found = quotes.find(connection, [(caller.tenant_id, each.quote_id or "") for each in refused.values()])
    answers = {}
    for place, request in refused.items():
        quote = found.get((caller.tenant_id, request.quote_id or ""))
        live = quote and catalog.offer_by_id(quote.tenant_id, quote.offer_id)
        if quote and live and request.offer in (None, live.name) and _asks_the_same(request, quote, caller.secret):
            answers[place] = quote_answer(live, quote)
    return answers


def _asks_the_same(request: QuoteRequest, quote: quotes.Quote, secret: bytes) -> bool:
    customer = customer_hash(secret, request.customer)
    if fingerprint(quote.offer_id, customer, quote.covariates, request) != quote.fingerprint:
        return False
    return were_read_as(request.covariates or {}, quote.covariates)
