"""Requests, their addresses and their retries, without any I/O.

A call is a generator that yields a request to send or a number of seconds to wait, and is sent the response.
The sync and the async client only drive such generators, so each call is written once.
"""

import json
import logging
import random
import threading
import time
from collections import OrderedDict, deque
from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Decimal
from ipaddress import ip_address
from typing import Any, NamedTuple, Self, TypeVar
from urllib.parse import quote

import httpx

from bundlewise.client.exceptions import NotFoundError, UnavailableError, UnreachableError, from_problem, is_problem
from bundlewise.client.fallback_order import FallbackOrder
from bundlewise.client.known_rates import KnownRates
from bundlewise.client.models import ListPrices, Quote

T = TypeVar("T")
Json = dict[str, Any]
Reply = httpx.Response | Exception | None
Call = Generator[httpx.Request | float, Reply, T]

# Fits, voids and deletions may take a while, and no customer is waiting on them.
ADMIN_TIMEOUT = 600.0
LONGEST_WAIT = 2.0
log = logging.getLogger("bundlewise.client")


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def path_part(name: str) -> str:
    """Refuses a name that would lead to another route. Escaping is no help, since servers and proxies undo it."""
    if name in ("", ".", "..") or "/" in name:
        raise NotFoundError(404, "not_found", f"{name!r} cannot be looked up in an address. Check the name or id.")
    return quote(name, safe="")


def offer_path(offer: str, rest: str = "") -> str:
    return f"/offers/{path_part(offer)}{rest}"


def query(parameters: Mapping[str, object]) -> dict[str, str]:
    """Leaves out those that are not given."""
    return {name: _as_text(each) if isinstance(each, date) else str(each) for name, each in parameters.items() if each}


def for_the_log(message: Json) -> Json:
    """Enough to send it again by hand, without the customer."""
    kept = {name: each for name, each in message.items() if name != "customer"}
    return kept | {"order": for_the_log(kept["order"])} if isinstance(kept.get("order"), dict) else kept


class Pending(NamedTuple):
    message: Json
    since: float
    is_order: bool  # it is for `/orders`, and not for `/feedback`

    @property
    def name(self) -> str:
        return "order" if self.is_order else "feedback"


class Latest(OrderedDict[str, T]):
    def keep(self, key: str, value: T, *, most: int) -> None:
        self[key] = value
        if len(self) > most:
            self.popitem(last=False)


@dataclass
class Session:
    url: str
    key: str = field(repr=False)
    timeout: float
    retries: int
    fallback: Mapping[str, ListPrices]
    outbox: deque[Pending] = field(default_factory=deque)
    closed: threading.Event = field(default_factory=threading.Event)
    rates: dict[str, KnownRates] = field(default_factory=dict)  # by offer
    fallback_quotes: Latest[Quote] = field(default_factory=Latest)
    fallback_orders: Latest[FallbackOrder] = field(default_factory=Latest)  # by the id of their quote

    @property
    def only_offer(self) -> str | None:
        """The offer that a call means if it names none."""
        return next(iter(self.fallback)) if len(self.fallback) == 1 else None

    def after_fork(self) -> Self:
        """The child's outbox starts empty, since the parent delivers what was queued."""
        return replace(self, outbox=deque(), closed=threading.Event())

    def request(self, method: str, path: str, *, timeout: float | None = None, **arguments: Any) -> httpx.Request:
        headers = {"Authorization": f"Bearer {self.key}", **arguments.pop("headers", {})}
        if (body := arguments.pop("body", None)) is not None:
            arguments["content"] = _as_json(body)
            headers["Content-Type"] = "application/json"
        limits = httpx.Timeout(timeout or self.timeout, connect=self.timeout).as_dict()
        return httpx.Request(method, self.url + path, headers=headers, extensions={"timeout": limits}, **arguments)

    def send(self, request: httpx.Request, read: Callable[[Json], T], *, retries: int | None = None) -> Call[T]:
        """Sends with retries, and parses with `read`. Retries are safe since quotes carry their ids."""
        attempts_left, wait = self.retries if retries is None else retries, 0.05
        while True:
            reply = yield request
            try:
                return self.answer_in(reply, read)
            except UnavailableError:
                if not attempts_left:
                    raise
            asked = reply.headers.get("retry-after", "") if isinstance(reply, httpx.Response) else ""
            # With list prices to fall back on, a customer should not be kept waiting.
            least = float(asked) if asked.isdecimal() and not self.fallback else 0
            yield min(max(wait * random.uniform(0.5, 1.5), least), LONGEST_WAIT)
            attempts_left, wait = attempts_left - 1, 2 * wait

    def answer_in(self, reply: Reply, read: Callable[[Json], T]) -> T:
        if not isinstance(reply, httpx.Response):
            cause = str(reply) or type(reply).__name__
            raise UnreachableError(f"{self.url} did not answer ({cause}). Is the service running?") from reply
        try:
            content = reply.json() if reply.status_code != 204 else {}
        except (ValueError, RecursionError):
            content = None
        if not reply.is_success:
            error = from_problem(reply.status_code, content if isinstance(content, dict) else {})
            # An error from a proxy means that the request never arrived, so the fallback applies.
            if self.fallback and not is_problem(content) and not isinstance(error, UnavailableError):
                raise self._foreign(f"HTTP {reply.status_code}") from error
            raise error
        if not isinstance(content, dict):
            raise self._foreign("it is not a JSON object")
        try:
            return read(content)
        except ValueError as error:
            raise self._foreign(str(error).partition("\n")[0]) from error

    def post_later(self, message: Json, *, is_order: bool = False) -> None:
        """Queues a copy, so that what cannot be sent fails here and not in the background."""
        pending = Pending(json.loads(_as_json(message)), time.monotonic(), is_order)
        if self.closed.is_set():
            log.warning("The client is closed, so this %s was dropped: %s", pending.name, for_the_log(pending.message))
        else:
            self.outbox.append(pending)

    def _foreign(self, cause: str) -> UnreachableError:
        message = f"{self.url} did not answer as Bundlewise does ({cause}). Check the address and any proxy."
        if self.fallback:  # list prices would otherwise hide a wrong address for good
            log.warning("%s", message)
        return UnreachableError(message)


def time_limit(request: httpx.Request) -> float | None:
    """Returns the total seconds allowed for one attempt."""
    return request.extensions["timeout"]["read"]  # type: ignore[no-any-return]


def _as_json(body: object) -> str:
    return json.dumps(body, default=_as_text, separators=(",", ":"))


def _as_text(value: object) -> str:
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, Decimal):
        return f"{value:f}"
    raise TypeError(f"{type(value).__name__} cannot be sent as JSON. Use a number, a string or a boolean.")
