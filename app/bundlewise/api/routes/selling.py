"""What a storefront calls. The gateway calls the POST functions itself; see `LEAN_ROUTES`."""

import asyncio
from collections import Counter
from collections.abc import Callable, Coroutine, Mapping, Sequence
from typing import Any, TypeVar

from pydantic import BaseModel

from bundlewise.api.problems import problem
from bundlewise.api.routing import Shared, Who, keyed_router
from bundlewise.api.services import Services
from bundlewise.deciding.answers import Answer, no_such_quote
from bundlewise.deciding.situation import Situation, situation_of
from bundlewise.domain import quote as domain
from bundlewise.domain.offer import Offer
from bundlewise.errors import BundlewiseError, ConflictError, InvalidError, NotFoundError, UnavailableError
from bundlewise.offers.catalog import Served
from bundlewise.schemas.base import parse
from bundlewise.schemas.quotes import (
    Explanation,
    Feedback,
    FeedbackBatch,
    FeedbackRequest,
    FeedbackResults,
    PriceResults,
    Quote,
    QuoteBatch,
    QuoteRequest,
    QuoteResults,
    StoredQuote,
)
from bundlewise.selling.lookup import describe_quotes, explain_quote, find_quote
from bundlewise.selling.quoting import public_prices
from bundlewise.selling.retries import stored_answers
from bundlewise.store.engine.batcher import Batcher, in_place_of_the_good
from bundlewise.store.engine.database import briefly
from bundlewise.store.tenants import Caller

Item = TypeVar("Item")
Model = TypeVar("Model", bound=BaseModel)
Result = Answer | BundlewiseError
router = keyed_router("Selling", admin=False, may_take_long=False)


@router.post("/quote", response_model=Quote)
async def quote(request: QuoteRequest, caller: Who, services: Shared) -> Answer:
    """Decides whether to bundle for one customer, and what to charge. The quote is on disk when it is answered."""
    try:
        offer, model = await services.offer_at(caller.tenant_id, request.offer, time := services.database.now())
        situation = situation_of(offer, model, request, caller.secret, time)
        (answer,) = await services.quotes.submit([situation])
        if situation.stock and not offer.stock_days:
            await services.note_stock(situation)
    except InvalidError as error:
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
    requests = _parse_each(QuoteRequest, batch.quotes)
    checked = await _check_requests(requests, caller, services)
    results = await _with_retries_answered(requests, await _submit(services.quotes, checked), caller, services)
    for first in {
        a.offer: a for a in checked if isinstance(a, Situation) and a.stock and not a.offer.stock_days
    }.values():
        await services.note_stock(first)
    served = Counter((each["strategy"], each["source"]) for each in results if not isinstance(each, BundlewiseError))
    for labels, count in served.items():
        services.metrics.quotes(*labels).inc(count)
    return _batch_answer(results)


@router.post("/prices", response_model=PriceResults)
async def prices(batch: QuoteBatch, caller: Who, services: Shared) -> Answer:
    """Public prices for listings and feeds: exactly what `/quote/batch` would give, without ids. Nothing is stored."""
    checked = await _check_requests(_parse_each(QuoteRequest, batch.quotes), caller, services)
    good = [each for each in checked if isinstance(each, Situation)]
    return _batch_answer(in_place_of_the_good(checked, public_prices(good, services.database.now())))


@router.post("/feedback", response_model=Feedback)
async def feedback(request: FeedbackRequest, caller: Who, services: Shared) -> Answer:
    """Reports purchases and refunds. Messages may come twice, late, and in any order: a purchase outranks a decline."""
    (answer,) = await services.feedback.submit([(caller.tenant_id, request)])
    if isinstance(answer, BundlewiseError):
        raise answer
    return answer


@router.post("/feedback/batch", response_model=FeedbackResults)
async def feedback_batch(batch: FeedbackBatch, caller: Who, services: Shared) -> Answer:
    """Up to 1,000 messages, answered in order. An item that fails does not affect the others."""
    requests = _parse_each(FeedbackRequest, batch.feedback)
    messages = [each if isinstance(each, BundlewiseError) else (caller.tenant_id, each) for each in requests]
    return _batch_answer(await _submit(services.feedback, messages))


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
}


async def _stored_quote(quote_id: str, caller: Caller, services: Services) -> tuple[Offer, domain.Quote]:
    stored = await briefly(find_quote, services.database, caller.tenant_id, quote_id)
    if not services.catalog.offer_by_id(stored.tenant_id, stored.offer_id):
        await services.catalog.refresh()
    if not (offer := services.catalog.offer_by_id(stored.tenant_id, stored.offer_id)):
        raise no_such_quote(quote_id)
    return offer, stored


def _parse_each(model: type[Model], items: Sequence[object]) -> list[Model | BundlewiseError]:
    requests: list[Model | BundlewiseError] = []
    for item in items:
        try:
            requests.append(parse(model, item))
        except BundlewiseError as error:
            requests.append(error.bare())
    return requests


async def _check_requests(
    requests: Sequence[QuoteRequest | BundlewiseError], caller: Caller, services: Services
) -> list[Situation | BundlewiseError]:
    time, names = services.database.now(), list({each.offer for each in requests if isinstance(each, QuoteRequest)})

    async def find(name: str | None) -> Served | BundlewiseError:
        try:
            return await services.offer_at(caller.tenant_id, name, time)
        except (NotFoundError, InvalidError) as error:
            return error.bare()

    served = dict(zip(names, await asyncio.gather(*map(find, names)), strict=True))

    def check(request: QuoteRequest) -> Situation | BundlewiseError:
        if isinstance(found := served[request.offer], BundlewiseError):
            return found
        try:
            return situation_of(*found, request, caller.secret, time)
        except BundlewiseError as error:
            return error.bare()

    return [each if isinstance(each, BundlewiseError) else check(each) for each in requests]


async def _submit(batcher: Batcher[Item, Any, Answer], items: Sequence[Item | BundlewiseError]) -> list[Result]:
    good = [item for item in items if not isinstance(item, BundlewiseError)]
    return in_place_of_the_good(items, await batcher.submit(good) if good else ())


async def _with_retries_answered(
    requests: Sequence[QuoteRequest | BundlewiseError], results: list[Result], caller: Caller, services: Services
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


def _batch_answer(results: Sequence[Result]) -> Answer:
    return {"results": [{"error": problem(each)} if isinstance(each, BundlewiseError) else each for each in results]}
