"""uvicorn's HTTP protocol, with two shortcuts for the storefront's routes."""

import asyncio
from typing import cast

import orjson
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


class StorefrontProtocol(HttpToolsProtocol):
    """The shortcuts take only the usual cases. The others get the same answers the long way."""

    app: Gateway

    def on_headers_complete(self) -> None:
        if self.url not in _ROUTES or self.parser.get_method() != b"POST" or self.expect_100_continue:
            super().on_headers_complete()
        elif len(self.tasks) >= self.app.most_in_flight and self._is_between_requests():
            self._refuse()
        else:
            super().on_headers_complete()
            self.cycle.transport = cast(asyncio.Transport, _InOneWrite(self.transport))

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
        """Through ASGI a refusal costs half as much as a quote, which at twice the capacity leaves no time for any."""
        request_id = self.app.request_id(dict(self.headers))
        self.transport.write(_REFUSAL % (request_id, _BODY))
        self.on_response_complete()
        self.app.record({"method": "POST", "error_code": _ERROR.code}, request_id, _ROUTES[self.url], _ERROR.status, 0)


class _InOneWrite:
    """Holds an answer's head until its body comes, which on these routes is in one piece. That saves a packet."""

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport, self._head = transport, b""
        self.close, self.is_closing = transport.close, transport.is_closing

    def write(self, data: bytes) -> None:
        if self._head:
            self._transport.write(self._head + data)
        else:
            self._head = data
