"""Routers whose routes check the key and its role, wait for their turn, and then read a JSON body within its limits."""

from collections.abc import Callable, Coroutine
from typing import Annotated, Any, ClassVar

from fastapi import APIRouter, Depends, Request, Response
from fastapi.routing import APIRoute
from fastapi.security import HTTPBearer

from bundlewise.api.problems import documented
from bundlewise.api.services import Services
from bundlewise.db.tenant_table import Caller
from bundlewise.errors import ForbiddenError
from bundlewise.offers.editing import get_offer
from bundlewise.offers.offer import Offer

# A storefront makes this small call, so it waits for no turn.
_LOOK_UP = "/quotes/{quote_id}"

_POSTS_THAT_ONLY_READ = ("/preview", "/prices", "/offers/{offer}/quotes/search", "/offers/{offer}/orders/search")


class _ReadRequest(Request):
    """Hands FastAPI a body that has been read and parsed already."""

    content: Any

    async def body(self) -> bytes:
        return b"read"

    async def json(self) -> Any:
        return self.content


class _StorefrontRoute(APIRoute):
    for_storefronts: ClassVar[bool] = True

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def guarded(request: Request) -> Response:
            scope, headers, services = request.scope, dict(request.scope["headers"]), await _services(request)
            scope["caller"] = caller = await services.authenticate(headers)
            authorize(caller, request.method, self.path, for_storefronts=self.for_storefronts)
            if self.path != _LOOK_UP:
                turn = services.turns.for_a_thread(caller.tenant_id, f"{request.method} {self.path}")
                await scope["turns"].enter_async_context(turn)
            if len(self.dependant.query_params) == 1:
                scope["query_model"] = self.dependant.query_params[0].field_info.annotation
            if self.body_field is not None:
                scope["body_model"] = self.body_field.field_info.annotation
                scope["headers"] = list((headers | {b"content-type": b"application/json"}).items())
                content = services.bodies.parse(await services.bodies.read(request.receive, headers))
                request = _ReadRequest(scope)
                request.content = content
            return await handle(request)

        return guarded


class _AdminRoute(_StorefrontRoute):
    for_storefronts = False


def keyed_router(tag: str, *, admin: bool = True, may_take_long: bool = True) -> APIRouter:
    """Routes that may take long have no deadline, so they are not begun while the database is known to be away."""
    described = Depends(HTTPBearer(auto_error=False, scheme_name="key"))  # for the description alone
    return APIRouter(
        route_class=_AdminRoute if admin else _StorefrontRoute,
        tags=[tag],
        dependencies=[described, Depends(_database_is_there)] if may_take_long else [described],
        responses=documented(400, 401, 403, 404, 409, 413, 415, 422, 429, 503),
    )


async def _services(request: Request) -> Services:
    return request.app.state.services  # type: ignore[no-any-return]


async def _database_is_there(request: Request) -> None:
    if not (catalog := (await _services(request)).catalog).is_reachable:
        await catalog.refresh()


async def _caller(request: Request) -> Caller:
    return request.scope["caller"]  # type: ignore[no-any-return]


Shared = Annotated[Services, Depends(_services)]
Who = Annotated[Caller, Depends(_caller)]


def _stored_offer(offer: str, caller: Who, services: Shared) -> Offer:
    return get_offer(services.database, caller.tenant_id, offer)


Stored = Annotated[Offer, Depends(_stored_offer)]


def authorize(caller: Caller, method: str, route: str, *, for_storefronts: bool) -> None:
    if caller.role == "storefront" and not for_storefronts:
        raise ForbiddenError("Authorization: this route needs an admin key, and this is a storefront key.")
    if caller.role == "viewer" and method != "GET" and route not in _POSTS_THAT_ONLY_READ:
        needed = "a storefront or admin" if for_storefronts else "an admin"
        raise ForbiddenError(f"Authorization: a viewer key only reads and previews. Use {needed} key.")
