"""Delivers, in the background, the voids and outcomes that could not be sent when they arose."""

import time
from collections.abc import Sequence

from bundlewise.client.exceptions import ApiError, BundlewiseError, InvalidRequestError, NotFoundError, UnavailableError
from bundlewise.client.models import Feedback
from bundlewise.client.selling import send_feedback
from bundlewise.client.session import Call, Json, Pending, Session, log

BATCH = 500
MOST_PENDING = 100_000
# A timed-out quote may still be stored later, so a 404 is retried for this long.
NOT_FOUND_PATIENCE = 120.0
LONGEST_PAUSE = 5.0


def deliver(session: Session) -> Call[None]:
    """Runs until the outbox is empty or the client is closed."""
    pause = 0.1
    while session.outbox and not session.closed.is_set():
        yield pause
        pause = min(2 * pause, LONGEST_PAUSE)
        if not session.closed.is_set():
            yield from deliver_once(session)


def deliver_once(session: Session) -> Call[None]:
    while len(session.outbox) > MOST_PENDING:
        log.warning("The outbox is full, so feedback was dropped: %s", session.outbox.popleft().message)
    for _ in range(0, len(session.outbox), BATCH):
        batch = [session.outbox.popleft() for _ in range(min(BATCH, len(session.outbox)))]
        unsettled = batch
        try:
            results = yield from _send(session, [pending.message for pending in batch])
            unsettled = []
            for pending, result in zip(batch, results, strict=True):
                if _may_work_later(pending, result):
                    unsettled.append(pending)
                elif isinstance(result, ApiError) and pending.message.keys() & {"outcomes", "refunded", "order"}:
                    log.warning("Feedback was refused: %s", result.detail)
        except BundlewiseError:
            return
        finally:
            session.outbox.extend(unsettled)


def last_attempt(session: Session) -> Call[None]:
    yield from deliver_once(session)
    for pending in session.outbox:
        log.warning("The client was closed before this feedback was delivered: %s", pending.message)


def _send(session: Session, messages: list[Json]) -> Call[Sequence[Feedback | ApiError]]:
    """One invalid message fails a whole batch, so a refused batch is bisected to find it."""
    try:
        return (yield from send_feedback(session, messages, retries=0))
    except InvalidRequestError as error:
        if len(messages) == 1:
            return [error]
    first = yield from _send(session, messages[: len(messages) // 2])
    second = yield from _send(session, messages[len(messages) // 2 :])
    return [*first, *second]


def _may_work_later(pending: Pending, result: Feedback | ApiError) -> bool:
    is_recent = time.monotonic() - pending.since < NOT_FOUND_PATIENCE
    return isinstance(result, UnavailableError) or (isinstance(result, NotFoundError) and is_recent)
