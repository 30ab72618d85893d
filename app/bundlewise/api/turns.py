"""Shares a serving process between tenants, and works through batches in slices, each in its turn.

A small quote or report is served at once. All other work waits for a turn, in queues that are first come, first
served. A tenant holds only a few places in the queues that all share, so tenants take turns however much one sends.
"""

import asyncio
import sys
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable, Hashable, Iterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager
from time import perf_counter
from typing import Any, TypeVar

import orjson
from pydantic import BaseModel

from bundlewise.api.problems import problem
from bundlewise.errors import BundlewiseError, UnavailableError
from bundlewise.quotes.quoting import Answer
from bundlewise.validation import parse

# A larger body is not a small call. From the second size on, it takes tens of megabytes once it is parsed.
SMALL_BODY, LARGE_BODY = 4096, 256 * 1024
# A slice of a batch costs about as much as this many plain quotes.
SLICE, SLICE_IN_A_CROWD = 250, 30
# A process is crowded for this long after it has served a second tenant, or a small call.
AFTER_ANOTHER_TENANT_SECONDS, AFTER_A_SMALL_CALL_SECONDS = 5.0, 0.1
# Between slices, the small calls that came during the last one go first.
PAUSE_SECONDS = 0.001
MOST_THREADS, PRICING_THREADS, MOST_WAITING = 8, 2, 200
# Each time that the event loop has done input or output, it waits this long for a computing thread to give way.
SWITCH_SECONDS = 0.0001

Model = TypeVar("Model", bound=BaseModel)
Result = Answer | BundlewiseError
# Each further so many bytes of an item, such as those of a page, cost about as much as a plain quote does.
BYTES_A_QUOTE = 200


class Turns:
    def __init__(self) -> None:
        self._queues: dict[Hashable, asyncio.Semaphore] = {}
        self._users = Counter[Hashable]()
        self._latest_tenant: int | None = None
        self._crowded_until = 0.0
        self._threads_at_work, self._usual_switch_seconds = 0, sys.getswitchinterval()

    def note_call(self, tenant_id: int, *, is_small: bool) -> None:
        if tenant_id != self._latest_tenant:
            if self._latest_tenant is not None:
                self._crowded_until = perf_counter() + AFTER_ANOTHER_TENANT_SECONDS
            self._latest_tenant = tenant_id
        elif is_small and (until := perf_counter() + AFTER_A_SMALL_CALL_SECONDS) > self._crowded_until:
            self._crowded_until = until

    @asynccontextmanager
    async def for_a_batch(self, tenant_id: int) -> AsyncIterator[None]:
        """It is taken before the body is read, so a request that waits holds next to no memory."""
        async with self._places({("batches", tenant_id): 6}):
            yield

    @asynccontextmanager
    async def for_a_body(self, tenant_id: int, size: int) -> AsyncIterator[None]:
        """From its parsing until its answer has been made."""
        async with self._places({("bodies", tenant_id): 1, "bodies": 2} if size > LARGE_BODY else {}):
            yield

    @asynccontextmanager
    async def for_a_slice(self, tenant_id: int) -> AsyncIterator[int]:
        """Yields the size of the slice. Large ones share more of each commit, so they are used while no one waits."""
        if perf_counter() > self._crowded_until:
            yield SLICE
            return
        async with self._places({("slices", tenant_id): 1, "slices": 2}):
            await asyncio.sleep(PAUSE_SECONDS)
            yield SLICE_IN_A_CROWD

    @asynccontextmanager
    async def for_a_thread(self, tenant_id: int, route: str) -> AsyncIterator[None]:
        """One route cannot take all of a tenant's places, so an offer can be paused during an import."""
        self.note_call(tenant_id, is_small=False)
        limits = {(route, tenant_id): 1, ("threads", tenant_id): 3, route: 3, "threads": MOST_THREADS}
        async with self._places(limits):
            with self._switching_quickly():
                yield

    @asynccontextmanager
    async def for_pricing(self, tenant_id: int) -> AsyncIterator[None]:
        """For prices that are found in a thread. They have threads of their own, since a storefront is waiting."""
        async with self._places({("pricing", tenant_id): 1, "pricing": PRICING_THREADS}):
            with self._switching_quickly():
                yield

    @contextmanager
    def _switching_quickly(self) -> Iterator[None]:
        self._threads_at_work += 1
        sys.setswitchinterval(SWITCH_SECONDS)
        try:
            yield
        finally:
            self._threads_at_work -= 1
            if not self._threads_at_work:
                sys.setswitchinterval(self._usual_switch_seconds)

    @asynccontextmanager
    async def _places(self, limits: dict[Any, int]) -> AsyncIterator[None]:
        """Takes a place in each queue, in order. The first queue is the tenant's own."""
        if limits and self._users[next(iter(limits))] >= MOST_WAITING:
            raise UnavailableError(
                f"This tenant has {MOST_WAITING} such requests waiting. Send fewer at once.", code="overloaded"
            )
        async with AsyncExitStack() as stack:
            for name, places in limits.items():
                self._users[name] += 1
                stack.callback(self._leave, name)
                await stack.enter_async_context(self._queues.setdefault(name, asyncio.Semaphore(places)))
            yield

    def _leave(self, name: Hashable) -> None:
        self._users[name] -= 1
        if not self._users[name]:
            del self._users[name], self._queues[name]


async def in_slices(
    turns: Turns,
    tenant_id: int,
    items: Sequence[object],
    work: Callable[[Sequence[object]], Awaitable[list[Result]]],
    *,
    least_cost: float = 1,
) -> Answer:
    """The items are as they were sent. If a later slice cannot be stored, its items and all after them fail alone."""
    results: list[Result] = []
    while (start := len(results)) < len(items):
        try:
            async with turns.for_a_slice(tenant_id) as size:
                results += await work(_within(size, items[start : start + int(size / least_cost) + 1], least_cost))
        except UnavailableError as error:
            if not start:
                raise
            results += [error.bare()] * (len(items) - start)
        if len(results) < len(items):
            await asyncio.sleep(0)  # work that stores nothing has not let anything else run
    return {"results": [{"error": problem(each)} if isinstance(each, BundlewiseError) else each for each in results]}


def parse_each(model: type[Model], items: Sequence[object]) -> list[Model | BundlewiseError]:
    requests: list[Model | BundlewiseError] = []
    for item in items:
        try:
            requests.append(parse(model, item))
        except BundlewiseError as error:
            requests.append(error.bare())
    return requests


def _within(budget: float, items: Sequence[object], least_cost: float) -> Sequence[object]:
    """The leading items that the budget pays for, and at least one."""
    for count, item in enumerate(items, start=1):
        budget -= least_cost + len(orjson.dumps(item)) // BYTES_A_QUOTE
        if budget <= 0:
            return items[:count]
    return items
