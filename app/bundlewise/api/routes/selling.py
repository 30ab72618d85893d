"""What a storefront calls. The gateway calls the POST functions itself; see `LEAN_ROUTES`."""

import asyncio
from collections import Counter, defaultdict
from collections.abc import Awaitable, Callable, Collection, Coroutine, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

from pydantic import BaseModel

from bundlewise.api.routing import Shared, Who, keyed_router
from bundlewise.api.services import Services
from bundlewise.api.turns import SLICE_IN_A_CROWD, Result, in_slices, parse_each
from bundlewise.db.batcher import in_place_of_the_good
from bundlewise.db.database import briefly
from bundlewise.db.tenant_table import Caller
from bundlewise.deciding.decide import each_lead_alone, mode_of
from bundlewise.deciding.situation import Situation
from bundlewise.errors import BundlewiseError, ConflictError, InvalidError, NotFoundError, UnavailableError
from bundlewise.offers.offer import Offer
from bundlewise.orders.recording import Message
from bundlewise.orders.schemas import (
    Feedback,
    FeedbackBatch,
    FeedbackRequest,
    FeedbackResults,
    OrderBatch,
    OrderRequest,
    OrderResults,
    StoredOrder,
)
from bundlewise.quotes import quote as domain
from bundlewise.quotes.quoting import Answer, is_news, no_such_quote, public_prices, store_statements, stored_answers
from bundlewise.quotes.requests import situation_of
from bundlewise.quotes.schemas import Explanation, PriceResults, Quote, QuoteBatch, QuoteRequest, QuoteResults
from bundlewise.quotes.stock import stock_ids
from bundlewise.reports.lookup import describe_quotes, explain_quote, find_order, find_quote
from bundlewise.reports.schemas import StoredQuote

T = TypeVar("T")
Requests = Sequence[QuoteRequest | BundlewiseError]
Checked = Sequence[Situation | BundlewiseError]
router = keyed_router("Selling", admin=False, may_take_long=False)


@router.post("/quote", response_model=Quote)
async def quote(request: QuoteRequest, caller: Who, services: Shared) -> Answer:
    """Decides whether to bundle for one customer, and what to charge. The quote is on disk when it is answered."""
    services.spend_quotes(caller, 1)
    try:
        time = services.database.now()
        booking = await services.booking(caller.tenant_id, request) if request.after else None
        basis, calendar = await services.basis_with_stock(caller.tenant_id, request.offer, time, stock_ids(request))
        situation = situation_of(basis, request, calendar, caller.secret, time, booking)
        (answer,) = await _store([situation], caller, services)
        if is_news(situation, basis.offer):
            await services.note_news(situation)
    except (InvalidError, ConflictError) as error:
        answer = error.bare()
    if isinstance(answer, BundlewiseError):
        (answer,) = await _with_retries_answered([request], [answer], caller, services)
    if isinstance(answer, BundlewiseError):
        raise answer
    services.metrics.quotes(answer["strategy"], answer["source"]).inc()
    return answer


@router.post("/quote/batch", response_model=QuoteResults)
async def quote_batch(batch: QuoteBatch, caller: Who, services: Shared) -> Answer:
    """Up to 1,000 quotes, answered in order. An item that fails does not affect the others."""

    async def store(requests: Requests, checked: Checked) -> list[Result]:
        good = [each for each in checked if isinstance(each, Situation)]
        results = in_place_of_the_good(checked, await _store(good, caller, services) if good else ())
        results = await _with_retries_answered(requests, results, caller, services)
        for situation in {(a.offer, not a.after): a for a in good if is_news(a, a.offer)}.values():
            await services.note_news(situation)
        served = Counter((a["strategy"], a["source"]) for a in results if not isinstance(a, BundlewiseError))
        for labels, count in served.items():
            services.metrics.quotes(*labels).inc(count)
        return results

    return await _price_in_slices(batch, store, caller, services)


@router.post("/prices", response_model=PriceResults)
async def prices(batch: QuoteBatch, caller: Who, services: Shared) -> Answer:
    """Public prices for listings and feeds: exactly what `/quote/batch` would give, without ids. No quote is stored."""

    async def look_up(_: Requests, checked: Checked) -> list[Result]:
        refusal = InvalidError("after: the prices of a later sale are one customer's. Ask /quote for them.")
        checked = [refusal if isinstance(each, Situation) and each.after else each for each in checked]
        good = [each for each in checked if isinstance(each, Situation)]
        price = partial(public_prices, good, services.database.now())
        if _are_heavy(good):
            async with services.turns.for_pricing(caller.tenant_id):
                answers = await asyncio.to_thread(price)
        else:
            answers = price()
        if caller.role != "viewer" and any(each.statements for each in good):
            await briefly(store_statements, services.database, good)
        return in_place_of_the_good(checked, answers)

    return await _price_in_slices(batch, look_up, caller, services)


@router.post("/feedback", response_model=Feedback)
async def feedback(request: FeedbackRequest, caller: Who, services: Shared) -> Answer:
    """Reports purchases and refunds. Messages may come twice, late, and in any order: a purchase outranks a decline."""
    (answer,) = await services.feedback.submit([Message(caller, request)])
    if isinstance(answer, BundlewiseError):
        raise answer
    return answer


@router.post("/feedback/batch", response_model=FeedbackResults)
async def feedback_batch(batch: FeedbackBatch, caller: Who, services: Shared) -> Answer:
    """Up to 1,000 messages, answered in order. An item that fails does not affect the others."""

    async def record(items: Sequence[object]) -> list[Result]:
        requests = parse_each(FeedbackRequest, items)
        good = [Message(caller, each) for each in requests if isinstance(each, FeedbackRequest)]
        return in_place_of_the_good(requests, await services.feedback.submit(good) if good else ())

    return await in_slices(services.turns, caller.tenant_id, batch.feedback, record)


@router.post("/orders", response_model=OrderResults)
async def orders(batch: OrderBatch, caller: Who, services: Shared) -> Answer:
    """Up to 1,000 orders from any channel, answered in order. Versions may come twice, late, and in any order."""

    async def record(items: Sequence[object]) -> list[Result]:
        requests = parse_each(OrderRequest, items)
        names = {each.offer for each in requests if isinstance(each, OrderRequest)}
        offers = await _for_each_offer(names, partial(services.live_offer, caller.tenant_id))

        def message(request: OrderRequest) -> Message | BundlewiseError:
            found = offers[request.offer]
            return found if isinstance(found, BundlewiseError) else Message(caller, request, found[0].key)

        messages = [each if isinstance(each, BundlewiseError) else message(each) for each in requests]
        good = [each for each in messages if isinstance(each, Message)]
        return in_place_of_the_good(messages, await services.feedback.submit(good) if good else ())

    return await in_slices(services.turns, caller.tenant_id, batch.orders, record)


@router.get("/offers/{offer}/orders/{order_id}", response_model=StoredOrder, response_model_exclude_unset=True)
async def get_order(offer: str, order_id: str, caller: Who, services: Shared) -> Answer:
    """An order as it now stands."""
    live, _ = await services.live_offer(caller.tenant_id, offer)
    return await briefly(find_order, services.database, live, order_id)


@router.get("/quotes/{quote_id}", response_model=StoredQuote, response_model_exclude_unset=True)
async def get_quote(quote_id: str, caller: Who, services: Shared) -> Answer:
    """A quote, with its covariates and its outcomes so far."""
    offer, stored = await _stored_quote(quote_id, caller, services)
    return (await briefly(describe_quotes, services.database, offer, [stored]))[0]


@router.get("/quotes/{quote_id}/explanation", response_model=Explanation)
async def get_explanation(quote_id: str, caller: Who, services: Shared) -> Answer:
    """Why each price of a quote was what it was."""
    offer, stored = await _stored_quote(quote_id, caller, services)
    _, model = services.catalog.offer(caller.tenant_id, offer.name)
    return await asyncio.to_thread(explain_quote, services.database, offer, model, stored)


# FastAPI's machinery costs more for each request than pricing and storing a quote do. So the gateway
# authenticates, reads and validates these with the same functions, and calls them directly.
LEAN_ROUTES: dict[str, tuple[type[BaseModel], Callable[..., Coroutine[Any, Any, Answer]]]] = {
    "/quote": (QuoteRequest, quote),
    "/quote/batch": (QuoteBatch, quote_batch),
    "/prices": (QuoteBatch, prices),
    "/feedback": (FeedbackRequest, feedback),
    "/feedback/batch": (FeedbackBatch, feedback_batch),
    "/orders": (OrderBatch, orders),
}
BATCH_ROUTES = frozenset(("/quote/batch", "/prices", "/feedback/batch", "/orders"))


async def _stored_quote(quote_id: str, caller: Caller, services: Services) -> tuple[Offer, domain.Quote]:
    stored = await briefly(find_quote, services.database, caller.tenant_id, quote_id)
    if not services.catalog.offer_by_id(stored.tenant_id, stored.offer_id):
        await services.catalog.refresh()
    if not (offer := services.catalog.offer_by_id(stored.tenant_id, stored.offer_id)):
        raise no_such_quote(quote_id)
    return offer, stored


async def _price_in_slices(
    batch: QuoteBatch,
    answer: Callable[[Requests, Checked], Awaitable[list[Result]]],
    caller: Caller,
    services: Services,
) -> Answer:
    async def price(items: Sequence[object]) -> list[Result]:
        requests = parse_each(QuoteRequest, items)
        results = await answer(requests, await _check_requests(requests, caller, services))
        for item, result in zip(items, results, strict=True):
            if isinstance(result, InvalidError):
                services.refusals.note(caller, item, result)
        return results

    services.spend_quotes(caller, len(batch.quotes))
    # A plain quote has two products, and the cost of pricing rises about in step with their number.
    least_cost = max(services.catalog.most_products(caller.tenant_id) / 2, 1)
    return await in_slices(services.turns, caller.tenant_id, batch.quotes, price, least_cost=least_cost)


async def _check_requests(requests: Requests, caller: Caller, services: Services) -> Checked:
    time, ids = services.database.now(), defaultdict[str | None, set[str]](set)
    good = [each for each in requests if isinstance(each, QuoteRequest)]
    bookings = await services.bookings(caller.tenant_id, good)
    for request in good:
        ids[request.offer].update(stock_ids(request))
    found = await _for_each_offer(ids, lambda name: services.basis_with_stock(caller.tenant_id, name, time, ids[name]))

    def check(request: QuoteRequest) -> Situation | BundlewiseError:
        if isinstance(booking := bookings[request.after] if request.after else None, BundlewiseError):
            return booking
        if isinstance(own := found[request.offer], BundlewiseError):
            return own
        basis, calendar = own
        try:
            situation = situation_of(basis, request, calendar, caller.secret, time, booking)
        except BundlewiseError as error:
            return error.bare()
        for row in situation.statements:  # the later requests of the batch see them
            calendar[row.id] = row
        return situation

    return [each if isinstance(each, BundlewiseError) else check(each) for each in requests]


async def _for_each_offer(
    names: Collection[str | None], find: Callable[[str | None], Awaitable[T]]
) -> dict[str | None, T | BundlewiseError]:
    async def or_error(name: str | None) -> T | BundlewiseError:
        try:
            return await find(name)
        except (NotFoundError, InvalidError) as error:
            return error.bare()

    return dict(zip(names, await asyncio.gather(*map(or_error, names)), strict=True))


async def _store(situations: Sequence[Situation], caller: Caller, services: Services) -> Sequence[Result]:
    if not _are_heavy(situations):
        return await services.quotes.submit(situations)
    async with services.turns.for_pricing(caller.tenant_id):
        return await services.quotes.submit_heavy(situations)


def _are_heavy(situations: Sequence[Situation]) -> bool:
    """Each item of a public page without rates is priced as a quote of its own, so one page can outweigh a slice."""
    pages = (each for each in situations if each.terms.items and mode_of(each) is each_lead_alone)
    return sum(len(page.terms.items) * len(page.offer.names) / 2 for page in pages) > SLICE_IN_A_CROWD


async def _with_retries_answered(
    requests: Requests, results: list[Result], caller: Caller, services: Services
) -> list[Result]:
    refused = {
        place: request
        for place, (request, result) in enumerate(zip(requests, results, strict=True))
        if isinstance(result, (InvalidError, ConflictError)) and isinstance(request, QuoteRequest) and request.quote_id
    }
    if not refused:
        return results
    stored: Mapping[int, Result]
    try:
        stored = await briefly(stored_answers, services.database, services.catalog, caller, refused)
    except UnavailableError as error:  # the other items may have been committed, so these fail alone
        stored = dict.fromkeys(refused, error.bare())
    return [stored.get(place, result) for place, result in enumerate(results)]
