"""What one serving process holds for as long as it runs."""

import asyncio
import re
import time
from collections.abc import AsyncIterator, Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress

from bundlewise.accounts import digest
from bundlewise.api.bodies import Headers, JsonBodies
from bundlewise.api.metrics import Metrics
from bundlewise.api.turns import MOST_THREADS, PRICING_THREADS, Turns
from bundlewise.calendar import stock_table
from bundlewise.calendar.stock import StockRow
from bundlewise.calendar.stock_table import Found, Wanted
from bundlewise.db import clock
from bundlewise.db.batcher import Batcher
from bundlewise.db.database import Database, briefly
from bundlewise.db.failures import SupersededError
from bundlewise.db.tenant_table import Caller
from bundlewise.deciding.situation import Situation
from bundlewise.errors import (
    BundlewiseError,
    InvalidError,
    NotFoundError,
    RateLimitedError,
    UnauthorizedError,
    UnavailableError,
)
from bundlewise.learning.watching import Refusals, add_refusals
from bundlewise.models.catalog import POLL_SECONDS, Catalog, Served
from bundlewise.names import OfferKey
from bundlewise.orders.bookings import find_bookings
from bundlewise.orders.recording import Message, record
from bundlewise.quotes.later import Booking
from bundlewise.quotes.quoting import Answer, NewQuote, is_news, new_quotes, note_news, store_quotes
from bundlewise.quotes.schemas import QuoteRequest
from bundlewise.rates.holds import Basis, Holds
from bundlewise.settings import Settings

STORE_EVERY_SECONDS = 1.0
# The rest of a message may quote a customer's data, so only the field is kept.
_FIELD = re.compile(r"[\w.-]{1,100}(?=: )|")


class Allowances:
    """A token bucket for each tenant, which holds one second's worth."""

    def __init__(self, unit: str, remedy: str) -> None:
        self._unit, self._remedy = unit, remedy
        self._buckets: dict[int, tuple[float, float]] = {}

    def spend(self, tenant_id: int, rate: float, count: int = 1) -> None:
        """A batch may overdraw the bucket, or else one that is larger than the rate would never pass."""
        now, full = time.monotonic(), max(rate, 1.0)
        allowance, then = self._buckets.get(tenant_id, (full, now))
        allowance = min(allowance + (now - then) * rate, full)
        if allowance < 1:
            raise RateLimitedError(f"This tenant is limited to {rate:g} {self._unit} a second. {self._remedy}")
        self._buckets[tenant_id] = (allowance - count, now)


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
                add_refusals(connection, offer, new)


class Services:
    quotes: Batcher[Situation, NewQuote, Answer]
    feedback: Batcher[Message, Message, Answer]
    calendar: Batcher[Wanted, Wanted, Found]

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.database = Database(settings.database_url)
        self.catalog = Catalog(self.database)
        self.holds = Holds(self.database)
        self.metrics = Metrics(self.database)
        self.bodies = JsonBodies()
        self.turns = Turns()
        self.refusals = RefusalCounter(self.database, self.catalog)
        self.is_superseded = False  # by a newer version, which has migrated the database
        self._requests_allowed = Allowances("requests", "Slow down, or use batches.")
        self._quotes_allowed = Allowances("quotes", "Slow down, or ask the operator for a higher limit.")

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        # There is a thread for each turn, and one for storing refusals.
        asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(MOST_THREADS + PRICING_THREADS + 1, "turn"))
        # A process that replaces a dead one may start while the database is away. It then answers 503 like the rest.
        with suppress(UnavailableError):
            await asyncio.to_thread(self.catalog.load)
        self.quotes = Batcher(self.database, lambda some: new_quotes(some, self.database.now()), store_quotes)
        self.feedback = Batcher(self.database, list, lambda writer, some: record(writer, some, self.database.now()))
        self.calendar = Batcher(self.database, list, stock_table.look_up)
        upkeep = [asyncio.create_task(each) for each in (self._follow_the_database(), self.refusals.keep_storing())]
        try:
            yield
        finally:
            for task in upkeep:
                task.cancel()
            for part in (self.quotes, self.feedback, self.calendar, self.catalog, self.database):
                part.close()

    async def _follow_the_database(self) -> None:
        while True:
            await asyncio.sleep(POLL_SECONDS)
            try:
                await self.catalog.refresh()
            except UnavailableError as error:
                self.is_superseded |= isinstance(error, SupersededError)
            else:
                self.is_superseded = False

    async def check_ready(self) -> None:
        await asyncio.gather(self.catalog.refresh(), self.quotes.check_writable(), self.feedback.check_writable())

    async def authenticate(self, headers: Headers) -> Caller:
        scheme, _, key = headers.get(b"authorization", b"").partition(b" ")
        if scheme.lower() != b"bearer":
            raise UnauthorizedError("Authorization: send the header `Authorization: Bearer KEY`.")
        hashed = digest(key.strip())
        if not (caller := self.catalog.callers.get(hashed)):
            await self.catalog.refresh()  # the key may be newer than the last look
            if not (caller := self.catalog.callers.get(hashed)):
                raise UnauthorizedError("Authorization: the key is unknown or revoked. Use a current one.")
        if rate := caller.request_limit or self.settings.rate_limit:
            self._requests_allowed.spend(caller.tenant_id, rate)
        if self.settings.test_clock:  # a move at another process holds here at once
            await briefly(clock.follow, self.database)
        return caller

    def spend_quotes(self, caller: Caller, count: int) -> None:
        if rate := caller.quote_limit or self.settings.quote_limit:
            self._quotes_allowed.spend(caller.tenant_id, rate, count)

    async def live_offer(self, tenant_id: int, name: str | None) -> Served:
        try:
            return self.catalog.offer(tenant_id, name)
        except NotFoundError:
            await self.catalog.refresh()  # another process may have just created it
            return self.catalog.offer(tenant_id, name)

    async def basis(self, tenant_id: int, name: str | None, time: int, *, revision: int = 0) -> Basis:
        """What a request is priced from at this time. `revision` is one that the offer is known to have reached."""
        offer, model = await self.live_offer(tenant_id, name)
        if offer.revision < revision:
            await self.catalog.refresh()
            offer, model = self.catalog.offer(tenant_id, name)
        return await self.holds.basis(offer, time) if offer.definition.price_hold else Basis(offer, model)

    async def basis_with_stock(
        self, tenant_id: int, name: str | None, time: int, stock_ids: Collection[str]
    ) -> tuple[Basis, dict[str, StockRow]]:
        """The same with some rows of the calendar. They are read anew each time, so every replica counts alike."""
        if not stock_ids:
            return await self.basis(tenant_id, name, time), {}
        offer, _ = await self.live_offer(tenant_id, name)
        (found,) = await self.calendar.submit([(offer.key, stock_ids)])
        if isinstance(found, BundlewiseError):
            raise found
        return await self.basis(tenant_id, name, time, revision=found.revision), found.rows

    async def bookings(self, tenant_id: int, requests: Sequence[QuoteRequest]) -> dict[str, Booking | BundlewiseError]:
        """Those that the requests come after. A request that names no offer gets that of its booking."""
        if not (ids := {each.after for each in requests if each.after}):
            return {}
        found = await briefly(find_bookings, self.database, tenant_id, ids)
        for request in requests:
            if not request.offer and isinstance(booking := found.get(request.after or ""), Booking):
                offer = self.catalog.offer_by_id(tenant_id, booking.quote.offer_id)
                request.offer = offer.name if offer else None
        return found

    async def booking(self, tenant_id: int, request: QuoteRequest) -> Booking | None:
        found = (await self.bookings(tenant_id, [request])).get(request.after or "")
        if isinstance(found, BundlewiseError):
            raise found
        return found

    async def note_news(self, situation: Situation) -> None:
        """The quote has been stored, so a failure here is left for the next one to make up."""
        with suppress(UnavailableError):
            if (live := self.catalog.offer_by_id(*situation.offer.key)) and is_news(situation, live):
                await briefly(note_news, self.database, situation)
                await self.catalog.refresh()
