"""Turns excess requests away before they cost a task.

Through ASGI a refusal costs half as much as a quote, so at twice the capacity no time would be left for quotes.
"""

import orjson
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from bundlewise.api.gateway import Gateway, overloaded
from bundlewise.api.problems import HEADERS, MEDIA_TYPE, problem
from bundlewise.api.routes.selling import LEAN_ROUTES

_ERROR = overloaded()
_BODY = orjson.dumps(problem(_ERROR))
_FIELDS = HEADERS[_ERROR.status] | {"Content-Type": MEDIA_TYPE, "Content-Length": str(len(_BODY))}
_HEAD = "HTTP/1.1 503 Service Unavailable\r\n" + "".join(f"{name}: {value}\r\n" for name, value in _FIELDS.items())
_ANSWER = _HEAD.encode() + b"X-Request-ID: %b\r\n\r\n%b"
_ROUTES = {route.encode(): route for route in LEAN_ROUTES}


class SheddingProtocol(HttpToolsProtocol):
    """It takes only the usual case, a storefront's call on a kept connection. The gateway refuses the rest alike."""

    app: Gateway

    def on_headers_complete(self) -> None:
        if len(self.tasks) < self.app.most_in_flight or not self._is_usual():
            super().on_headers_complete()
            return
        request_id = self.app.request_id(dict(self.headers))
        self.transport.write(_ANSWER % (request_id, _BODY))
        self.on_response_complete()
        self.app.record({"method": "POST", "error_code": _ERROR.code}, request_id, _ROUTES[self.url], _ERROR.status, 0)

    def _is_usual(self) -> bool:
        # With the last request answered, answers stay in order, and uvicorn drops the body that follows.
        return (
            self.url in _ROUTES
            and self.cycle is not None
            and self.cycle.response_complete
            and self.parser.get_method() == b"POST"
            and self.parser.get_http_version() == "1.1"
            and self.parser.should_keep_alive()
            and not (self.expect_100_continue or self.flow.write_paused)
        )
