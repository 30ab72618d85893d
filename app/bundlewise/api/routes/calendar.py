import asyncio
from collections.abc import Callable
from typing import Annotated, Any

import orjson
from fastapi import Query, Response

from bundlewise.api.routing import Shared, Stored, Who, keyed_router
from bundlewise.api.services import Services
from bundlewise.calendar.editing import patch_calendar
from bundlewise.calendar.schemas import (
    BookingCurve,
    CurveRequest,
    Rates,
    RateSearch,
    StockList,
    StockPatch,
    StockPatched,
    StockSearch,
)
from bundlewise.offers.offer import Offer
from bundlewise.quotes.quoting import Answer
from bundlewise.reports import calendar

router, storefront_router = keyed_router("Calendar"), keyed_router("Calendar", admin=False)


@router.get("/offers/{offer}/stock", response_model=StockList)
async def list_stock(search: Annotated[StockSearch, Query()], stored: Stored, services: Shared) -> Response:
    """The calendar by closing time, each stock with its price, its bookings and its forecast."""
    return await _listed(calendar.list_stock, stored, search, services)


@storefront_router.patch("/offers/{offer}/stock")
def patch_stock(offer: str, patch: StockPatch, caller: Who, services: Shared) -> StockPatched:
    """Adds, changes and deletes rows of the calendar, all or none. A storefront key may set only `left`."""
    patched = patch_calendar(services.database, caller, offer, patch)
    services.catalog.load()
    return patched


@storefront_router.get("/offers/{offer}/rates", response_model=Rates)
async def list_rates(search: Annotated[RateSearch, Query()], stored: Stored, services: Shared) -> Response:
    """This period's public rates, for every stock that has a list price and has not closed."""
    return await _listed(calendar.list_rates, stored, search, services)


@router.get("/offers/{offer}/booking-curve")
def get_booking_curve(wanted: Annotated[CurveRequest, Query()], stored: Stored, services: Shared) -> BookingCurve:
    """How one open stock's requests and bookings have built up, beside those of a usual one."""
    return calendar.booking_curve(services.database, stored, wanted.id)


async def _listed(read: Callable[..., Answer], offer: Offer, search: Any, services: Services) -> Response:
    """Validating thousands of rows would take longer than reading them."""
    now = services.database.now()
    basis = await services.basis(offer.key.tenant_id, offer.name, now, revision=offer.revision)
    content = await asyncio.to_thread(lambda: orjson.dumps(read(services.database, basis, search, now)))
    return Response(content, media_type="application/json")
