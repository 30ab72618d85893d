"""Works through a batch in slices, each in its turn."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from typing import TypeVar

import orjson
from pydantic import BaseModel

from bundlewise.api.problems import problem
from bundlewise.api.turns import Turns
from bundlewise.deciding.answers import Answer
from bundlewise.errors import BundlewiseError, UnavailableError
from bundlewise.schemas.base import parse

Model = TypeVar("Model", bound=BaseModel)
Result = Answer | BundlewiseError
# Each further so many bytes of an item, such as those of a page, cost about as much as a plain quote does.
BYTES_A_QUOTE = 200


async def in_slices(
    turns: Turns,
    tenant_id: int,
    items: Sequence[object],
    work: Callable[[Sequence[object]], Awaitable[list[Result]]],
    *,
    least_cost: float = 1,
) -> Answer:
    """The items are as they were sent. If a later slice cannot be stored, its items and all after them fail alone."""
    results: list[Result] = []
    while (start := len(results)) < len(items):
        try:
            async with turns.for_a_slice(tenant_id) as size:
                results += await work(_within(size, items[start : start + int(size / least_cost) + 1], least_cost))
        except UnavailableError as error:
            if not start:
                raise
            results += [error.bare()] * (len(items) - start)
        if len(results) < len(items):
            await asyncio.sleep(0)  # work that stores nothing has not let anything else run
    return {"results": [{"error": problem(each)} if isinstance(each, BundlewiseError) else each for each in results]}


def parse_each(model: type[Model], items: Sequence[object]) -> list[Model | BundlewiseError]:
    requests: list[Model | BundlewiseError] = []
    for item in items:
        try:
            requests.append(parse(model, item))
        except BundlewiseError as error:
            requests.append(error.bare())
    return requests


def _within(budget: float, items: Sequence[object], least_cost: float) -> Sequence[object]:
    """The leading items that the budget pays for, and at least one."""
    for count, item in enumerate(items, start=1):
        budget -= least_cost + len(orjson.dumps(item)) // BYTES_A_QUOTE
        if budget <= 0:
            return items[:count]
    return items
