"""Long work on an offer. A job is stored in the transaction that promises it, and stays until it is done."""

import secrets
from typing import Any, Literal, NamedTuple

import sqlalchemy as sa

from bundlewise.domain.offer import OfferKey
from bundlewise.store import lease
from bundlewise.store.engine.database import Connection, Database, real_time
from bundlewise.store.tables import jobs, learning, of_offer

Kind = Literal["delete", "erase", "scrub", "void"]


class Job(NamedTuple):
    job_id: str
    kind: Kind
    arguments: dict[str, Any]


def add(connection: Connection, offer: OfferKey, kind: Kind, **arguments: object) -> None:
    job = Job(f"{real_time():014x}{secrets.token_hex(4)}", kind, arguments)
    connection.execute(jobs.insert(), offer._asdict() | job._asdict())


def first(connection: Connection, offer: OfferKey) -> Job | None:
    """The oldest. But deleting the offer makes the others needless, and a scrub may have to wait for a backup."""
    query = sa.select(*jobs.c[Job._fields]).where(of_offer(jobs, offer))
    order = jobs.c.kind != "delete", jobs.c.kind == "scrub", jobs.c.job_id
    row = connection.execute(query.order_by(*order).limit(1)).first()
    return Job(*row) if row else None


def remove(connection: Connection, offer: OfferKey, job: Job) -> None:
    connection.execute(jobs.delete().where(of_offer(jobs, offer), jobs.c.job_id == job.job_id))


def any_erasure(connection: Connection, tenant_id: int) -> bool:
    return bool(connection.scalar(sa.select(sa.exists().where(jobs.c.tenant_id == tenant_id, jobs.c.kind == "erase"))))


def unattended(database: Database) -> list[OfferKey]:
    """The offers that have a job, and that no one holds."""
    key = jobs.c.tenant_id, jobs.c.offer_id
    its_own = (learning.c.tenant_id == jobs.c.tenant_id) & (learning.c.offer_id == jobs.c.offer_id)
    query = sa.select(*key).join(learning, its_own).where(lease.is_free(database)).distinct()
    with database.read() as connection:
        return [OfferKey(*row) for row in connection.execute(query)]
