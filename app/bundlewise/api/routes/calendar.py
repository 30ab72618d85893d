import asyncio
from collections.abc import Callable
from typing import IO, Annotated, Any

import orjson
from fastapi import Query, Request, Response

from bundlewise.api.routing import Shared, Stored, Who, keyed_router
from bundlewise.api.services import Services
from bundlewise.api.uploads import csv_content, upload_of, with_upload
from bundlewise.calendar.editing import patch_calendar
from bundlewise.calendar.schemas import (
    MOST_OPEN_STOCKS,
    BookingCurve,
    CurveRequest,
    Rates,
    RateSearch,
    StockList,
    StockPatch,
    StockPatched,
    StockSearch,
)
from bundlewise.db.tenant_table import Caller
from bundlewise.files import calendar as calendar_file
from bundlewise.files.tabular.header import Options
from bundlewise.learning import jobs
from bundlewise.offers.offer import Offer
from bundlewise.quotes.quoting import Answer
from bundlewise.reports import calendar

router, storefront_router = keyed_router("Calendar"), keyed_router("Calendar", admin=False)
_CSV = csv_content("kind,date,capacity,list_price\ndouble,2027-03-13,30,140.00\n")


@router.get("/offers/{offer}/stock", response_model=StockList)
async def list_stock(search: Annotated[StockSearch, Query()], stored: Stored, services: Shared) -> Response:
    """The calendar by closing time, each stock with its price, its bookings and its forecast."""
    return await _listed(calendar.list_stock, stored, search, services)


@storefront_router.patch("/offers/{offer}/stock")
def patch_stock(offer: str, patch: StockPatch, caller: Who, services: Shared) -> StockPatched:
    """Adds, changes and deletes rows of the calendar, all or none. A storefront key may set only `left`."""
    patched = patch_calendar(services.database, caller, offer, patch)
    _after_an_edit(services, caller, offer)
    return patched


@router.get("/offers/{offer}/calendar", response_class=Response, responses={200: {"content": _CSV}})
async def export_calendar(stored: Stored, services: Shared) -> Response:
    """The rows that are still open, as a CSV file that can be edited and imported."""
    now = services.database.now()
    basis = await services.basis(stored.key.tenant_id, stored.name, now, revision=stored.revision)
    search = StockSearch.model_construct(limit=MOST_OPEN_STOCKS)
    found = await asyncio.to_thread(calendar.list_stock, services.database, basis, search, now)
    content = await asyncio.to_thread(calendar_file.export_calendar, found["stock"], found["currency"])
    return Response(
        content, media_type="text/csv", headers={"Content-Disposition": 'attachment; filename="calendar.csv"'}
    )


@router.post("/offers/{offer}/calendar", response_model=StockPatched, openapi_extra=upload_of(_CSV))
async def import_calendar(
    request: Request, options: Annotated[Options, Query()], stored: Stored, caller: Who, services: Shared
) -> StockPatched | Response:
    """Adds and changes rows from a CSV file or a workbook, all or none. A blank cell clears its field."""

    def patch(file: IO[bytes]) -> StockPatched:
        patched = calendar_file.import_calendar(services.database, caller, stored, file, options)
        _after_an_edit(services, caller, stored.name)
        return patched

    return await with_upload(request, patch)


@storefront_router.get("/offers/{offer}/rates", response_model=Rates)
async def list_rates(search: Annotated[RateSearch, Query()], stored: Stored, services: Shared) -> Response:
    """This period's public rates, for every stock that has a list price and has not closed."""
    return await _listed(calendar.list_rates, stored, search, services)


@router.get("/offers/{offer}/booking-curve")
def get_booking_curve(wanted: Annotated[CurveRequest, Query()], stored: Stored, services: Shared) -> BookingCurve:
    """How one open stock's requests and bookings have built up, beside those of a usual one."""
    return calendar.booking_curve(services.database, stored, wanted.id)


def _after_an_edit(services: Services, caller: Caller, name: str) -> None:
    if caller.role == "admin":  # a storefront adds no rows
        jobs.place_imported_nights(services.database, caller.tenant_id, name)
    services.catalog.load()


async def _listed(read: Callable[..., Answer], offer: Offer, search: Any, services: Services) -> Response:
    """Validating thousands of rows would take longer than reading them."""
    now = services.database.now()
    basis = await services.basis(offer.key.tenant_id, offer.name, now, revision=offer.revision)
    content = await asyncio.to_thread(lambda: orjson.dumps(read(services.database, basis, search, now)))
    return Response(content, media_type="application/json")
