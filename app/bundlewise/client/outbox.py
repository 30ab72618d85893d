"""Delivers, in the background, the feedback and orders that could not be sent when they arose."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic

from bundlewise.client import answers
from bundlewise.client.exceptions import ApiError, BundlewiseError, InvalidRequestError, NotFoundError, UnavailableError
from bundlewise.client.session import Call, Json, Pending, Session, T, for_the_log, log

BATCH = 500
MOST_PENDING = 100_000
# A timed-out quote may still be stored later, so a 404 is retried for this long.
NOT_FOUND_PATIENCE = 120.0
LONGEST_PAUSE = 5.0


@dataclass(frozen=True)
class Route(Generic[T]):
    """Where a batch of messages goes."""

    path: str
    field: str
    read: Callable[[Json, Any], T]

    def send(self, session: Session, messages: list[Json], retries: int | None = None) -> Call[list[T | ApiError]]:
        request = session.request("POST", self.path, body={self.field: messages})
        return session.send(request, partial(answers.batch, self.read, messages), retries=retries)


FEEDBACK, ORDERS = Route("/feedback/batch", "feedback", answers.feedback), Route("/orders", "orders", answers.order)


def send_or_queue(session: Session, route: Route[T], messages: list[Json]) -> Call[list[T | ApiError | None]]:
    """With a fallback, what cannot be delivered now is queued, and has the result None."""
    answered: Sequence[T | ApiError | None]
    try:
        answered = (yield from route.send(session, messages)) if messages else []
    except UnavailableError:
        if not session.fallback:
            raise
        answered = [None] * len(messages)
    results = [None if session.fallback and isinstance(each, UnavailableError) else each for each in answered]
    for message, result in zip(messages, results, strict=True):
        if result is None:
            session.post_later(message, is_order=route is ORDERS)
    return results


def deliver(session: Session) -> Call[None]:
    """Runs until the outbox is empty or the client is closed."""
    pause = 0.1
    while session.outbox and not session.closed.is_set():
        yield pause
        pause = min(2 * pause, LONGEST_PAUSE)
        if not session.closed.is_set():
            yield from deliver_once(session)


def deliver_once(session: Session) -> Call[None]:
    _make_room(session)
    with suppress(BundlewiseError):
        for _ in range(0, len(session.outbox), BATCH):
            yield from _deliver_a_batch(session)


def last_attempt(session: Session) -> Call[None]:
    yield from deliver_once(session)
    for each in session.outbox:
        log.warning("The client was closed before this %s was delivered: %s", each.name, for_the_log(each.message))


def _make_room(session: Session) -> None:
    """Each fallback quote queues a void, and those must not crowd out a sale."""
    sales: list[Pending] = []
    for _ in range(len(session.outbox)):
        if len(session.outbox) + len(sales) <= MOST_PENDING:
            break
        if _moves_money(pending := session.outbox.popleft()):
            sales.append(pending)
        else:
            log.warning("The outbox is full, so feedback was dropped: %s", pending.message)
    session.outbox.extendleft(reversed(sales))


def _deliver_a_batch(session: Session) -> Call[None]:
    batch = [session.outbox.popleft() for _ in range(min(BATCH, len(session.outbox)))]
    unsettled = dict(enumerate(batch))
    routes: tuple[Route[Any], ...] = ORDERS, FEEDBACK
    try:
        for route in routes:
            own = {place: pending for place, pending in enumerate(batch) if pending.is_order == (route is ORDERS)}
            results = (yield from _send(session, route, [each.message for each in own.values()])) if own else []
            for (place, pending), result in zip(own.items(), results, strict=True):
                if not _may_work_later(pending, result):
                    del unsettled[place]
                    _log_any_refusal(pending, result)
    finally:
        session.outbox.extend(unsettled.values())


def _send(session: Session, route: Route[T], messages: list[Json]) -> Call[Sequence[T | ApiError]]:
    """One invalid message fails a whole batch, so a refused batch is bisected to find it."""
    try:
        return (yield from route.send(session, messages, retries=0))
    except InvalidRequestError as error:
        if len(messages) == 1:
            return [error]
    first = yield from _send(session, route, messages[: len(messages) // 2])
    second = yield from _send(session, route, messages[len(messages) // 2 :])
    return [*first, *second]


def _may_work_later(pending: Pending, result: object) -> bool:
    is_recent = time.monotonic() - pending.since < NOT_FOUND_PATIENCE
    return isinstance(result, UnavailableError) or (isinstance(result, NotFoundError) and is_recent)


def _moves_money(pending: Pending) -> bool:
    outcomes = pending.message.get("outcomes")
    is_purchase = isinstance(outcomes, dict) and any(outcomes.values())
    return pending.is_order or is_purchase or bool(pending.message.keys() & {"refunded", "order"})


def _log_any_refusal(pending: Pending, result: object) -> None:
    """The void of a fallback quote mostly finds no quote, which is as it should be."""
    if isinstance(result, ApiError) and (_moves_money(pending) or "outcomes" in pending.message):
        log.warning("%s was refused: %s It said: %s", pending.name.capitalize(), result, for_the_log(pending.message))
