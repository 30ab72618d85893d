"""Tests `StorefrontProtocol` against the installed uvicorn, whose undocumented attributes it uses."""

import asyncio
import logging
import re
import socket
from typing import Any, Literal

import uvicorn
from starlette.types import Receive, Scope, Send

from bundlewise.api.protocol import StorefrontProtocol

PATIENCE_SECONDS = 5
_HEAD = b"POST /quote HTTP/1.1\r\nHost: trial\r\nContent-Length: 4\r\n"
_PLAIN, _UPGRADE = _HEAD + b"\r\nbody", _HEAD + b"Connection: Upgrade\r\nUpgrade: h2c\r\n\r\nbody"
# Each step has the in-flight limit, a request and its expected answer. They share a connection.
_TRIAL = (
    (9, _UPGRADE, rb"HTTP/1.1 200 [^<]*<body>"),
    (9, _PLAIN, rb"HTTP/1.1 200 [^<]*<body>"),
    (0, _PLAIN, rb"HTTP/1.1 503 [^<]*}"),
    (9, _UPGRADE, rb"HTTP/1.1 200 [^<]*<body>"),
)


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
