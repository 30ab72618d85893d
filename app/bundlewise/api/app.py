"""Puts the service together."""

import gc
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from importlib.metadata import version

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline
from threadpoolctl import threadpool_limits

from bundlewise import dashboard
from bundlewise.api.gateway import Gateway
from bundlewise.api.problems import handle_errors
from bundlewise.api.routes import history, learning, offers, operations, preview, selling
from bundlewise.api.services import Services
from bundlewise.settings import Settings

DESCRIPTION = """
Ask `/quote` what to show a customer, tell `/feedback` what was bought, and the prices get better.

Send `Authorization: Bearer KEY`. A storefront key may use the Selling routes, and an admin key all.
Money leaves as a decimal string. Times are RFC 3339. Every error is an RFC 9457 problem with a stable `code`.
"""
ALLOCATIONS_BETWEEN_COLLECTIONS = 20_000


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
        description=DESCRIPTION,
        redoc_url=None,
        static_url="/docs/assets",
        swagger_ui_parameters={"validatorUrl": None},
        generate_unique_id_function=lambda route: route.name,
        redirect_slashes=False,
        lifespan=lifespan,
    )
    api.state.services = services
    handle_errors(api)
    for module in (selling, offers, preview, learning, history, operations, dashboard):
        api.include_router(module.router)
    return Gateway(api, services)
