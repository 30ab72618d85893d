"""uvicorn's HTTP protocol, with two shortcuts for the storefront's routes, and with offers to upgrade ignored.

It uses attributes that uvicorn does not document, so `protocol_check.py` tries it out at each start.
"""

import asyncio
from typing import cast

import httptools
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
