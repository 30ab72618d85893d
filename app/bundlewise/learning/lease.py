"""A lease lets one process learn for an offer. It is a row with an expiry, so it works behind PgBouncer."""

import secrets
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Self

import sqlalchemy as sa

from bundlewise.db.database import Connection, Database
from bundlewise.db.tables import learning, of_offer
from bundlewise.errors import UnavailableError, offer_gone
from bundlewise.names import OfferKey

LEASE_SECONDS = 6.0
LONGEST_WAIT_SECONDS = 30


class LeaseLostError(UnavailableError):
    def __init__(self) -> None:
        super().__init__("Another process took over this offer's learning. Try again.", code="learning_busy")


def is_free(database: Database) -> sa.ColumnElement[bool]:
    """An expiry far ahead counts as free: the database's clock went back, and learning would stall."""
    latest = database.clock() + int(2 * LEASE_SECONDS * 1e6)
    return sa.or_(learning.c.lease_until < database.clock(), learning.c.lease_until > latest)


class Lease:
    """Use it in a `with` block, which renews it and then gives it back."""

    def __init__(self, database: Database, offer: OfferKey) -> None:
        self.database, self.offer = database, offer
        self._holder = secrets.token_hex(8)
        self._done = threading.Event()
        self._update = learning.update().where(of_offer(learning, offer))
        self._expiry = database.clock() + int(LEASE_SECONDS * 1e6)

    @classmethod
    def take(cls, database: Database, offer: OfferKey) -> Self | None:
        """Returns None if another process holds it, or the offer is gone."""
        lease = cls(database, offer)
        if_free = lease._update.where(is_free(database))
        with database.write() as connection:
            taken = connection.execute(
                if_free.values(lease_holder=lease._holder, lease_until=lease._expiry, next_look_at=0)
            )
            return lease if taken.rowcount else None

    @classmethod
    def wait_for(cls, database: Database, offer: OfferKey) -> Self:
        deadline = time.monotonic() + LONGEST_WAIT_SECONDS
        while not (lease := cls.take(database, offer)):
            with database.read() as connection:
                if not connection.scalar(sa.select(sa.exists().where(of_offer(learning, offer)))):
                    raise offer_gone()
            if time.monotonic() > deadline:
                raise UnavailableError("A long fit of this offer is under way. Try again later.", code="learning_busy")
            time.sleep(0.01)
        return lease

    @contextmanager
    def write(self) -> Iterator[Connection]:
        """A transaction that renews the lease, and is refused if anyone has taken it in the meantime."""
        if_held = self._update.where(learning.c.lease_holder == self._holder)
        with self.database.write() as connection:
            if not connection.execute(if_held.values(lease_until=self._expiry)).rowcount:
                raise LeaseLostError
            yield connection

    def __enter__(self) -> Self:
        threading.Thread(target=self._keep_alive, name="lease", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        with suppress(UnavailableError), self.write() as connection:
            connection.execute(self._update.values(lease_holder=None, lease_until=0))

    def _keep_alive(self) -> None:
        while not self._done.wait(LEASE_SECONDS / 4):
            with suppress(UnavailableError), self.write():
                pass
