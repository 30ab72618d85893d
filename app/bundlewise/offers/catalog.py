"""Every key, offer and model, in memory, so that quoting reads nothing from the database."""

import asyncio
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np

from bundlewise.deciding.limits import ramped
from bundlewise.domain.offer import QuoteTerms
from bundlewise.domain.stored_offer import StoredOffer
from bundlewise.errors import InvalidError, NotFoundError, UnavailableError
from bundlewise.logs import log
from bundlewise.offers.editing import no_such_offer
from bundlewise.pricing import learners
from bundlewise.pricing.data import Customers, Role
from bundlewise.pricing.learner import Policy
from bundlewise.store import models, offers, tenants
from bundlewise.store.engine.database import Connection, Database, now
from bundlewise.store.engine.failures import DatabaseAwayError
from bundlewise.store.quotes import Conditions, Products
from bundlewise.store.tables import OfferKey
from bundlewise.store.tenants import Caller

POLL_SECONDS = 0.5
PATIENCE_SECONDS = 3.0
# Unknown keys and offers each prompt a look at the database. This keeps a flood of them from costing much.
LEAST_SECONDS_BETWEEN_LOOKS = 0.05


class LiveOffer:
    """An offer with its current model. It is never changed, only replaced."""

    def __init__(self, stored: StoredOffer, policy: Policy, model_version: int) -> None:
        self.stored, self.policy, self.model_version = stored, policy, model_version
        self.spec, self.offer, self.name = stored.spec, stored.offer, stored.name
        self.tenant_id, self.offer_id = stored.key
        self.window = stored.window
        self.batch_key = policy.batch_key
        self._usual_products = self._describe(self.spec.usual_terms)
        self._usual_conditions = self._conditions(self.spec.usual_terms)
        self._usual_ramped = 0.0, self.spec.usual_terms
        # A first quote proves the model, and does its one-off work before a customer is waiting.
        typical = Customers(self.spec.encoding.matrix([{}]), np.array([self.spec.usual_terms.array]))
        policy.quote([policy], typical, [0])

    def within_ramp(self, terms: QuoteTerms) -> QuoteTerms:
        """The terms that the learner has to keep to today."""
        if not (limit := self.offer.ramp and self.stored.ramp_limit(now())):
            return terms
        if terms is not self.spec.usual_terms:
            return ramped(self.spec, terms, limit)
        if self._usual_ramped[0] != limit:
            self._usual_ramped = limit, ramped(self.spec, terms, limit)
        return self._usual_ramped[1]

    def products_on_offer(self, terms: QuoteTerms) -> Products:
        return self._usual_products if terms is self.spec.usual_terms else self._describe(terms)

    def conditions(self, terms: QuoteTerms) -> Conditions:
        return self._usual_conditions if terms is self.spec.usual_terms else self._conditions(terms)

    def _conditions(self, terms: QuoteTerms) -> Conditions:
        names, products = self.spec.names, terms.products
        quantities = {name: each.quantity for name, each in zip(names, products, strict=True) if each.role}
        groups = [[names[member] for member in group if products[member].role] for group in self.spec.groups.members]
        several = {name: quantity for name, quantity in quantities.items() if quantity > 1}
        return Conditions(self.offer.tax_rate, several, [group for group in groups if len(group) > 1])

    def _describe(self, terms: QuoteTerms) -> Products:
        pairs = zip(self.spec.names, terms.products, strict=True)
        return {name: product[:4] for name, product in pairs if product.role != Role.UNAVAILABLE}


class Catalog:
    def __init__(self, database: Database) -> None:
        self._database = database
        self.callers: dict[bytes, Caller] = {}
        self._by_key: dict[tuple[int, int], LiveOffer] = {}
        self._by_tenant: dict[int, dict[str, LiveOffer]] = {}
        self._versions: list[tuple[int, int, int, int]] = []
        self._loading = threading.Lock()
        self._thread = ThreadPoolExecutor(1, "catalog")
        self._next_look: asyncio.Task[None] | None = None
        self._looked_at = 0.0
        self.is_reachable = True

    def offer(self, tenant_id: int, name: str | None) -> LiveOffer:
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

    def offer_by_id(self, tenant_id: int, offer_id: int) -> LiveOffer | None:
        return self._by_key.get((tenant_id, offer_id))

    def load(self) -> None:
        """Takes in whatever has changed. Readers see the old or the new, never a mixture."""
        with self._loading, self._database.read() as connection:
            self.callers = tenants.callers(connection)
            versions = offers.versions(connection)
            if versions == self._versions:
                return
            by_key = {}
            for tenant_id, offer_id, revision, model_version in versions:
                live = self._by_key.get((tenant_id, offer_id))
                if not live or (live.stored.revision, live.model_version) != (revision, model_version):
                    live = self._reload(connection, OfferKey(tenant_id, offer_id), revision, live)
                if live:
                    by_key[tenant_id, offer_id] = live
            by_tenant: dict[int, dict[str, LiveOffer]] = {}
            for live in by_key.values():
                by_tenant.setdefault(live.tenant_id, {})[live.name] = live
            self._by_key, self._by_tenant, self._versions = by_key, by_tenant, versions

    async def refresh(self) -> None:
        """Returns once all that was committed before the call has been taken in. Callers share one look."""
        if self._next_look is None:
            self._next_look = asyncio.create_task(self._look())
        await asyncio.shield(self._next_look)

    async def follow(self) -> None:
        while True:
            await asyncio.sleep(POLL_SECONDS)
            with suppress(UnavailableError):
                await self.refresh()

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
    def _reload(connection: Connection, key: OfferKey, revision: int, old: LiveOffer | None) -> LiveOffer | None:
        stored = old.stored if old and old.stored.revision == revision else None
        row = None if stored else offers.by_key(connection, key)
        model = models.latest(connection, key)
        try:
            if not (stored := stored or (StoredOffer.of(row) if row else None)):
                return None
            design = stored.spec.design
            if model is None:
                return LiveOffer(stored, learners.untrained(design).policy, 0)
            return LiveOffer(stored, learners.restore(design, model.arrays).policy, model.version)
        except Exception:
            # One damaged offer must not stop the others from being served.
            log.exception("offer_not_loaded", **key._asdict())
            return old
