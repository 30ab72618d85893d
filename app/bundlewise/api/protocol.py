"""uvicorn's HTTP protocol with two shortcuts for the storefront's routes, and a loop that keeps accepting connections.

It uses attributes that uvicorn does not document, so `protocol_check.py` tries it out at each start.
"""

import asyncio
import logging
import re
import socket
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Literal, cast

import httptools
import orjson
import uvicorn
import uvloop
from starlette.types import Receive, Scope, Send
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from bundlewise.api.gateway import Gateway, overloaded
from bundlewise.api.problems import HEADERS, MEDIA_TYPE, problem
from bundlewise.api.routes.selling import LEAN_ROUTES

_ERROR = overloaded()
_BODY = orjson.dumps(problem(_ERROR))
_FIELDS = HEADERS[_ERROR.status] | {"Content-Type": MEDIA_TYPE, "Content-Length": str(len(_BODY))}
_HEAD = "HTTP/1.1 503 Service Unavailable\r\n" + "".join(f"{name}: {value}\r\n" for name, value in _FIELDS.items())
_REFUSAL = _HEAD.encode() + b"X-Request-ID: %b\r\n\r\n%b"
_ROUTES = {route.encode(): route for route in LEAN_ROUTES}

# The delay lets idle processes on the same port share a burst of connections.
SWEEP_AFTER_SECONDS = 0.005
MOST_IN_A_SWEEP = 512

PATIENCE_SECONDS = 5
_PROBE_HEAD = b"POST /quote HTTP/1.1\r\nHost: trial\r\nContent-Length: 4\r\n"
_PLAIN, _UPGRADE = _PROBE_HEAD + b"\r\nbody", _PROBE_HEAD + b"Connection: Upgrade\r\nUpgrade: h2c\r\n\r\nbody"
# Each step has the in-flight limit, a request and its expected answer. They share a connection.
_TRIAL = (
    (9, _UPGRADE, rb"HTTP/1.1 200 [^<]*<body>"),
    (9, _PLAIN, rb"HTTP/1.1 200 [^<]*<body>"),
    (0, _PLAIN, rb"HTTP/1.1 503 [^<]*}"),
    (9, _UPGRADE, rb"HTTP/1.1 200 [^<]*<body>"),
)


class StorefrontProtocol(HttpToolsProtocol):
    """The shortcuts cover common cases only. The rest get the same answers through uvicorn."""

    app: Gateway

    def data_received(self, data: bytes) -> None:
        """httptools takes the body of a request with `Upgrade` for another protocol, and uvicorn then drops it.

        Java's client and `curl --http2` offer one by default. So such a request is parsed again without the header.
        """
        self._unset_keepalive_if_required()
        rest: bytes | memoryview = data
        try:
            while True:
                try:
                    self.parser.feed_data(rest)
                    return
                except httptools.HttpParserUpgrade as upgrade:
                    if not self._should_upgrade():  # CONNECT was handled as an ordinary request
                        return
                    rest = memoryview(rest)[upgrade.args[0] :]
                    self._parse_head_without_upgrade()
        except httptools.HttpParserError:
            super().data_received(data)  # the parser stays in its error, so uvicorn answers 400

    def _should_upgrade(self) -> bool:
        """uvicorn skips the request while this is true."""
        return any(name == b"upgrade" for name, _ in self.headers) and self.parser.get_method() != b"CONNECT"

    def _parse_head_without_upgrade(self) -> None:
        line = b"%b %b HTTP/%b" % (self.parser.get_method(), self.url, self.parser.get_http_version().encode())
        fields = [b"%b: %b" % field for field in self.headers if field[0] != b"upgrade"]
        # After `Connection: close`, the old parser would ignore all that follows.
        self.parser = httptools.HttpRequestParser(self)
        self.parser.set_dangerous_leniencies(lenient_data_after_close=True)  # as uvicorn does
        self.parser.feed_data(b"\r\n".join((line, *fields, b"", b"")))

    def on_headers_complete(self) -> None:
        parser = self.parser
        if (
            self.url not in _ROUTES
            or parser.get_method() != b"POST"
            or self.expect_100_continue
            or parser.should_upgrade()
        ):
            super().on_headers_complete()
        elif len(self.tasks) >= self.app.most_in_flight and self._is_between_requests():
            self._refuse()
        else:
            super().on_headers_complete()
            self.cycle.transport = cast(asyncio.Transport, _InOneWrite(self.transport))

    def on_message_complete(self) -> None:
        super().on_message_complete()
        cast(dict[str, object], self.scope)["body_has_arrived"] = True

    def _is_between_requests(self) -> bool:
        # With the last request answered, answers stay in order, and uvicorn drops the body that follows.
        return (
            self.cycle is not None
            and self.cycle.response_complete
            and self.parser.get_http_version() == "1.1"
            and self.parser.should_keep_alive()
            and not self.flow.write_paused
        )

    def _refuse(self) -> None:
        """Bypasses ASGI, where a refusal costs half a quote and would use all the time at twice the capacity."""
        request_id = self.app.request_id(dict(self.headers))
        self.transport.write(_REFUSAL % (request_id, _BODY))
        self.on_response_complete()
        self.app.record({"method": "POST", "error_code": _ERROR.code}, request_id, _ROUTES[self.url], _ERROR.status, 0)


class _InOneWrite:
    """Sends the headers and the one-piece body together, which saves a packet."""

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport, self._head = transport, b""
        self.close, self.is_closing = transport.close, transport.is_closing

    def write(self, data: bytes) -> None:
        if self._head:
            self._transport.write(self._head + data)
        else:
            self._head = data


class AcceptingLoop(uvloop.Loop):
    """uvloop accepts one connection in each turn, and under overload a turn takes a tenth of a second.

    New callers, health checks among them, would wait unheard for minutes. So each connection that uvloop
    accepts is followed by a sweep for those that are still waiting.
    """

    async def create_server(  # type: ignore[override]
        self, protocol_factory: Callable[[], asyncio.Protocol], **options: Any
    ) -> asyncio.AbstractServer:
        due: asyncio.TimerHandle | None = None

        def accepted() -> asyncio.Protocol:
            nonlocal due
            due = due or self.call_later(SWEEP_AFTER_SECONDS, sweep)
            return protocol_factory()

        def sweep() -> None:
            nonlocal due
            due = None
            for listener in server.sockets:
                # An error means that no one is waiting, or that this process may open no more files.
                with suppress(OSError), listener.dup() as own:
                    for _ in range(MOST_IN_A_SWEEP):
                        self.create_task(self.connect_accepted_socket(protocol_factory, own.accept()[0]))

        server: Any = await super().create_server(accepted, **options)
        return server  # type: ignore[no-any-return]


def http_protocol() -> type[asyncio.Protocol] | Literal["h11"]:
    """Chooses uvicorn's `http` option. The fallback, h11, is slower but equivalent."""
    try:
        asyncio.run(asyncio.wait_for(_try_out(), PATIENCE_SECONDS))
    except Exception as error:
        logging.getLogger(__name__).warning(
            "uvicorn %s does not work with the fast HTTP protocol (%r), so a slower one is used. "
            "Install the version in constraints.txt.",
            uvicorn.__version__,
            error,
        )
        return "h11"
    return StorefrontProtocol


class _Echo:
    """Stands in for the gateway."""

    most_in_flight = 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        body = b"<%b>" % (await receive()).get("body", b"")
        await send({"type": "http.response.start", "status": 200, "headers": [(b"content-length", b"%d" % len(body))]})
        await send({"type": "http.response.body", "body": body})

    def request_id(self, *_: object) -> bytes:
        return b"trial"

    def record(self, *_: object) -> None:
        pass


async def _try_out() -> None:
    app, loop = _Echo(), asyncio.get_running_loop()
    loop.set_exception_handler(lambda *_: None)  # a failure shows as a wrong answer
    options: dict[str, Any] = {"ws": "none", "log_config": None, "proxy_headers": False, "access_log": False}
    server = uvicorn.Server(uvicorn.Config(app, http=StorefrontProtocol, **options))
    ours, theirs = socket.socketpair()
    with ours, theirs:
        ours.setblocking(False)
        protocol = StorefrontProtocol(config=server.config, server_state=server.server_state, app_state={})
        transport, _ = await loop.connect_accepted_socket(lambda: protocol, theirs)
        try:
            for app.most_in_flight, request, expected in _TRIAL:
                await loop.sock_sendall(ours, request)
                answer = await loop.sock_recv(ours, 4096)
                if not re.fullmatch(expected, answer):
                    raise ValueError(f"it answered {answer[:40]!r}")
        finally:
            transport.abort()
