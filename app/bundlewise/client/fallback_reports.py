"""Sends what is reported on a fallback quote to `/orders`, since the service does not have the quote."""

from datetime import UTC, datetime
from functools import partial
from hashlib import sha256

from pydantic import ValidationError

from bundlewise.client import answers, outbox
from bundlewise.client.exceptions import ApiError, ConflictError, NotFoundError, UnavailableError, first_fault, invalid
from bundlewise.client.fallback_order import FallbackOrder, MissingFactsError, Report
from bundlewise.client.models import FALLBACK_PREFIX, Quote, StoredOrder
from bundlewise.client.session import Call, Json, Session, for_the_log, log, offer_path, path_part

LONGEST_ID = 128
MOST_ORDERS_KEPT = 20_000


def read_order(session: Session, offer: str, order_id: str) -> Call[StoredOrder]:
    request = session.request("GET", offer_path(offer, f"/orders/{path_part(order_id)}"))
    return session.send(request, partial(answers.order, {"order_id": order_id}))


class FallbackReporter:
    """Serves one call. Once it has found the service down, it queues the rest without waiting again."""

    def __init__(self, session: Session) -> None:
        self._session, self._is_down = session, False

    def report(self, message: Json, quote: Quote | None = None) -> Call[ApiError | None]:
        """Returns the error if the message is refused."""
        try:
            yield from self._report(Report.model_validate(message), quote)
        except ValidationError as error:
            return invalid(first_fault(error))
        except ApiError as error:
            return error
        except MissingFactsError as error:
            log.error("A report on a fallback quote was not recorded, since %s: %s", error, for_the_log(message))
        return None

    def _report(self, report: Report, quote: Quote | None) -> Call[None]:
        if not (report.order or report.bought or report.refunded or report.void):
            return
        order_id = (report.order and report.order.order_id) or None
        known = self._known(report.quote_id, quote)
        stored = yield from self._read(known.offer, known.order_id)
        renamed = (yield from self._read(known.offer, order_id)) if order_id and order_id != known.order_id else None

        # Nothing waits between here and `_keep`, so calls that overlap see each other's versions.
        before = self._known(report.quote_id, quote)
        order, messages = before.copy(), list[Json]()
        if stored:
            order.catch_up(stored)
        if order_id and order_id != order.order_id:
            if order.order_id != _default_order_id(report.quote_id):
                detail = f"order.order_id: this quote's order is {order.order_id!r}. Ask for a new quote for another."
                raise ConflictError(409, "order_conflict", detail)
            messages = order.rename(order_id)
        if renamed:
            order.catch_up(renamed)
        if report.refunded is True and not order.versions and not report.bought:
            log.warning("No purchase of %s is known here. It is cancelled under that id all the same.", report.quote_id)
        if not order.quote and report.order and any(a.stock is None for a in report.order.lines.values()):
            log.warning("Only the id of %s is known here, so a new line without stock takes none.", report.quote_id)
        messages += map(order.message, order.add(report, datetime.now(UTC)))
        self._keep(report.quote_id, order)
        try:
            for each in messages:
                yield from self._send(each)
        except (ApiError, UnavailableError, TypeError):
            self._keep(report.quote_id, before)
            raise

    def _known(self, quote_id: str, quote: Quote | None) -> FallbackOrder:
        session = self._session
        order = session.fallback_orders.get(quote_id) or FallbackOrder(_default_order_id(quote_id), session.only_offer)
        quote = quote or order.quote or session.fallback_quotes.get(quote_id)
        return order.of_quote(quote) if quote else order

    def _keep(self, quote_id: str, order: FallbackOrder) -> None:
        self._session.fallback_orders.keep(quote_id, order, most=MOST_ORDERS_KEPT)

    def _read(self, offer: str | None, order_id: str) -> Call[StoredOrder | None]:
        """Another process may have reported on the same quote."""
        try:
            return (yield from read_order(self._session, offer, order_id)) if offer and not self._is_down else None
        except NotFoundError:
            return None
        except UnavailableError:
            if not self._session.fallback:
                raise
            self._is_down = True
            return None

    def _send(self, message: Json) -> Call[None]:
        if self._is_down:
            self._session.post_later(message, is_order=True)
            return
        (result,) = yield from outbox.send_or_queue(self._session, outbox.ORDERS, [message])
        if isinstance(result, ApiError):
            raise result
        self._is_down = result is None


def _default_order_id(quote_id: str) -> str:
    return quote_id if len(quote_id) <= LONGEST_ID else FALLBACK_PREFIX + sha256(quote_id.encode()).hexdigest()
