import asyncio
from typing import Annotated

from fastapi import Query

from bundlewise.api.routing import Shared, Stored, Who, keyed_router
from bundlewise.calendar.schemas import BookingCurve, CurveRequest, StockList, StockSearch
from bundlewise.reports import calendar

router = keyed_router("Stock")


@router.get("/offers/{offer}/stock")
async def list_stock(offer: str, search: Annotated[StockSearch, Query()], caller: Who, services: Shared) -> StockList:
    """The open stocks by closing time, each with its forecast and its bid price."""
    served = await services.offer_at(caller.tenant_id, offer, services.database.now())
    return await asyncio.to_thread(calendar.list_stock, services.database, *served, search)


@router.get("/offers/{offer}/booking-curve")
def get_booking_curve(wanted: Annotated[CurveRequest, Query()], stored: Stored, services: Shared) -> BookingCurve:
    """How one open stock's requests and bookings have built up, beside those of a usual one."""
    return calendar.booking_curve(services.database, stored, wanted.id)
