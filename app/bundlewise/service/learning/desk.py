"""An offer's learning state in hand, for as long as its lease is held."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

from bundlewise.pricing import learners
from bundlewise.pricing.learner import Learner
from bundlewise.service.learning.progress import PROGRESS
from bundlewise.service.offers import StoredOffer, offer_gone
from bundlewise.store import learning, models, offers
from bundlewise.store.database import Connection, Database
from bundlewise.store.lease import Lease
from bundlewise.store.log import QuoteLog
from bundlewise.store.tables import OfferKey


class Desk:
    """Without a lease it can only be looked at."""

    def __init__(self, database: Database, key: OfferKey, lease: Lease | None = None) -> None:
        self.database, self.key, self._lease = database, key, lease
        self.log = QuoteLog(self.database, self.key)
        with self.database.read() as connection:
            row, state = offers.by_key(connection, self.key), learning.state(connection, self.key)
        if row is None or state is None:
            raise offer_gone()
        self.stored, self.state = StoredOffer.of(row), state
        self.blueprint, self.offer = self.stored.blueprint, self.stored.offer
        self.progress = PROGRESS.validate_python(state.progress)
        # Whether the model lacks more than the fresh rows in hand. What is stored says so for those too,
        # so that a crash between reading quotes and publishing their model loses nothing.
        self.needs_full_fit = state.stale

    @cached_property
    def learner(self) -> Learner:
        with self.database.read() as connection:
            model = models.latest(connection, self.key)
        design = self.blueprint.design
        return learners.restore(design, model.arrays) if model else learners.untrained(design)

    @property
    def was_edited(self) -> bool:
        """The offer or its imports have changed in a way that calls for a fit from the very start."""
        return self.state.data_revision != self.stored.data_revision

    def change(self, **fields: Any) -> None:
        self.state = self.state._replace(**fields)

    @contextmanager
    def saving(self) -> Iterator[Connection]:
        """A transaction that ends by storing the state, so that it always agrees with what else was written."""
        assert self._lease is not None
        with self._lease.write() as connection:
            yield connection
            self.change(progress=PROGRESS.dump_python(self.progress, mode="json"), alerts=self.alerts())
            learning.save(connection, self.key, self.state)

    def alerts(self) -> dict[str, str]:
        return self.progress.alerts(ignoring_silence=self.offer.unanswered == "ignore")

    def history_changed(self, connection: Connection, since: int) -> None:
        """Rows from this time on no longer stand as they were learned."""
        models.drop_checkpoints(connection, self.key, after=since)
        self.needs_full_fit = True
        self.change(stale=True)
