"""The two clients. They differ only in how they send a request and how they wait."""

import asyncio
import os
import threading
from collections.abc import Callable, Coroutine, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import wraps
from time import sleep
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

import httpx

from bundlewise.client import admin, outbox, selling
from bundlewise.client.exceptions import BundlewiseError
from bundlewise.client.models import ListPrices
from bundlewise.client.session import ADMIN_TIMEOUT, Call, Json, Reply, Session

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
            return Session(url, key, timeout, max(retries, 0), dict(fallback or {}))
    raise BundlewiseError(f"{url!r} is not an address. Write it like {DEFAULT_URL}.")


def _blocking(call: Callable[Concatenate[Session, P], Call[T]]) -> Callable[Concatenate["Client", P], T]:
    @wraps(call)
    def method(client: "Client", /, *args: P.args, **kwargs: P.kwargs) -> T:
        try:
            return client._drive(call(client._session, *args, **kwargs))
        finally:
            client._tend_outbox()

    return method


def _awaitable(
    call: Callable[Concatenate[Session, P], Call[T]],
) -> Callable[Concatenate["AsyncClient", P], Coroutine[Any, Any, T]]:
    @wraps(call)
    async def method(client: "AsyncClient", /, *args: P.args, **kwargs: P.kwargs) -> T:
        try:
            return await client._drive(call(client._session, *args, **kwargs))
        finally:
            client._tend_outbox()

    return method


class Client:
    """A client that threads may share. `url` and `key` default to BUNDLEWISE_URL and BUNDLEWISE_KEY.

    `timeout` is in seconds for each attempt. With `fallback`, an offer's quotes come from its list prices while
    the service is down, and feedback waits in memory until it is back.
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
        self._session = _session(url, key, timeout, retries, fallback)
        self._http = httpx.Client(transport=transport)
        self._delivering = threading.Lock()

    quote = _blocking(selling.quote)
    quote_batch = _blocking(selling.quote_batch)
    feedback = _blocking(selling.feedback)
    feedback_batch = _blocking(selling.feedback_batch)
    void = _blocking(selling.void)
    get_quote = _blocking(selling.get_quote)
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
    delete_import = _blocking(admin.delete_import)

    def import_history(self, offer: str, content: bytes | Iterable[bytes], **options: str) -> Json:
        """Sends a history file, once. The options are `encoding`, `decimal` and `date_order`."""
        arguments: Json = {"content": content, "params": options, "headers": {"Content-Type": "text/csv"}}
        request = self._session.request("POST", admin.offer_path(offer, "/history"), timeout=3600, **arguments)
        return dict(self._drive(self._session.send(request, retries=0)))

    def export_history(self, offer: str) -> Iterator[bytes]:
        """The offer's history file, piece by piece."""
        request = self._session.request("GET", admin.offer_path(offer, "/history"), timeout=ADMIN_TIMEOUT)
        try:
            response = self._http.send(request, stream=True)
            try:
                if not response.is_success:
                    response.read()
                    self._session.content_of(response)
                yield from response.iter_bytes()
            finally:
                response.close()
        except httpx.RequestError as error:
            self._session.content_of(error)

    def close(self) -> None:
        """Makes a last attempt at the outbox, and logs a warning for each message that is left."""
        if not self._session.closed.is_set():
            self._session.closed.set()
            with self._delivering:
                self._drive(outbox.last_attempt(self._session))
                self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _drive(self, call: Call[T], wait: Callable[[float], object] = sleep) -> T:
        reply: Reply = None
        while True:
            try:
                step = call.send(reply)
            except StopIteration as done:
                return done.value  # type: ignore[no-any-return]
            if not isinstance(step, httpx.Request):
                wait(step)
                continue
            try:
                reply = self._http.send(step)
            except httpx.RequestError as error:
                reply = error

    def _tend_outbox(self) -> None:
        def deliver() -> None:
            try:
                self._drive(outbox.deliver(self._session), wait=self._session.closed.wait)
            finally:
                self._delivering.release()
            self._tend_outbox()  # a message may have come just as the outbox was found empty

        if self._session.outbox and not self._session.closed.is_set() and self._delivering.acquire(blocking=False):
            threading.Thread(target=deliver, name="bundlewise-outbox", daemon=True).start()


class AsyncClient:
    """`Client` for asyncio, without the history files."""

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
        self._session = _session(url, key, timeout, retries, fallback)
        self._http = httpx.AsyncClient(transport=transport)
        self._delivery: asyncio.Task[None] | None = None

    quote = _awaitable(selling.quote)
    quote_batch = _awaitable(selling.quote_batch)
    feedback = _awaitable(selling.feedback)
    feedback_batch = _awaitable(selling.feedback_batch)
    void = _awaitable(selling.void)
    get_quote = _awaitable(selling.get_quote)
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
    delete_import = _awaitable(admin.delete_import)

    async def close(self) -> None:
        """Makes a last attempt at the outbox, and logs a warning for each message that is left."""
        if not self._session.closed.is_set():
            self._session.closed.set()
            if self._delivery:
                self._delivery.cancel()
                await asyncio.wait([self._delivery])
            await self._drive(outbox.last_attempt(self._session))
            await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _drive(self, call: Call[T]) -> T:
        reply: Reply = None
        try:
            while True:
                step = call.send(reply)
                if not isinstance(step, httpx.Request):
                    await asyncio.sleep(step)
                    continue
                try:
                    reply = await self._http.send(step)
                except httpx.RequestError as error:
                    reply = error
        except StopIteration as done:
            return done.value  # type: ignore[no-any-return]
        finally:
            call.close()  # if this task is cancelled, the outbox takes its messages back

    def _tend_outbox(self) -> None:
        if self._session.outbox and (self._delivery is None or self._delivery.done()):
            self._delivery = asyncio.create_task(self._drive(outbox.deliver(self._session)))
