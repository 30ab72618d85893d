"""Reads the selling routes' answers. A ValueError means that one is not Bundlewise's answer to this request."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from bundlewise.client.exceptions import ApiError, from_problem, is_problem
from bundlewise.client.models import Feedback, Prices, Quote, Rates, StoredOrder
from bundlewise.client.session import Json, T
from bundlewise.names import as_digits

Priced = TypeVar("Priced", bound=Prices)


def quote(request: Json, answer: Any) -> Quote:
    return _complete(request, Quote.model_validate(with_same_id(request, answer)))


def prices(request: Json, answer: Any) -> Prices:
    return _complete(request, Prices.model_validate(answer))


def _complete(request: Json, found: Priced) -> Priced:
    has_no_lead = request.get("after") or (found.sold_out and not found.prices)
    if not found.prices.keys() >= {*found.add_ons, *found.packages} or not (found.lead or has_no_lead):
        raise ValueError("it lacks a price")
    lacking = [
        name for name in request.get("items") or () if str(name) in found.sold_out and str(name) not in found.items
    ]
    if len(found.items) + len(lacking) != len(request.get("items") or ()):
        raise ValueError("it does not have a price for each item")
    return found


def feedback(request: Json, answer: Any) -> Feedback:
    return Feedback.model_validate(with_same_id(request, answer))


def order(request: Json, answer: Any) -> StoredOrder:
    return StoredOrder.model_validate(with_same_id(request, answer, "order_id"))


def rates(answer: Json) -> tuple[Rates, str | None]:
    """A page, and the cursor of the next."""
    return Rates.model_validate(answer), answer.get("next")


def batch(read: Callable[[Json, Any], T], requests: Sequence[Json], answer: Json) -> list[T | ApiError]:
    results = answer.get("results")
    if not isinstance(results, list) or len(results) != len(requests):
        raise ValueError("it does not have one result for each item")
    return [_error_in(result) or read(request, result) for request, result in zip(requests, results, strict=True)]


def with_same_id(request: Json, answer: Any, field: str = "quote_id") -> Json:
    """A cache, or a connection that two processes share, can hand over another customer's answer."""
    sent = request.get(field)
    if not isinstance(answer, dict) or answer.get(field) not in (sent, as_digits(sent)):
        raise ValueError(f"it does not have the request's {field}")
    return answer


def _error_in(result: Any) -> ApiError | None:
    problem: Any = result.get("error") if isinstance(result, dict) else None
    return from_problem(problem["status"], problem) if is_problem(problem) else None
