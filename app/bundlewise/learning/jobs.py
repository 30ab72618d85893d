"""Deleting an offer, erasing a customer, voiding a period and settling imports each take many transactions.

So each is first stored as a job, and then done under the offer's lease by whoever asked for it. If that process dies,
a worker does the job again, which is harmless for the part that was done.
"""

import secrets
from contextlib import suppress
from typing import Any, Literal, NamedTuple

import sqlalchemy as sa

from bundlewise.db.database import Connection, Database, real_time
from bundlewise.db.tables import jobs, learning, of_offer
from bundlewise.db.tenant_table import Caller
from bundlewise.db.upkeep import scrub
from bundlewise.errors import NotFoundError, UnavailableError
from bundlewise.learning import erasing, lease, settling
from bundlewise.learning.lease import Lease
from bundlewise.learning.odd_traffic import withdraw_conclusions
from bundlewise.learning.state import Learning
from bundlewise.names import OfferKey
from bundlewise.offers import changes, editing, offer_table
from bundlewise.offers.editing import NO_ONE, Editor
from bundlewise.orders import order_table
from bundlewise.quotes import fingerprints, imports, quote_table
from bundlewise.quotes.log import QuoteLog
from bundlewise.times import END_OF_TIME, time_text

Kind = Literal["delete", "erase", "imports", "scrub", "void"]


class Job(NamedTuple):
    job_id: str
    kind: Kind
    arguments: dict[str, Any]


def _add(connection: Connection, offer: OfferKey, kind: Kind, **arguments: object) -> None:
    job = Job(f"{real_time():014x}{secrets.token_hex(4)}", kind, arguments)
    connection.execute(jobs.insert(), offer._asdict() | job._asdict())


def _first(connection: Connection, offer: OfferKey) -> Job | None:
    """The oldest. But deleting the offer makes the others needless, and a scrub may have to wait for a backup."""
    query = sa.select(*jobs.c[Job._fields]).where(of_offer(jobs, offer))
    order = jobs.c.kind != "delete", jobs.c.kind == "scrub", jobs.c.job_id
    row = connection.execute(query.order_by(*order).limit(1)).first()
    return Job(*row) if row else None


def _remove(connection: Connection, offer: OfferKey, job: Job) -> None:
    connection.execute(jobs.delete().where(of_offer(jobs, offer), jobs.c.job_id == job.job_id))


def _any_erasure(connection: Connection, tenant_id: int) -> bool:
    return bool(connection.scalar(sa.select(sa.exists().where(jobs.c.tenant_id == tenant_id, jobs.c.kind == "erase"))))


def unattended(database: Database) -> list[OfferKey]:
    """The offers that have a job, and that no one holds."""
    key = jobs.c.tenant_id, jobs.c.offer_id
    its_own = (learning.c.tenant_id == jobs.c.tenant_id) & (learning.c.offer_id == jobs.c.offer_id)
    query = sa.select(*key).join(learning, its_own).where(lease.is_free(database)).distinct()
    with database.read() as connection:
        return [OfferKey(*row) for row in connection.execute(query)]


def delete_offer(database: Database, tenant_id: int, name: str, editor: Editor = NO_ONE) -> None:
    """The offer vanishes at once, so the call succeeds even if a worker has to remove its data."""
    with database.write() as connection:
        offer = editing.withdraw(connection, tenant_id, name, editor)
        _add(connection, offer, "delete")
    with suppress(UnavailableError):
        finish(database, offer)


def erase_customer(database: Database, caller: Caller, customer: str) -> int:
    """Returns the number of their quotes and of their other orders, across all the tenant's offers."""
    hashed = fingerprints.of_customer(caller.secret, customer)
    assert hashed is not None
    with database.read() as connection:
        live, deleted = (
            offer_table.of_tenant(connection, caller.tenant_id),
            offer_table.deleted(connection, caller.tenant_id),
        )
    theirs = {key: erasing.quote_ids_of(QuoteLog(database, key), hashed) for key in [*deleted, *(a.key for a in live)]}
    with database.read() as connection:
        counts = {a: len({*theirs[a], *order_table.ids_of_customer(connection, a, hashed)}) for a in theirs}
    quote_ids, affected = sorted(each for some in theirs.values() for each in some), list(deleted)
    with database.write() as connection:
        for offer in live:
            if has_theirs := counts[offer.key] or hashed in offer.shared_customers:
                detail = f"A customer's data, from {counts[offer.key]} quotes and orders."
                changes.record(connection, offer.key, database.now(), "erased", caller.key_id, detail)
            may_have_copies = quote_ids and imports.finished(connection, offer.key)
            if has_theirs or may_have_copies:
                _add(connection, offer.key, "erase", customer=hashed, quote_ids=quote_ids)
                affected.append(offer.key)
    for key in affected:
        finish(database, key)
    if any(counts[key] for key in deleted):  # no offer is left to have that job
        scrub(database)
    return sum(counts[offer.key] for offer in live)


def void_span(database: Database, offer: OfferKey, start: int, end: int, key_id: str | None = None) -> int:
    """Voids the quotes made from `start` to `end`, withdraws what was concluded from them, and says how many."""
    with database.write() as connection:
        detail = f"The quotes from {time_text(start)} to {time_text(end)}."
        changes.record(connection, offer, database.now(), "voided", key_id, detail)
        stop = min(end, database.now()) + 1  # so that a job which is done later voids no more than one done now
        _add(connection, offer, "void", start=start, stop=stop)
    finish(database, offer)
    return QuoteLog(database, offer).count(start, stop, at_most=END_OF_TIME)


def imports_changed(connection: Connection, offer: OfferKey) -> None:
    _add(connection, offer, "imports")


def place_imported_nights(database: Database, tenant_id: int, name: str) -> None:
    """For a calendar that has just changed. If this fails, the next solve sees to it."""
    with suppress(UnavailableError, NotFoundError):
        with database.read() as connection:
            offer = editing.existing_offer(connection, tenant_id, name)
        if settling.has_nights_to_place(database, offer):
            with database.write() as connection:
                imports_changed(connection, offer.key)
            finish(database, offer.key)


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
            job = _first(connection, offer)
        if job is None:
            return True
        match job.kind:
            case "delete":
                _remove_data(lease)
                return True
            case "erase":
                erasing.erase(Learning(database, offer, lease), **job.arguments)
            case "imports":
                settling.settle_imports(Learning(database, offer, lease))
            case "void":
                _void(Learning(database, offer, lease), **job.arguments)
            case "scrub" if not scrub(database):
                return False
        with lease.write() as connection:
            _remove(connection, offer, job)
            if job.kind == "erase" and not _any_erasure(connection, offer.tenant_id):
                _add(connection, offer, "scrub")  # once for all the offers, and after the job that named them


def _remove_data(lease: Lease) -> None:
    log = QuoteLog(lease.database, lease.offer)
    while (stop := log.end_of_batch(0, END_OF_TIME)) < END_OF_TIME:
        with lease.write() as connection:
            quote_table.delete_before(connection, lease.offer, stop)
    has_orders = True
    while has_orders:
        with lease.write() as connection:
            has_orders = order_table.delete_oldest(connection, lease.offer)
    with lease.write() as connection:
        offer_table.delete(connection, lease.offer)


def _void(learning: Learning, start: int, stop: int) -> None:
    reached = start
    while reached < stop:  # in batches, so that other writers get their turn
        first, reached = reached, learning.log.end_of_batch(reached, stop)
        with learning.saving() as connection:
            voided = quote_table.void(connection, learning.key, first, reached)
            order_table.void_those_of(connection, [(learning.key.tenant_id, each) for each in voided], learning.now())
    withdraw_conclusions(learning, start, stop)
