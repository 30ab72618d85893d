"""Delivers, in the background, the voids and outcomes that could not be sent when they arose."""

import logging
import time

from bundlewise.client.exceptions import BundlewiseError
from bundlewise.client.session import Call, Session

log = logging.getLogger("bundlewise.client")
BATCH = 500
MOST_PENDING = 100_000
# A request that timed out may still be stored a little later, so "no such quote" is not believed at once.
NOT_FOUND_PATIENCE = 120.0
LONGEST_PAUSE = 5.0


def deliver(session: Session) -> Call[None]:
    """Runs until the outbox is empty or the client is closed."""
    pause = 0.1
    while session.outbox and not session.closed.is_set():
        yield pause
        pause = min(2 * pause, LONGEST_PAUSE)
        yield from deliver_once(session)


def deliver_once(session: Session) -> Call[None]:
    while len(session.outbox) > MOST_PENDING:
        log.warning("The outbox is full, so feedback was dropped: %s", session.outbox.popleft().message)
    for _ in range(0, len(session.outbox), BATCH):
        batch = [session.outbox.popleft() for _ in range(min(BATCH, len(session.outbox)))]
        unsettled = batch
        try:
            body = {"feedback": [pending.message for pending in batch]}
            answer = yield from session.send(session.request("POST", "/feedback/batch", body=body), retries=0)
            unsettled = []
            for pending, result in zip(batch, answer["results"], strict=True):
                status = result.get("error", {}).get("status", 200)
                if status >= 500 or (status == 404 and time.monotonic() - pending.since < NOT_FOUND_PATIENCE):
                    unsettled.append(pending)
                elif status != 200 and "outcomes" in pending.message:
                    log.warning("Feedback was refused: %s", result["error"]["detail"])
        except BundlewiseError:
            return
        finally:
            session.outbox.extend(unsettled)


def last_attempt(session: Session) -> Call[None]:
    yield from deliver_once(session)
    for pending in session.outbox:
        log.warning("The client was closed before this feedback was delivered: %s", pending.message)
