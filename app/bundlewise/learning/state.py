"""An offer as one step of learning holds it."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property

from bundlewise.db import events
from bundlewise.db.database import Connection, Database
from bundlewise.errors import offer_gone
from bundlewise.learning import state_table
from bundlewise.learning.lease import Lease
from bundlewise.learning.progress import PROGRESS, alerts
from bundlewise.models import model_table
from bundlewise.models.catalog import published_learner
from bundlewise.names import OfferKey
from bundlewise.offers import offer_table
from bundlewise.pricing import learners
from bundlewise.pricing.learner import Learner
from bundlewise.quotes.log import QuoteLog
from bundlewise.times import DAY

LONGEST_POSTPONEMENT = DAY
# A step reads so many chunks at a go, and then lets other offers have their turn.
CHUNKS_A_STEP = 10


class Learning:
    """An offer and its stored state. Without a lease it can only be looked at."""

    def __init__(self, database: Database, key: OfferKey, lease: Lease | None = None) -> None:
        self.database, self.key, self.lease = database, key, lease
        self.log = QuoteLog(database, key)
        self.now = database.now
        self.began_at = self.now()  # later quotes are left for the next time, so that catching up comes to an end
        with database.read() as connection:
            offer, state = offer_table.by_key(connection, key), state_table.state(connection, key)
        if offer is None or state is None:
            raise offer_gone()
        self.offer, self.state, self.ignores_silence = offer, state, offer.definition.unanswered == "ignore"
        self.shared_customers = set(offer.shared_customers)
        self.progress = progress = PROGRESS.validate_python(state.progress)
        # Work that was put off while the clock was far ahead would otherwise wait until that time came again.
        latest = self.began_at + LONGEST_POSTPONEMENT
        if max(progress.next_full_fit_at, progress.next_solve_at, state.stock_due_at or 0) > latest:
            progress.next_full_fit_at = progress.next_solve_at = 0
            self.stock_changed()

    def as_stored(self) -> "Learning":
        """Without what has been changed here and not saved."""
        return Learning(self.database, self.key, self.lease)

    @cached_property
    def learner(self) -> Learner:
        """An untrained one stands in for a model that is damaged."""
        with self.database.read() as connection, suppress(learners.DamagedModelError):
            return published_learner(connection, self.offer)[0]
        return learners.untrained(self.offer.design)

    @contextmanager
    def saving(self) -> Iterator[Connection]:
        """A transaction that ends by storing the state, so that it always agrees with what else was written."""
        assert self.lease is not None
        with self.lease.write() as connection:
            yield connection
            self._announce(connection, self.state.alerts, raised := self.alerts())
            self.state.progress, self.state.alerts = PROGRESS.dump_python(self.progress, mode="json"), raised
            state_table.save(connection, self.key, self.state)

    def alerts(self) -> dict[str, str]:
        return alerts(self.progress, self.offer)

    def stock_changed(self) -> None:
        """Has the bid prices found again, once the last solve's rest is over."""
        if self.offer.has_stock:
            self.state.stock_due_at = self.progress.next_solve_at

    def history_changed(self, connection: Connection, since: int) -> None:
        """Rows from this time on no longer stand as they were learned."""
        model_table.drop_checkpoints(connection, self.key, after=since)
        self.state.stale = True

    def _announce(self, connection: Connection, before: dict[str, str], now: dict[str, str]) -> None:
        for code in sorted(now.keys() - before.keys()):
            events.announce(connection, self.key, self.now(), "alert.raised", code=code, detail=now[code])
        for code in sorted(before.keys() - now.keys()):
            events.announce(connection, self.key, self.now(), "alert.cleared", code=code)
