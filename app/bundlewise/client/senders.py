"""Performs the client's I/O: connections, time-outs and background retries."""

import asyncio
import os
import threading
import time
from collections import deque
from collections.abc import Awaitable, Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import suppress
from contextvars import copy_context
from functools import partial
from typing import Any, Self, cast

import httpx

from bundlewise.client import outbox
from bundlewise.client.session import Call, Reply, Session, T, is_loopback, time_limit

MOST_THREADS = 100  # httpx opens no more connections than this
IDLE_SECONDS = 10.0

_OUT_OF_TIME = "the time-out passed"


class DaemonThreads:
    """Unlike a `ThreadPoolExecutor`, these neither hold up the program's exit nor refuse work during it."""

    def __init__(self) -> None:
        self._jobs: deque[tuple[Future[Any], Callable[[], Any]]] = deque()
        self._changed = threading.Condition()
        self._threads = self._idle = 0

    def submit(self, work: Callable[[], T]) -> Future[T]:
        future: Future[T] = Future()
        job = (future, partial(copy_context().run, work))  # the context carries the caller's tracing
        with self._changed:
            while self._jobs and self._jobs[0][0].cancelled():
                self._jobs.popleft()
            if self._idle > len(self._jobs) or self._add_thread() or self._threads:
                self._jobs.append(job)
                self._changed.notify()
                return future
        _run(*job)  # no thread could start, so the caller runs it
        return future

    def _add_thread(self) -> bool:
        if self._threads < MOST_THREADS and start_daemon(self._serve, "bundlewise-sender"):
            self._threads += 1
            return True
        return False

    def _serve(self) -> None:
        while True:
            with self._changed:
                self._idle += 1
                has_work = self._changed.wait_for(lambda: self._jobs, IDLE_SECONDS)
                self._idle -= 1
                if not has_work:
                    self._threads -= 1
                    return
                job = self._jobs.popleft()
            _run(*job)


def start_daemon(work: Callable[[], None], name: str) -> bool:
    """Returns False if the process is at its thread limit, or is exiting."""
    try:
        threading.Thread(target=work, name=name, daemon=True).start()
    except RuntimeError:
        return False
    return True


def _run(future: Future[T], work: Callable[[], T]) -> None:
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)


def drive(call: Call[T], send: Callable[[httpx.Request], Reply], pause: Callable[[float], object] = time.sleep) -> T:
    reply: Reply = None
    while True:
        try:
            step = call.send(reply)
        except StopIteration as done:
            return cast(T, done.value)
        if isinstance(step, httpx.Request):
            reply = send(step)
        else:
            pause(step)


async def drive_async(call: Call[T], send: Callable[[httpx.Request], Awaitable[Reply]]) -> T:
    reply: Reply = None
    try:
        while True:
            step = call.send(reply)
            if isinstance(step, httpx.Request):
                reply = await send(step)
            else:
                await asyncio.sleep(step)
    except StopIteration as done:
        return cast(T, done.value)
    finally:
        call.close()  # if this task is cancelled, the outbox takes its messages back


class ThreadSender:
    """Sends from threads of its own, while the caller waits no longer than the time-out.

    httpx's time-outs hold for each read, and not at all for a DNS look-up. Nothing here belongs to an event loop,
    so it serves any number of them, and a slow look-up takes none of their threads.
    """

    def __init__(self, session: Session, transport: httpx.BaseTransport | None = None) -> None:
        self.session, self.pid = session, os.getpid()
        self._transport = transport
        # Given a transport, httpx ignores `http_proxy`. A proxy would see the key, and has a loopback of its own.
        if transport is None and is_loopback(httpx.URL(session.url).host):
            transport = httpx.HTTPTransport()
        self._http = httpx.Client(transport=transport)
        self._threads, self._delivering = DaemonThreads(), threading.Lock()
        self._has_sent = False

    def after_fork(self) -> Self:
        sender = type(self)(self.session.after_fork(), self._transport)
        if self._transport and self._has_sent:
            # A transport cannot be copied. Closing it drops this process's share of the parent's connections.
            wait([sender._threads.submit(self._transport.close)], self.session.timeout)
        return sender

    def send(self, request: httpx.Request) -> Reply:
        attempt = self._start(request)
        try:
            return attempt.result(time_limit(request))
        except TimeoutError:
            return TimeoutError(_OUT_OF_TIME)
        finally:
            attempt.cancel()

    async def send_async(self, request: httpx.Request) -> Reply:
        try:
            async with asyncio.timeout(time_limit(request)):
                return await asyncio.wrap_future(self._start(request))
        except TimeoutError:
            return TimeoutError(_OUT_OF_TIME)

    def send_file(self, request: httpx.Request, *, stream: bool = False) -> httpx.Response:
        """Sends on the caller's thread, and times out only if the transfer stalls."""
        self._has_sent = True
        return self._http.send(request, stream=stream)

    def tend_outbox(self) -> None:
        is_due = self.session.outbox and not self.session.closed.is_set()
        if is_due and self._delivering.acquire(blocking=False) and not start_daemon(self._deliver, "bundlewise-outbox"):
            self._delivering.release()

    def close(self) -> None:
        if not self.session.closed.is_set():
            self.session.closed.set()
            with self._delivering:
                drive(outbox.last_attempt(self.session), self.send)
                self._http.close()

    async def close_async(self) -> None:
        await asyncio.wrap_future(DaemonThreads().submit(self.close))

    def _start(self, request: httpx.Request) -> Future[Reply]:
        self._has_sent, limit = True, time_limit(request)
        deadline = float("inf") if limit is None else time.monotonic() + limit
        return self._threads.submit(lambda: self._exchange(request, deadline))

    def _exchange(self, request: httpx.Request, deadline: float) -> Reply:
        try:
            response = self._http.send(request, stream=True)
            try:
                response.stream = _UntilDeadline(cast(httpx.SyncByteStream, response.stream), deadline)
                response.read()
            finally:
                response.close()
        except Exception as error:  # httpx lets some errors of sockets, TLS and transports through as they are
            return error
        return response

    def _deliver(self) -> None:
        try:
            drive(outbox.deliver(self.session), self.send, pause=self.session.closed.wait)
        finally:
            self._delivering.release()
        self.tend_outbox()  # a message may have come just as the outbox was found empty


class _UntilDeadline(httpx.SyncByteStream):
    """Frees the thread and the connection from a body that never ends."""

    def __init__(self, stream: httpx.SyncByteStream, deadline: float) -> None:
        self._stream, self._deadline = stream, deadline

    def __iter__(self) -> Iterator[bytes]:
        for piece in self._stream:
            if time.monotonic() > self._deadline:
                raise TimeoutError(_OUT_OF_TIME)
            yield piece

    def close(self) -> None:
        self._stream.close()


class LoopSender:
    """Sends through the caller's own async transport, which can run only on the caller's event loop."""

    def __init__(self, session: Session, transport: httpx.AsyncBaseTransport) -> None:
        self.session, self.pid = session, os.getpid()
        self._http, self._transport = httpx.AsyncClient(transport=transport), transport
        self._delivery: asyncio.Task[None] | None = None
        self._last_loop: asyncio.AbstractEventLoop | None = None
        self._has_parents_connections = False

    def after_fork(self) -> Self:
        sender = type(self)(self.session.after_fork(), self._transport)
        sender._has_parents_connections = self._last_loop is not None
        return sender

    async def send_async(self, request: httpx.Request) -> Reply:
        try:
            async with asyncio.timeout(time_limit(request)):
                await self._drop_unusable_connections()
                return await self._http.send(request)
        except TimeoutError:
            return TimeoutError(_OUT_OF_TIME)
        except Exception as error:
            return error

    def tend_outbox(self) -> None:
        if self.session.outbox and not self.session.closed.is_set() and not self._is_delivering():
            self._delivery = asyncio.create_task(drive_async(outbox.deliver(self.session), self.send_async))

    async def close_async(self) -> None:
        if not self.session.closed.is_set():
            self.session.closed.set()
            if self._delivery and self._delivery.get_loop() is asyncio.get_running_loop():
                self._delivery.cancel()
                await asyncio.wait([self._delivery])
            await drive_async(outbox.last_attempt(self.session), self.send_async)
            await self._drop_unusable_connections()
            await self._http.aclose()

    def _is_delivering(self) -> bool:
        return self._delivery is not None and not self._delivery.done() and self._delivery.get_loop().is_running()

    async def _drop_unusable_connections(self) -> None:
        """Closes connections opened by another process, or on a finished event loop."""
        unusable = self._has_parents_connections or (self._last_loop and not self._last_loop.is_running())
        self._last_loop, self._has_parents_connections = asyncio.get_running_loop(), False
        if unusable:
            with suppress(RuntimeError):  # a closed loop objects, but the transport has let go of them by then
                await self._transport.aclose()
