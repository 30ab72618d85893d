"""Delivers events, beside a worker's learning. Each receiver has a thread of its own."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus

from bundlewise.db import events
from bundlewise.db.database import Connection, Database, real_time
from bundlewise.db.events import Delivery, Webhook, WebhookKey
from bundlewise.errors import NotFoundError, UnavailableError
from bundlewise.logs import log
from bundlewise.names import OfferKey
from bundlewise.offers import offer_table
from bundlewise.offers.offer import Offer
from bundlewise.rates.holds import held_basis
from bundlewise.times import DAY, SECOND
from bundlewise.webhooks.sending import Result, allowed_hosts, send

SLACK_GAP = SECOND
# A receiver that answers with one of these gets a rest from all events, even if it asks for none.
OVERLOADED, REST = (429, 502, 503, 504), 2 * SECOND

POLL_SECONDS = 0.5
MOST_THREADS = 200
# The pause before each further attempt is this many times the last, up to a limit.
FIRST_PAUSE, BACKING_OFF, LONGEST_PAUSE, GIVEN_UP_AFTER = 2 * SECOND, 3, 3600 * SECOND, DAY


def take_turn(connection: Connection, webhook: Webhook) -> int:
    """Gives the time at which to send to a locked webhook, and keeps all other processes from sending too near it."""
    start = max(real_time(), webhook.quiet_until)
    if webhook.format == "slack":
        events.put(connection, webhook._replace(quiet_until=start + SLACK_GAP))
    return start


def settle(connection: Connection, tried: Webhook, delivery: Delivery, result: Result) -> bool:
    """Stores how an attempt went, and does as the receiver asked. False if the webhook has since moved or gone."""
    webhook, now = events.locked(connection, tried.key), real_time()
    if not webhook or webhook.destination != tried.destination:
        return False
    events.record(connection, webhook.key, delivery)
    silence = max(
        round(result.retry_after * SECOND),
        REST if result.status in OVERLOADED else 0,
        SLACK_GAP if webhook.format == "slack" else 0,
    )
    if silence:
        webhook = webhook._replace(quiet_until=max(webhook.quiet_until, now + silence))
    if result.status == HTTPStatus.GONE:
        webhook = webhook._replace(is_disabled=True)
        events.drop_all(connection, webhook.key, "The webhook was disabled.")
    elif not result.failure and delivery.event["type"] == "test":
        webhook = webhook._replace(is_disabled=False)
    events.put(connection, webhook)
    return True


@contextmanager
def delivering(database: Database, hosts: str) -> Iterator[None]:
    """A delivery that is cut short at the end falls due again."""
    done = threading.Event()
    threading.Thread(target=Courier(database, hosts).run, args=(done,), name="courier", daemon=True).start()
    try:
        yield
    finally:
        done.set()


class Courier:
    def __init__(self, database: Database, hosts: str) -> None:
        self._database, self._allowed, self._busy = database, allowed_hosts(hosts), set[WebhookKey]()
        self._offers: dict[tuple[OfferKey, int], Offer | None] = {}
        self._begun: dict[OfferKey, int] = {}  # the start of each one's latest period

    def run(self, done: threading.Event) -> None:
        while not done.wait(POLL_SECONDS):
            for task in (self._start_deliveries, self._begin_periods):
                with _going_on():
                    task()

    def _start_deliveries(self) -> None:
        with self._database.read() as connection:
            due = events.with_something_due(connection, but=self._busy)
        for key in due[: MOST_THREADS - len(self._busy)]:
            self._busy.add(key)
            threading.Thread(target=self._deliver, args=(key,), name="delivery", daemon=True).start()

    def _begin_periods(self) -> None:
        """A feed wants to hear of new public prices even if no visitor has asked for them yet."""
        with self._database.read() as connection:
            watched = events.offers_watched_for(connection, "prices.changed")
            self._offers = {each: self._offers.get(each) or offer_table.by_key(connection, each[0]) for each in watched}
        for offer in (each for each in self._offers.values() if each and each.definition.public_prices):
            if self._begun.get(offer.key) != (period := offer.period_at(self._database.now())).start:
                held_basis(self._database, offer, period.start)
                self._begun[offer.key] = period.start

    def _deliver(self, key: WebhookKey) -> None:
        with _going_on():
            while self._attempt(key):
                pass
        self._busy.discard(key)

    def _attempt(self, key: WebhookKey) -> bool:
        """Says whether one was delivered."""
        with self._database.write() as connection:
            webhook = events.locked(connection, key)
            if not webhook or webhook.quiet_until > real_time() or not (delivery := events.claim(connection, key)):
                return False
            take_turn(connection, webhook)
        result = send(webhook, delivery, self._allowed)
        failure, now = result.failure, real_time()
        due_at = now + min(FIRST_PAUSE * BACKING_OFF ** (delivery.attempts - 1), LONGEST_PAUSE) if failure else None
        with self._database.write() as connection:
            is_settled = settle(connection, webhook, delivery._replace(due_at=due_at, failure=failure), result)
            if is_settled and failure and delivery.created_at <= (overdue := now - GIVEN_UP_AFTER):
                count = events.give_up(connection, key, overdue, failure)
                log.warning("webhook_given_up", tenant_id=key[0], events=count)
        return not failure


@contextmanager
def _going_on() -> Iterator[None]:
    try:
        with suppress(UnavailableError, NotFoundError):
            yield
    except Exception:
        log.exception("webhooks_failed")
