"""Every key, offer and model, in memory, so that quoting reads nothing from the database."""

import asyncio
import threading
import time
from concurrent.futures import ThreadPoolExecutor

from sqlalchemy.exc import DBAPIError

from bundlewise.db import clock, migrate, tenant_table
from bundlewise.db.database import Connection, Database
from bundlewise.db.failures import DatabaseAwayError, SupersededError
from bundlewise.db.tenant_table import Caller
from bundlewise.deciding.situation import Model
from bundlewise.errors import InvalidError, NotFoundError
from bundlewise.logs import log
from bundlewise.models import model_table
from bundlewise.names import OfferKey
from bundlewise.offers import offer_table
from bundlewise.offers.editing import no_such_offer
from bundlewise.offers.offer import Offer
from bundlewise.pricing import learners
from bundlewise.pricing.learner import Learner

POLL_SECONDS = 0.5
PATIENCE_SECONDS = 4.0
# Unknown keys and offers each prompt a look at the database. This keeps a flood of them from costing much.
LEAST_SECONDS_BETWEEN_LOOKS = 0.05


Served = tuple[Offer, Model]


def serving_model(connection: Connection, offer: Offer, version: int | None = None) -> Model:
    """It has no bid prices yet."""
    learner, version = published_learner(connection, offer, version)
    return Model.of(offer, learner.policy, version)._replace(has_learned=learner.rows > 0)


def published_learner(connection: Connection, offer: Offer, version: int | None = None) -> tuple[Learner, int]:
    """The latest model or that nearest to a version, carried over to the offer as it is now, and its own version."""
    key = offer.key
    if (
        model := model_table.latest(connection, key)
        if version is None
        else model_table.nearest(connection, key, version)
    ):
        return learners.restore(offer.design, model.arrays), model.version
    return learners.untrained(offer.design), 0


class Catalog:
    def __init__(self, database: Database) -> None:
        self._database = database
        self.callers: dict[bytes, Caller] = {}
        self._by_key: dict[tuple[int, int], Served] = {}
        self._by_tenant: dict[int, dict[str, Served]] = {}
        self._versions: list[tuple[int, int, int, int, int]] = []
        self._loading = threading.Lock()
        self._thread = ThreadPoolExecutor(1, "catalog")
        self._next_look: asyncio.Task[None] | None = None
        self._looked_at = 0.0
        self.is_reachable = True

    def offer(self, tenant_id: int, name: str | None) -> Served:
        own = self._by_tenant.get(tenant_id, {})
        if name is not None:
            if found := own.get(name):
                return found
            raise no_such_offer(name, sorted(own))
        if len(own) > 1:
            raise InvalidError(f"offer: this tenant has several. Name one of: {', '.join(sorted(own)[:40])}.")
        if not own:
            raise NotFoundError("offer: this tenant has none. Create one with PUT /offers/{offer}.")
        return next(iter(own.values()))

    def offer_by_id(self, tenant_id: int, offer_id: int) -> Offer | None:
        return live[0] if (live := self._by_key.get((tenant_id, offer_id))) else None

    def most_products(self, tenant_id: int) -> int:
        return max((len(offer.names) for offer, _ in self._by_tenant.get(tenant_id, {}).values()), default=0)

    def load(self) -> None:
        """Takes in whatever has changed. Readers see the old or the new, never a mixture."""
        clock.follow(self._database)
        with self._loading, self._database.read() as connection:
            if migrate.is_superseded(connection):
                raise SupersededError(self._database.address)
            self.callers = tenant_table.callers(connection)
            versions = offer_table.versions(connection)
            if versions == self._versions:
                return
            by_key = {}
            for tenant_id, offer_id, *wanted in versions:
                live = self._by_key.get((tenant_id, offer_id))
                if not live or [live[0].revision, live[1].version, live[1].stock_version] != wanted:
                    live = self._reload(connection, OfferKey(tenant_id, offer_id), wanted[0], wanted[2], live)
                if live:
                    by_key[tenant_id, offer_id] = live
            by_tenant: dict[int, dict[str, Served]] = {}
            for live in by_key.values():
                by_tenant.setdefault(live[0].key.tenant_id, {})[live[0].name] = live
            self._by_key, self._by_tenant, self._versions = by_key, by_tenant, versions

    async def refresh(self) -> None:
        """Returns once all that was committed before the call has been taken in. Callers share one look."""
        if self._next_look is None:
            self._next_look = asyncio.create_task(self._look())
        await asyncio.shield(self._next_look)

    def close(self) -> None:
        if self._next_look:
            self._next_look.cancel()
        self._thread.shutdown(wait=False, cancel_futures=True)

    async def _look(self) -> None:
        await asyncio.sleep(self._looked_at + LEAST_SECONDS_BETWEEN_LOOKS - time.monotonic())
        self._next_look, self._looked_at = None, time.monotonic()
        try:
            loading = asyncio.get_running_loop().run_in_executor(self._thread, self.load)
            await asyncio.wait_for(loading, PATIENCE_SECONDS)
        except Exception as error:
            away = error if isinstance(error, DatabaseAwayError) else DatabaseAwayError(self._database.address, error)
            if self.is_reachable:
                log.error("database_lost", cause=away.cause)
            self.is_reachable = False
            raise away from None
        if not self.is_reachable:
            log.info("database_back")
        self.is_reachable = True

    @staticmethod
    def _reload(
        connection: Connection, key: OfferKey, revision: int, stock_version: int, old: Served | None
    ) -> Served | None:
        try:
            offer = old[0] if old and old[0].revision == revision else offer_table.by_key(connection, key)
            if not offer:
                return None
        except DBAPIError:
            raise
        except Exception:  # one damaged offer must not stop the others from being served
            log.exception("offer_not_loaded", **key._asdict())
            return old
        try:
            is_known = old and old[1].stock_version == stock_version
            bid_prices = old[1].bid_prices if old and is_known else model_table.bid_prices(connection, key)
            return offer, serving_model(connection, offer)._replace(bid_prices=bid_prices, stock_version=stock_version)
        except DBAPIError:
            raise
        except Exception:
            # An edit such as a pause takes effect even if the model is damaged.
            log.exception("offer_not_loaded", **key._asdict())
            fits = old and old[0].design == offer.design
            return offer, old[1] if old and fits else Model.of(offer, learners.untrained(offer.design).policy)
