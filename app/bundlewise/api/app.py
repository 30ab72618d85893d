"""Puts the service together."""

import gc
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from importlib.metadata import version

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline
from threadpoolctl import threadpool_limits

from bundlewise import dashboard
from bundlewise.api import description
from bundlewise.api.gateway import Gateway
from bundlewise.api.methods import StandardMethods
from bundlewise.api.problems import handle_errors
from bundlewise.api.routes import clock, history, learning, offers, operations, preview, selling, stock, webhooks
from bundlewise.api.services import Services
from bundlewise.settings import Settings

# This is more than the requests in progress hold, even under overload.
ALLOCATIONS_BETWEEN_COLLECTIONS = 100_000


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
        description=description.INTRODUCTION,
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
            preview,
            learning,
            stock,
            history,
            webhooks,
            clock,
            operations,
            dashboard,
            description,
        )
    ]
    routers.append(clock.admin_router)
    for router in routers:
        api.include_router(router)
    api.add_middleware(StandardMethods, routers=routers)
    describe = api.openapi
    api.openapi = lambda: description.put_request_defaults_in_words(describe())  # type: ignore[method-assign]
    return Gateway(api, services)
