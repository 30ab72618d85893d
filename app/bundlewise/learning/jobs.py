"""Deleting an offer, erasing a customer and voiding a period each take many transactions.

So each is first stored as a job, and then done under the offer's lease by whoever asked for it. If that process dies,
a worker does the job again, which is harmless for the part that was done.
"""

from contextlib import suppress

from bundlewise.deciding import fingerprints
from bundlewise.domain.offer import OfferKey
from bundlewise.errors import NotFoundError, UnavailableError
from bundlewise.learning import erasing, voiding
from bundlewise.learning.state import Learning
from bundlewise.offers import editing
from bundlewise.offers.etags import NO_ONE, Editor
from bundlewise.schemas.base import time_text
from bundlewise.store import changes, imports, jobs, offers, quotes
from bundlewise.store.engine.database import Database
from bundlewise.store.lease import Lease
from bundlewise.store.log import END_OF_TIME, QuoteLog
from bundlewise.store.scrubbing import scrub
from bundlewise.store.tenants import Caller


def delete_offer(database: Database, tenant_id: int, name: str, editor: Editor = NO_ONE) -> None:
    """The offer vanishes at once, so the call succeeds even if a worker has to remove its data."""
    with database.write() as connection:
        offer = editing.withdraw(connection, tenant_id, name, editor)
        jobs.add(connection, offer, "delete")
    with suppress(UnavailableError):
        finish(database, offer)


def erase_customer(database: Database, caller: Caller, customer: str) -> int:
    """Returns the number of their quotes, across all the tenant's offers."""
    hashed = fingerprints.of_customer(caller.secret, customer)
    assert hashed is not None
    with database.read() as connection:
        live, deleted = offers.of_tenant(connection, caller.tenant_id), offers.deleted(connection, caller.tenant_id)
    theirs = {key: erasing.quote_ids_of(QuoteLog(database, key), hashed) for key in [*deleted, *(a.key for a in live)]}
    quote_ids, affected = sorted(each for some in theirs.values() for each in some), list(deleted)
    with database.write() as connection:
        for offer in live:
            if has_theirs := theirs[offer.key] or hashed in offer.shared_customers:
                detail = f"A customer's data, from {len(theirs[offer.key])} quotes."
                changes.record(connection, offer.key, database.now(), "erased", caller.key_id, detail)
            may_have_copies = quote_ids and imports.finished(connection, offer.key)
            if has_theirs or may_have_copies:
                jobs.add(connection, offer.key, "erase", customer=hashed, quote_ids=quote_ids)
                affected.append(offer.key)
    for key in affected:
        finish(database, key)
    if any(theirs[key] for key in deleted):  # no offer is left to have that job
        scrub(database)
    return sum(len(theirs[offer.key]) for offer in live)


def void_span(database: Database, offer: OfferKey, start: int, end: int, key_id: str | None = None) -> int:
    """Voids the quotes made from `start` to `end`, withdraws what was concluded from them, and says how many."""
    with database.write() as connection:
        detail = f"The quotes from {time_text(start)} to {time_text(end)}."
        changes.record(connection, offer, database.now(), "voided", key_id, detail)
        stop = min(end, database.now()) + 1  # so that a job which is done later voids no more than one done now
        jobs.add(connection, offer, "void", start=start, stop=stop)
    finish(database, offer)
    return QuoteLog(database, offer).count(start, stop, at_most=END_OF_TIME)


def finish(database: Database, offer: OfferKey) -> None:
    """Waits for the lease. An offer that has been deleted meanwhile has nothing left to do."""
    with suppress(NotFoundError), Lease.wait_for(database, offer) as lease:
        _do_all(lease)


def finish_if_free(database: Database, offer: OfferKey) -> None:
    if lease := Lease.take(database, offer):
        with lease:
            if not _do_all(lease):
                raise UnavailableError("The database's log is being read, so it cannot be scrubbed yet.")


def _do_all(lease: Lease) -> bool:
    """Says whether it could."""
    database, offer = lease.database, lease.offer
    while True:
        with database.read() as connection:
            job = jobs.first(connection, offer)
        if job is None:
            return True
        match job.kind:
            case "delete":
                _remove_data(lease)
                return True
            case "erase":
                erasing.erase(Learning(database, offer, lease), **job.arguments)
            case "void":
                voiding.void(Learning(database, offer, lease), **job.arguments)
            case "scrub" if not scrub(database):
                return False
        with lease.write() as connection:
            jobs.remove(connection, offer, job)
            if job.kind == "erase" and not jobs.any_erasure(connection, offer.tenant_id):
                jobs.add(connection, offer, "scrub")  # once for all the offers, and after the job that named them


def _remove_data(lease: Lease) -> None:
    log = QuoteLog(lease.database, lease.offer)
    while (stop := log.end_of_batch(0, END_OF_TIME)) < END_OF_TIME:
        with lease.write() as connection:
            quotes.delete_before(connection, lease.offer, stop)
    with lease.write() as connection:
        offers.delete(connection, lease.offer)
