"""The outermost layer: request ids, shedding of overload, logs, metrics, and the lean path around FastAPI."""

import asyncio
import itertools
import re
import secrets
from contextlib import AsyncExitStack, nullcontext
from time import perf_counter

import orjson
from fastapi import FastAPI
from starlette.types import Message, Receive, Scope, Send

from bundlewise.api.bodies import IDLE_SECONDS, Headers
from bundlewise.api.problems import internal_error, problem_response
from bundlewise.api.routes.selling import BATCH_ROUTES, LEAN_ROUTES
from bundlewise.api.routing import authorize
from bundlewise.api.services import Services
from bundlewise.api.turns import SMALL_BODY
from bundlewise.db.failures import SupersededError
from bundlewise.db.tenant_table import Caller
from bundlewise.errors import BundlewiseError, InvalidError, UnavailableError, UnreadableError
from bundlewise.logs import log
from bundlewise.validation import parse

_REQUEST_ID = re.compile(rb"[\w.:-]{1,64}")
_JSON = (b"content-type", b"application/json")
_OF_MONITORS = frozenset(("/health/live", "/health/ready", "/metrics"))
# These successes and refusals are too many to be worth a line each, so they are logged at the debug level.
_ROUTINE_ROUTES = _OF_MONITORS | LEAN_ROUTES.keys()
_ROUTINE_ERRORS = ("overloaded", "rate_limited")


def overloaded() -> UnavailableError:
    return UnavailableError("The service has too many requests. Try again shortly.", code="overloaded")


class Gateway:
    def __init__(self, api: FastAPI, services: Services) -> None:
        self.api, self._services = api, services
        self._in_flight, self.most_in_flight = 0, services.settings.max_requests
        self._logs_routine = services.settings.log_level == "debug"
        self._id_prefix, self._count = secrets.token_hex(6).encode(), itertools.count(1)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self.api(scope, receive, send)
            return
        started, path, headers = perf_counter(), scope["path"], dict(scope["headers"])
        request_id = self.request_id(headers)
        id_header, status = (b"x-request-id", request_id), 0

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status, message["headers"] = message["status"], [*message["headers"], id_header]
                if status == 415:
                    message["headers"].append((b"accept-encoding", b"gzip"))
            try:
                async with asyncio.timeout(IDLE_SECONDS):
                    await send(message)
            except TimeoutError:  # the caller would otherwise keep their turn
                raise UnreadableError(f"The answer was left unread for {IDLE_SECONDS} seconds.") from None

        lean = path in LEAN_ROUTES and scope["method"] == "POST"
        self._in_flight += 1
        try:
            if self._in_flight > self.most_in_flight and path not in _OF_MONITORS:
                raise overloaded()
            # Such a process no longer hears of pauses and revoked keys.
            if self._services.is_superseded and path not in _OF_MONITORS:
                raise SupersededError(self._services.database.address)
            if lean:
                body, status = await self._serve_storefront(scope, receive, headers), 200
                response_headers = [_JSON, (b"content-length", b"%d" % len(body)), id_header]
                await send({"type": "http.response.start", "status": status, "headers": response_headers})
                await send({"type": "http.response.body", "body": body})
            else:
                async with AsyncExitStack() as scope["turns"]:  # a route's turn lasts until its answer has been sent
                    await self.api(scope, receive, send_with_id)
        except (Exception, asyncio.CancelledError) as cause:
            error = _as_ours(cause, request_id)
            if not status:
                scope["error_code"] = error.code
                await problem_response(error)(scope, receive, send_with_id)
        finally:
            self._in_flight -= 1
        # The route's template stands for the path, which may hold names and ids.
        route = path if lean else getattr(scope.get("route"), "path", "other")
        self.record(scope, request_id, route, status, perf_counter() - started)

    async def _serve_storefront(self, scope: Scope, receive: Receive, headers: Headers) -> bytes:
        services, path = self._services, scope["path"]
        scope["caller"] = caller = await services.authenticate(headers)
        authorize(caller, "POST", path, for_storefronts=True)
        turns, bodies, tenant_id = services.turns, services.bodies, caller.tenant_id
        if path in BATCH_ROUTES:
            turns.note_call(tenant_id, is_small=False)
            async with turns.for_a_batch(tenant_id):
                return await self._answer_in_turn(path, await bodies.read(receive, headers), caller)
        body = await bodies.read(receive, headers, has_arrived="body_has_arrived" in scope)
        turns.note_call(tenant_id, is_small=len(body) <= SMALL_BODY)
        if len(body) <= SMALL_BODY:
            return await self._answer(path, body, caller)
        return await self._answer_in_turn(path, body, caller)

    async def _answer_in_turn(self, path: str, body: bytes, caller: Caller) -> bytes:
        """A batch takes a turn for each of its slices. A single large request is one slice."""
        turns, tenant_id = self._services.turns, caller.tenant_id
        with self._services.bodies.held(body):
            as_a_slice = nullcontext() if path in BATCH_ROUTES else turns.for_a_slice(tenant_id)
            async with turns.for_a_body(tenant_id, len(body)), as_a_slice:
                return await self._answer(path, body, caller)

    async def _answer(self, path: str, body: bytes, caller: Caller) -> bytes:
        (model, endpoint), services = LEAN_ROUTES[path], self._services
        content = services.bodies.parse(body)
        try:
            return orjson.dumps(await endpoint(parse(model, content), caller, services))
        except InvalidError as error:
            if path == "/quote":
                services.refusals.note(caller, content, error)
            raise

    def request_id(self, headers: Headers) -> bytes:
        given = headers.get(b"x-request-id")
        return given if given and _REQUEST_ID.fullmatch(given) else b"%b-%d" % (self._id_prefix, next(self._count))

    def record(self, scope: Scope, request_id: bytes, route: str, status: int, seconds: float) -> None:
        self._services.metrics.latency(route, status).observe(seconds)
        code, caller = scope.get("error_code"), scope.get("caller")
        is_routine = route in _ROUTINE_ROUTES if status == 200 else code in _ROUTINE_ERRORS
        if is_routine and not self._logs_routine:
            return
        write = log.debug if is_routine else log.info
        write(
            "request",
            request_id=request_id.decode(),
            method=scope["method"],
            route=route,
            status=status,
            code=code,
            tenant_id=caller and caller.tenant_id,
            milliseconds=round(seconds * 1000, 1),
        )


def _as_ours(cause: BaseException, request_id: bytes) -> BundlewiseError:
    if isinstance(cause, BundlewiseError):
        return cause.bare()
    if isinstance(cause, asyncio.CancelledError):  # the time to drain is up
        return UnavailableError("The service is stopping. Send the request again.")
    log.exception("request_failed", request_id=request_id.decode())
    return internal_error()
