"""The sync and async clients."""

import os
from collections.abc import Callable, Coroutine, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import wraps
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

import httpx

from bundlewise.client import admin, selling
from bundlewise.client.exceptions import BundlewiseError
from bundlewise.client.fallback import checked
from bundlewise.client.models import ListPrices
from bundlewise.client.senders import LoopSender, ThreadSender, drive, drive_async
from bundlewise.client.session import ADMIN_TIMEOUT, Call, Json, Reply, Session, offer_path

P = ParamSpec("P")
T = TypeVar("T")
DEFAULT_URL = "http://127.0.0.1:8000"


def _session(
    url: str | None, key: str | None, timeout: float, retries: int, fallback: Mapping[str, ListPrices] | None
) -> Session:
    url = (url or os.environ.get("BUNDLEWISE_URL") or DEFAULT_URL).rstrip("/")
    key = (key or os.environ.get("BUNDLEWISE_KEY") or "").strip()
    if not (key and key.isascii() and key.isprintable()):
        raise BundlewiseError("There is no usable key. Pass one, or set BUNDLEWISE_KEY.")
    with suppress(httpx.InvalidURL):
        if httpx.URL(url).scheme in ("http", "https"):
            return Session(url, key, timeout, max(retries, 0), checked(fallback or {}))
    raise BundlewiseError(f"{url!r} is not an address. Write it like {DEFAULT_URL}.")


def _blocking(call: Callable[Concatenate[Session, P], Call[T]]) -> Callable[Concatenate["Client", P], T]:
    @wraps(call)
    def method(client: "Client", /, *args: P.args, **kwargs: P.kwargs) -> T:
        sender = client._own_sender()
        try:
            return drive(call(sender.session, *args, **kwargs), sender.send)
        finally:
            sender.tend_outbox()

    return method


def _awaitable(
    call: Callable[Concatenate[Session, P], Call[T]],
) -> Callable[Concatenate["AsyncClient", P], Coroutine[Any, Any, T]]:
    @wraps(call)
    async def method(client: "AsyncClient", /, *args: P.args, **kwargs: P.kwargs) -> T:
        sender = client._own_sender()
        try:
            return await drive_async(call(sender.session, *args, **kwargs), sender.send_async)
        finally:
            sender.tend_outbox()

    return method


class Client:
    """A client that threads and forks may share. `url` and `key` default to BUNDLEWISE_URL and BUNDLEWISE_KEY.

    `timeout` is in seconds for each attempt as a whole. With `fallback`, an offer's quotes come from its list prices
    or its last rates while the service is down, and feedback and orders wait in memory until it is back.
    """

    def __init__(
        self,
        url: str | None = None,
        key: str | None = None,
        *,
        timeout: float = 2.0,
        retries: int = 2,
        fallback: Mapping[str, ListPrices] | None = None,
        transport: httpx.BaseTransport | None = None,
    ) -> None:
        self._sender = ThreadSender(_session(url, key, timeout, retries, fallback), transport)

    quote = _blocking(selling.quote)
    quote_batch = _blocking(selling.quote_batch)
    prices = _blocking(selling.prices)
    rates = _blocking(selling.rates)
    order = _blocking(selling.order)
    orders = _blocking(selling.orders)
    get_order = _blocking(selling.get_order)
    feedback = _blocking(selling.feedback)
    feedback_batch = _blocking(selling.feedback_batch)
    refund = _blocking(selling.refund)
    cancel = _blocking(selling.cancel)
    void = _blocking(selling.void)
    get_quote = _blocking(selling.get_quote)
    explain = _blocking(selling.explain)
    list_offers = _blocking(admin.list_offers)
    put_offer = _blocking(admin.put_offer)
    get_offer = _blocking(admin.get_offer)
    patch_offer = _blocking(admin.patch_offer)
    delete_offer = _blocking(admin.delete_offer)
    preview = _blocking(admin.preview)
    status = _blocking(admin.status)
    refit = _blocking(admin.refit)
    void_span = _blocking(admin.void_span)
    report = _blocking(admin.report)
    changes = _blocking(admin.changes)
    search_quotes = _blocking(admin.search_quotes)
    search_orders = _blocking(admin.search_orders)
    trust_import = _blocking(admin.trust_import)
    delete_import = _blocking(admin.delete_import)
    stock = _blocking(admin.stock)
    patch_stock = _blocking(admin.patch_stock)
    import_calendar = _blocking(admin.import_calendar)
    booking_curve = _blocking(admin.booking_curve)
    erase_customer = _blocking(admin.erase_customer)
    put_webhook = _blocking(admin.put_webhook)
    list_webhooks = _blocking(admin.list_webhooks)
    get_webhook = _blocking(admin.get_webhook)
    test_webhook = _blocking(admin.test_webhook)
    replace_webhook_secret = _blocking(admin.replace_webhook_secret)
    delete_webhook = _blocking(admin.delete_webhook)
    clock = _blocking(admin.clock)
    move_clock = _blocking(admin.move_clock)

    def import_history(self, offer: str, content: bytes | Iterable[bytes], **options: admin.ImportOption) -> Json:
        """Sends a CSV or .xlsx file, once. The options are the route's, such as `dry_run`, `sheet` and `columns`."""
        sender = self._own_sender()
        request = admin.file_request(sender.session, offer, content, options)
        reply: Reply
        try:
            reply = sender.send_file(request)
        except httpx.RequestError as error:
            reply = error
        return sender.session.answer_in(reply, dict)

    def export_history(self, offer: str) -> Iterator[bytes]:
        """Streams the offer's history file."""
        return self._download(offer_path(offer, "/history"))

    def export_calendar(self, offer: str) -> Iterator[bytes]:
        """Streams the open rows of the calendar, as a CSV file that `import_calendar` takes."""
        return self._download(offer_path(offer, "/calendar"))

    def _download(self, path: str) -> Iterator[bytes]:
        sender = self._own_sender()
        request = sender.session.request("GET", path, timeout=ADMIN_TIMEOUT)
        try:
            response = sender.send_file(request, stream=True)
            try:
                if not response.is_success:
                    response.read()
                    sender.session.answer_in(response, dict)
                yield from response.iter_bytes()
            finally:
                response.close()
        except httpx.RequestError as error:
            sender.session.answer_in(error, dict)

    def close(self) -> None:
        """Tries once more to send queued messages, and logs a warning for each one left."""
        self._own_sender().close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _own_sender(self) -> ThreadSender:
        if self._sender.pid != os.getpid():
            self._sender = self._sender.after_fork()
        return self._sender


class AsyncClient:
    """`Client` for asyncio, without the exports."""

    def __init__(
        self,
        url: str | None = None,
        key: str | None = None,
        *,
        timeout: float = 2.0,
        retries: int = 2,
        fallback: Mapping[str, ListPrices] | None = None,
        transport: httpx.AsyncBaseTransport | None = None,
    ) -> None:
        session = _session(url, key, timeout, retries, fallback)
        self._sender = LoopSender(session, transport) if transport else ThreadSender(session)

    quote = _awaitable(selling.quote)
    quote_batch = _awaitable(selling.quote_batch)
    prices = _awaitable(selling.prices)
    rates = _awaitable(selling.rates)
    order = _awaitable(selling.order)
    orders = _awaitable(selling.orders)
    get_order = _awaitable(selling.get_order)
    feedback = _awaitable(selling.feedback)
    feedback_batch = _awaitable(selling.feedback_batch)
    refund = _awaitable(selling.refund)
    cancel = _awaitable(selling.cancel)
    void = _awaitable(selling.void)
    get_quote = _awaitable(selling.get_quote)
    explain = _awaitable(selling.explain)
    list_offers = _awaitable(admin.list_offers)
    put_offer = _awaitable(admin.put_offer)
    get_offer = _awaitable(admin.get_offer)
    patch_offer = _awaitable(admin.patch_offer)
    delete_offer = _awaitable(admin.delete_offer)
    preview = _awaitable(admin.preview)
    status = _awaitable(admin.status)
    refit = _awaitable(admin.refit)
    void_span = _awaitable(admin.void_span)
    report = _awaitable(admin.report)
    changes = _awaitable(admin.changes)
    search_quotes = _awaitable(admin.search_quotes)
    import_history = _awaitable(admin.import_history)
    search_orders = _awaitable(admin.search_orders)
    trust_import = _awaitable(admin.trust_import)
    delete_import = _awaitable(admin.delete_import)
    stock = _awaitable(admin.stock)
    patch_stock = _awaitable(admin.patch_stock)
    import_calendar = _awaitable(admin.import_calendar)
    booking_curve = _awaitable(admin.booking_curve)
    erase_customer = _awaitable(admin.erase_customer)
    put_webhook = _awaitable(admin.put_webhook)
    list_webhooks = _awaitable(admin.list_webhooks)
    get_webhook = _awaitable(admin.get_webhook)
    test_webhook = _awaitable(admin.test_webhook)
    replace_webhook_secret = _awaitable(admin.replace_webhook_secret)
    delete_webhook = _awaitable(admin.delete_webhook)
    clock = _awaitable(admin.clock)
    move_clock = _awaitable(admin.move_clock)

    async def close(self) -> None:
        """Tries once more to send queued messages, and logs a warning for each one left."""
        await self._own_sender().close_async()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    def _own_sender(self) -> LoopSender | ThreadSender:
        if self._sender.pid != os.getpid():
            self._sender = self._sender.after_fork()
        return self._sender
