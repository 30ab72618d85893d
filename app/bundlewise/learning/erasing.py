"""Forgets a customer. The quotes keep their ids and amounts, so totals stand and refunds still work."""

from collections import Counter
from functools import partial

from bundlewise.deciding import fingerprints
from bundlewise.domain.holdout import Unit
from bundlewise.domain.offer import Offer
from bundlewise.domain.quote import Quote
from bundlewise.learning.state import Learning
from bundlewise.learning.steps import catch_up, when_free
from bundlewise.offers.editing import list_offers
from bundlewise.offers.past_models import forget_ids
from bundlewise.pricing import learners
from bundlewise.pricing.encoding import id_code
from bundlewise.reporting.lift import cluster_of
from bundlewise.selling.lookup import QUOTES_A_SEARCH
from bundlewise.store import changes, models, offers, quotes
from bundlewise.store.engine.database import Database
from bundlewise.store.log import END_OF_TIME, QuoteLog
from bundlewise.store.tenants import Caller

QUOTES_A_TRANSACTION = 200


def erase_customer(database: Database, caller: Caller, customer: str) -> int:
    """Returns the number of quotes, across all the tenant's offers."""
    hashed, count = fingerprints.of_customer(caller.secret, customer), 0
    assert hashed is not None
    for offer in list_offers(database, caller.tenant_id):
        if (theirs := _quotes_of(database, offer, hashed)) or hashed in offer.shared_customers:
            with when_free(database, offer.key) as learning:
                _erase(learning, theirs, hashed, caller.key_id)
            count += len(theirs)
    return count


def _quotes_of(database: Database, offer: Offer, customer: int) -> list[Quote]:
    """Customers have no index, so the log is looked through in stretches."""
    log, stop, found = QuoteLog(database, offer.key), END_OF_TIME, list[Quote]()
    while stop:
        start = log.time_of_latest(QUOTES_A_SEARCH, 0, stop) or 0
        found += log.newest(start, (stop, ""), customer, 2 * QUOTES_A_SEARCH)
        stop = start
    return found


def _erase(learning: Learning, theirs: list[Quote], customer: int, key_id: str) -> None:
    """Changing the quotes has their chunks read again, which clears the searches and arrays that were made of them.

    That survives a crash, and so does the call for a full fit. Until then, the models lose the ids that only this
    customer had.
    """
    catch_up(learning)  # so that repeated searches are known while they still can be
    ids = Counter(id_code(*each) for quote in theirs for each in quote.covariates.items() if type(each[1]) is str)
    with learning.saving() as connection:
        if any(each.type == "id" for each in learning.offer.definition.covariates.values()):
            models.rewrite_all(connection, learning.key, partial(learners.without_ids, erased=ids))
        forget_ids(connection, learning.key, theirs, ids)
        if customer in learning.shared_customers:
            learning.shared_customers.remove(customer)
            offers.change(connection, learning.key, shared_customers=sorted(learning.shared_customers))
        detail = f"A customer's data, from {len(theirs)} quotes."
        changes.record(connection, learning.key, learning.now(), "erased", key_id, detail)
    for start in range(0, len(theirs), QUOTES_A_TRANSACTION):
        with learning.saving() as connection:
            some = theirs[start : start + QUOTES_A_TRANSACTION]
            for key, quote in quotes.find(connection, [quote.key for quote in some], lock=True).items():
                quotes.erase(connection, key, quote.held_out_by or str(Unit("customer", (cluster_of(quote),))))
            learning.history_changed(connection, min(quote.created_at for quote in some))
    catch_up(learning)
