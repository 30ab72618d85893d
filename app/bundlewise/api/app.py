"""Puts the service together."""

import gc
import json
from collections.abc import AsyncIterator, Callable, Iterable, Iterator
from contextlib import asynccontextmanager
from importlib.metadata import version
from typing import Any

from fastapi import APIRouter, FastAPI
from fastapi.responses import HTMLResponse
from fastapi_offline import FastAPIOffline
from starlette.datastructures import MutableHeaders
from starlette.routing import Route
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from threadpoolctl import threadpool_limits

from bundlewise import dashboard
from bundlewise.api.gateway import Gateway
from bundlewise.api.problems import handle_errors
from bundlewise.api.routes import calendar, clock, history, learning, offers, operations, selling, webhooks
from bundlewise.api.services import Services
from bundlewise.settings import Settings

# This is more than the requests in progress hold, even under overload.
ALLOCATIONS_BETWEEN_COLLECTIONS = 100_000

INTRODUCTION = """
Ask `/quote` what to show a customer, tell `/feedback` what was bought, and the prices get better.

Send `Authorization: Bearer KEY`. A storefront key may use the Selling routes, and an admin key all.
A viewer key may read, preview and search.
Money leaves as a decimal string. Times are RFC 3339. Every error is an RFC 9457 problem with a stable `code`.
"""
# Every address is relative, so that the page works under whatever path a proxy gives the service.
_PAGE = """<!doctype html>
<html lang="en">
<head>
  <meta charset="utf-8">
  <meta name="viewport" content="width=device-width, initial-scale=1">
  <title>Bundlewise API</title>
  <link rel="icon" href="dashboard/icon.svg">
  <link rel="stylesheet" href="docs/assets/swagger-ui.css">
  <script src="docs/assets/swagger-ui-bundle.js"></script>
</head>
<body>
  <div id="swagger-ui"></div>
  <script type="module">
    const spec = await (await fetch("openapi.json")).json();
    spec.servers = [{ url: new URL(".", location.href).href.slice(0, -1) }];
    SwaggerUIBundle({ spec, dom_id: "#swagger-ui", deepLinking: true, validatorUrl: null });
  </script>
</body>
</html>
"""
description_router = APIRouter(include_in_schema=False)


def create_app(settings: Settings, on_stopped: Callable[[], None] = lambda: None) -> Gateway:
    """The database must have been migrated."""
    services = Services(settings)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        with threadpool_limits(1):
            async with services.running():
                # All that exists now lives as long as the process, so the collector need not walk it again.
                gc.freeze()
                # Nor need it keep walking the requests in progress. Only failed ones leave it anything to find.
                gc.set_threshold(ALLOCATIONS_BETWEEN_COLLECTIONS)
                yield
        on_stopped()

    api = FastAPIOffline(
        title="Bundlewise",
        version=version("bundlewise"),
        description=INTRODUCTION,
        docs_url=None,
        redoc_url=None,
        static_url="/docs/assets",
        generate_unique_id_function=lambda route: route.name,
        redirect_slashes=False,
        lifespan=lifespan,
    )
    api.state.services = services
    handle_errors(api)
    routers = [
        each.router
        for each in (
            selling,
            offers,
            learning,
            calendar,
            history,
            webhooks,
            clock,
            operations,
            dashboard,
        )
    ]
    routers += [description_router, learning.preview_router, calendar.storefront_router, clock.admin_router]
    for router in routers:
        api.include_router(router)
    api.add_middleware(StandardMethods, routers=routers)
    describe = api.openapi
    api.openapi = lambda: put_request_defaults_in_words(describe())  # type: ignore[method-assign]
    return Gateway(api, services)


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


@description_router.get("/docs")
async def docs() -> HTMLResponse:
    return HTMLResponse(_PAGE)


def put_request_defaults_in_words(description: dict[str, Any]) -> dict[str, Any]:
    """openapi-typescript treats a field with a `default` as required, which is wrong for requests."""
    schemas = description["components"]["schemas"]
    bodies = [operation.get("requestBody") for path in description["paths"].values() for operation in path.values()]
    for field in _fields_in(bodies, schemas):
        if "default" in field:
            words = f"The default is `{json.dumps(field.pop('default'))}`."
            field["description"] = f"{field.get('description', '')} {words}".lstrip()
    return description


def _fields_in(part: object, schemas: dict[str, Any]) -> Iterator[dict[str, Any]]:
    if isinstance(part, dict):
        if "$ref" in part:
            yield from _fields_in(schemas[part["$ref"].rpartition("/")[2]], schemas)
        # A batch has a copy of its item's schema, which is also listed by name.
        for schema in (part, schemas.get(part["title"], {})) if "properties" in part and "title" in part else ():
            yield from schema.get("properties", {}).values()
        part = list(part.values())
    if isinstance(part, list):
        for each in part:
            yield from _fields_in(each, schemas)
