"""Adds what RFC 9110 requires and FastAPI lacks: HEAD for every GET, and a complete `Allow` header."""

from collections.abc import Iterable

from fastapi import APIRouter
from starlette.datastructures import MutableHeaders
from starlette.routing import Route
from starlette.types import ASGIApp, Message, Receive, Scope, Send


class StandardMethods:
    def __init__(self, app: ASGIApp, routers: Iterable[APIRouter]) -> None:
        self._app = app
        self._routes = [route for router in routers for route in router.routes if isinstance(route, Route)]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_allow(message: Message) -> None:
            if message.get("status") == 405:
                MutableHeaders(scope=message)["Allow"] = self._allowed(scope["path"])
            await send(message)

        async def send_head_alone(message: Message) -> None:
            if message["type"] == "http.response.start":
                await send_with_allow(message)
                await send({"type": "http.response.body"})  # a stream, such as an export, then stops

        if scope.get("method") != "HEAD":
            await self._app(scope, receive, send_with_allow)
            return
        as_get = {**scope, "method": "GET"}  # a copy, since the server reads the method again when it answers
        try:
            await self._app(as_get, receive, send_head_alone)
        finally:
            scope.update(as_get, method="HEAD")

    def _allowed(self, path: str) -> str:
        found = {method for route in self._routes if route.path_regex.match(path) for method in route.methods or ()}
        methods = found or {"GET"}  # the description and its page's files are in no router
        return ", ".join(sorted(methods | {"HEAD"} if "GET" in methods else methods))
