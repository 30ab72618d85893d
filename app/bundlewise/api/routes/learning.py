"""Learning, results and look-ups."""

import asyncio
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any

import orjson
from fastapi import Depends, Query, Response

from bundlewise.api.routing import Shared, Stored, Who, keyed_router
from bundlewise.learning import jobs, steps
from bundlewise.learning.erasing import Erased, Erasure
from bundlewise.learning.purging import purge
from bundlewise.learning.status import RefitOptions, Status, Voided, status
from bundlewise.orders.schemas import FoundOrders, OrderSearch
from bundlewise.quotes.preview import preview
from bundlewise.quotes.quoting import Answer
from bundlewise.quotes.requests import situation_of
from bundlewise.quotes.schemas import Preview, PreviewRequest
from bundlewise.quotes.stock import stock_ids
from bundlewise.reports.insights import Insights, insights
from bundlewise.reports.lookup import search_orders, search_quotes
from bundlewise.reports.report import report
from bundlewise.reports.schemas import FoundQuotes, QuoteSearch, Report, ReportOptions, StoredQuote
from bundlewise.times import Span, from_micros

router = keyed_router("Learning")

QUOTES_A_PIECE = 100

preview_router = keyed_router("Learning", may_take_long=False)


@router.get("/offers/{offer}/status")
def get_status(offer: str, caller: Who, services: Shared, response: Response) -> Status:
    """The header `Bundlewise-Time` has the service's time, which a test clock may have moved."""
    response.headers["Bundlewise-Time"] = from_micros(services.database.now()).isoformat(timespec="milliseconds")
    return status(services.database, caller.tenant_id, offer)


async def _store_refusals(services: Shared) -> None:
    await services.refusals.store()


@router.post("/offers/{offer}/refit", dependencies=[Depends(_store_refusals)])
def refit(options: Annotated[RefitOptions, Query()], stored: Stored, services: Shared) -> Status:
    """Learns now from all that is ready. This process quotes from the new model at once."""
    steps.refit(services.database, stored.key, in_full=options.full)
    if services.settings.test_clock and (retention := services.settings.retention):
        purge(services.database, stored.key, services.database.now() - retention)
    services.catalog.load()
    return status(services.database, stored.key.tenant_id, stored.name)


@router.post("/offers/{offer}/void")
def void_span(span: Span, stored: Stored, caller: Who, services: Shared) -> Voided:
    """Voids the quotes of a span for good, and relearns without them: the way back from bad data."""
    start, end = span.in_micros(stored.zone)
    count = jobs.void_span(services.database, stored.key, start or 0, end or 0, caller.key_id)
    return Voided(**vars(refit(RefitOptions(full=False), stored, services)), voided=count)


@router.get("/offers/{offer}/report")
def get_report(span: Annotated[ReportOptions, Query()], stored: Stored, services: Shared) -> Report:
    """Results in total and over time, and the lift over the holdout."""
    return report(services.database, stored, span)


@router.get("/offers/{offer}/insights")
async def get_insights(offer: str, caller: Who, services: Shared) -> Insights:
    """Demand and profit curves, and what each covariate does to willingness to pay."""
    served, _ = await services.live_offer(caller.tenant_id, offer)
    return await asyncio.to_thread(insights, services.database, served)


@router.post("/offers/{offer}/quotes/search", response_model=FoundQuotes)
async def find_quotes(offer: str, search: QuoteSearch, caller: Who, services: Shared) -> Response:
    """By customer, time or both. It is a POST, so that no log holds a customer's id."""
    served, _ = await services.live_offer(caller.tenant_id, offer)
    find = partial(search_quotes, services.database, served, caller.secret)
    return Response(await asyncio.to_thread(found_in_pieces, find, search), media_type="application/json")


@router.post("/offers/{offer}/orders/search", response_model=FoundOrders, response_model_exclude_unset=True)
def find_orders(search: OrderSearch, stored: Stored, caller: Who, services: Shared) -> dict[str, Any]:
    """Finds orders by time, channel, stock or customer. It is a POST so that customers' ids stay out of logs."""
    return search_orders(services.database, stored, caller.secret, search)


@router.post("/customers/erase")
def erase(request: Erasure, caller: Who, services: Shared) -> Erased:
    """Removes a customer's id and covariates from all of the tenant's quotes and orders, for good. Totals stand."""
    erased = jobs.erase_customer(services.database, caller, request.customer)
    services.catalog.load()
    return Erased(erased=erased)


def found_in_pieces(find: Callable[[QuoteSearch], Answer], search: QuoteSearch) -> bytes:
    """The JSON of `FoundQuotes`."""
    quotes: list[orjson.Fragment] = []
    cursor = search.cursor
    while True:
        wanted = min(search.limit - len(quotes), QUOTES_A_PIECE)
        piece = find(search.model_copy(update={"limit": wanted, "cursor": cursor}))
        checked, cursor = map(StoredQuote.model_validate, piece["quotes"]), piece["next"]
        quotes += (orjson.Fragment(each.model_dump_json(exclude_unset=True, by_alias=True)) for each in checked)
        if not cursor or len(piece["quotes"]) < wanted or len(quotes) == search.limit:
            return orjson.dumps({"quotes": quotes, "next": cursor})


@preview_router.post("/preview", response_model=Preview, response_model_exclude_unset=True)
async def preview_quote(request: PreviewRequest, caller: Who, services: Shared) -> dict[str, Any]:
    """What a customer would be charged apart from a price test, and the plans that lost. Nothing is recorded."""
    time, booking = services.database.now(), await services.booking(caller.tenant_id, request)
    basis, calendar = await services.basis_with_stock(caller.tenant_id, request.offer, time, stock_ids(request))
    return await asyncio.to_thread(
        lambda: preview(
            situation_of(basis, request, calendar, caller.secret, time, booking),
            basis.sheet,
            request.prices,
            request.bundled,
        )
    )
