"""Counts the quotes that are refused as invalid, and passes the counts on to the worker, which raises the alert."""

import asyncio
import re
from contextlib import suppress

from bundlewise.domain.offer import OfferKey
from bundlewise.errors import InvalidError, NotFoundError, UnavailableError
from bundlewise.offers.catalog import Catalog
from bundlewise.store import refusals
from bundlewise.store.engine.database import Database
from bundlewise.store.refusals import Refusals
from bundlewise.store.tenants import Caller

STORE_EVERY_SECONDS = 1.0
# The rest of a message may quote a customer's data, so only the field is kept.
_FIELD = re.compile(r"[\w.-]{1,100}(?=: )|")


class RefusalCounter:
    def __init__(self, database: Database, catalog: Catalog) -> None:
        self._database, self._catalog = database, catalog
        self._unstored: dict[OfferKey, Refusals] = {}

    def note(self, caller: Caller, request: object, error: InvalidError) -> None:
        """The request is as it was sent. One whose offer cannot be told is not counted, and nor is a viewer's."""
        name = request.get("offer") if isinstance(request, dict) else None
        if caller.role != "viewer" and isinstance(name, str | None):
            with suppress(NotFoundError, InvalidError):
                key = self._catalog.offer(caller.tenant_id, name)[0].key
                earlier = self._unstored[key].number if key in self._unstored else 0
                self._unstored[key] = Refusals(earlier + 1, self._database.now(), _FIELD.findall(error.detail)[0])

    async def store(self) -> None:
        """Counts that cannot be stored are dropped, since a storefront that keeps failing soon makes more."""
        counts, self._unstored = self._unstored, {}
        if counts:
            with suppress(UnavailableError):
                await asyncio.to_thread(self._write, counts)

    async def keep_storing(self) -> None:
        while True:
            await asyncio.sleep(STORE_EVERY_SECONDS)
            await self.store()

    def _write(self, counts: dict[OfferKey, Refusals]) -> None:
        for offer, new in counts.items():
            with self._database.write() as connection:
                refusals.add(connection, offer, new)
