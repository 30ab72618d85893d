"""Stores what sellers report, as feedback on a quote or as an order by its id. Both reach the same order."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from decimal import Decimal
from functools import cache, cached_property
from typing import NamedTuple

from bundlewise.calendar import stock_table
from bundlewise.calendar.stock import StockRow
from bundlewise.db.bulk import DirectWriter, MissingParentError
from bundlewise.db.tenant_table import Caller
from bundlewise.errors import BundlewiseError, ConflictError, InvalidError, NotFoundError, offer_gone
from bundlewise.money import Currency
from bundlewise.names import OfferKey, is_placeholder
from bundlewise.offers import offer_table
from bundlewise.offers.offer import Offer
from bundlewise.orders import order_table, short_form
from bundlewise.orders.answers import feedback_answer, order_answer
from bundlewise.orders.books import Books
from bundlewise.orders.order import Order, order_of, without_quote
from bundlewise.orders.order_table import OrderKey, Stored
from bundlewise.orders.schemas import FeedbackRequest, OrderReport, OrderRequest
from bundlewise.orders.versions import Setting, with_quote, with_report, with_versions
from bundlewise.quotes import fingerprints, outcomes, quote_table
from bundlewise.quotes.codecs import decode_outcome, decode_quote
from bundlewise.quotes.outcomes import Outcome
from bundlewise.quotes.quote import Quote, QuoteKey
from bundlewise.quotes.quoting import Answer, no_such_quote
from bundlewise.rates import rate_table
from bundlewise.rates.sheet import RateSheet
from bundlewise.times import DAY, in_zone, to_micros

_OUTRANKED = "order: one has been reported, and outranks this. Send a new version."
_PURGED = "outcomes: this quote has been purged, so they change nothing. To change its order, send a new version."


class Message(NamedTuple):
    caller: Caller
    request: FeedbackRequest | OrderRequest
    offer: OfferKey | None = None  # feedback has that of its quote

    @property
    def report(self) -> OrderReport | None:
        return self.request if isinstance(self.request, OrderRequest) else self.request.order


def record(writer: DirectWriter, messages: Sequence[Message], time: int) -> list[Answer | BundlewiseError]:
    try:
        return writer.write(lambda: _Transaction(writer, messages, time).answers())
    except MissingParentError:
        raise offer_gone() from None


def outcome_of(quote: Quote, books: Books) -> Outcome:
    """Only the first version with lines teaches about prices. A later change was not a reply to this quote."""
    order, before = books.order, quote.outcome
    flags = (before.bits & outcomes.VOID or order.is_void * outcomes.VOID) | order.is_negotiated * outcomes.NEGOTIATED
    if order.is_short or not quote.decision.alternatives:
        profit, of_extras = (books.total.profit, books.extras_profit or None) if order.is_short else (None, None)
        return before._replace(bits=before.bits | flags, profit=profit, extras_profit=of_extras)
    versions = zip(order.versions, books.lines, strict=True)
    item, lines = next(((version.item, lines) for version, lines in versions if lines), (None, {}))
    units = {name: lines[name].quantity if name in lines else 0 for name in quote.decision.add_ons}
    bits = outcomes.encode([True, *(each > 0 for each in units.values())], is_later=quote.terms.is_later)
    if exclusions := quote.terms.exclusions:
        bits = outcomes.with_one_of_each(bits, quote.decision.add_ons, exclusions)
    return Outcome(
        bits=bits | flags | books.is_cancelled * outcomes.CANCELLED,
        item=item,
        refunded=books.total.refunded or None,
        cancelled_at=min(order.times[-1], order.versions[-1].received_at) if books.is_cancelled else None,
        profit=books.total.profit,
        extras_profit=books.extras_profit or None,
        units={name: n for name, n in units.items() if 0 < n < quote.terms.products[name].quantity} or None,
        later_profit=before.later_profit,
    )


class _Transaction:
    """Locks all that some messages may change, applies them in turn, and saves the result."""

    def __init__(self, writer: DirectWriter, messages: Sequence[Message], time: int) -> None:
        self._writer, self._messages, self._time = writer, messages, time
        self._offer: Callable[[OfferKey], Offer] = cache(lambda key: offer_table.for_orders(writer, key))
        self._sheets = cache(self._sheets_of)
        self._outcomes: dict[QuoteKey, Outcome] = {}
        self._stored: dict[OrderKey, Stored] = {}
        self._changed: dict[OrderKey, Books | None] = {}  # None once it has another key
        self._keys_by_quote: dict[QuoteKey, OrderKey] = {}
        self._lock()
        self._untie_reused_ids()

    def answers(self) -> list[Answer | BundlewiseError]:
        answers: list[Answer | BundlewiseError] = []
        for caller, request, offer in self._messages:
            try:
                if isinstance(request, FeedbackRequest):
                    answers.append(self._feedback(caller, request))
                elif offer:
                    answers.append(self._order(caller, request, offer))
            except (ConflictError, InvalidError, NotFoundError) as error:
                answers.append(error.bare())
        quote_table.set_outcomes(self._writer, self._outcomes)
        if self._changed:
            replaced = [self._stored[key] for key in self._changed if key in self._stored]
            order_table.save(self._writer, replaced, list(filter(None, self._changed.values())))
        return answers

    def _lock(self) -> None:
        """Declines are most of the feedback, and need no more than their quotes."""
        needs_order: dict[QuoteKey, bool] = {}
        for caller, request, _ in self._messages:
            if isinstance(request, FeedbackRequest):
                key = caller.tenant_id, request.quote_id
                needs_order[key] = needs_order.get(key) or request.may_change_an_order
        self._quotes = quotes = quote_table.lock(self._writer, needs_order)
        may_have_one = (
            key
            for key, is_needed in needs_order.items()
            if is_needed or key not in quotes or (quotes[key].outcome or 0) & outcomes.LEAD_BOUGHT
        )
        self._take_in(order_table.of_quotes(self._writer, list(may_have_one), lock=True))
        named = {(offer, a.order_id) for offer, a in self._reports if a.order_id} - self._stored.keys()
        self._take_in(order_table.by_keys(self._writer, named, lock=True))
        # An order that is changed by its id changes its quote too.
        quotes |= quote_table.lock(self._writer, {a: True for a in self._keys_by_quote if not needs_order.get(a)})

    def _untie_reused_ids(self) -> None:
        """An order outlives its quote, whose id a later quote may take. That one's sale must not replace it."""
        for quote_key, order_key in list(self._keys_by_quote.items()):
            order, row = self._stored[order_key].order, self._quotes.get(quote_key)
            if row and row.created_at != order.quoted_at:
                del self._keys_by_quote[quote_key]
                self._replace(order, Books(without_quote(order)))

    def _take_in(self, found: Sequence[Stored]) -> None:
        for stored in found:
            order = stored.order
            self._stored[order.offer, order.key] = stored
            if order.quote_id:
                self._keys_by_quote[order.offer.tenant_id, order.quote_id] = order.offer, order.key

    @cached_property
    def _reports(self) -> list[tuple[OfferKey, OrderReport]]:
        """Each with its offer, if that is known."""
        found = []
        for message in self._messages:
            offer, report = message.offer, message.report
            if report and isinstance(message.request, FeedbackRequest):
                key = message.caller.tenant_id, message.request.quote_id
                row, order_key = self._quotes.get(key), self._keys_by_quote.get(key)
                offer = OfferKey(row.tenant_id, row.offer_id) if row else order_key[0] if order_key else None
            if report and offer:
                found.append((offer, report))
        return found

    @cached_property
    def _calendars(self) -> dict[OfferKey, dict[str, StockRow]]:
        lines = ((offer, line) for offer, report in self._reports for line in report.lines.values())
        return stock_table.find(self._writer, {(offer, each) for offer, line in lines for each in line.stock or ()})

    def _sheets_of(self, offer: OfferKey) -> Callable[[int], RateSheet | None]:
        given = (time for _, a in self._reports for time in (a.placed_at, a.changed_at) if time)
        earliest = min((to_micros(in_zone(time)) for time in given), default=self._time) - DAY  # whatever their zone
        return rate_table.of_span(self._writer, offer, earliest, self._time)

    def _quote(self, key: QuoteKey) -> Quote | None:
        if not (row := self._quotes.get(key)):
            return None
        quote = decode_quote(row)
        return quote._replace(outcome=self._outcomes[key]) if key in self._outcomes else quote

    def _current(self, key: OrderKey | None) -> Order | None:
        if key and key in self._changed:
            return books.order if (books := self._changed[key]) else None
        return stored.order if key and (stored := self._stored.get(key)) else None

    def _feedback(self, caller: Caller, request: FeedbackRequest) -> Answer:
        key = caller.tenant_id, request.quote_id
        quote, order = self._quote(key), self._current(self._keys_by_quote.get(key))
        if not (known := order or (order_of(quote) if quote else None)):
            raise no_such_quote(request.quote_id)
        money = None
        if order or request.order or request.refunded is not None or (quote and quote.outcome.refunded):
            money = self._offer(known.offer).money
        outcome, books, warnings = quote.outcome if quote else None, None, list[str]()
        if request.order:
            books, warnings = self._with_report(caller, known, quote, request.order, "order.")
        elif order and not order.is_short:
            books, warnings = Books(order), [_OUTRANKED] * bool(request.outcomes or request.refunded)
        elif quote:
            outcome, warnings = short_form.with_outcomes(quote, request, money, self._time)
            if outcome.bits & outcomes.LEAD_BOUGHT:
                has_changed = not order or outcome != quote.outcome
                books = Books(short_form.as_bought(known, quote, outcome, self._time) if has_changed else known)
        elif money:
            books, warnings = self._refunded(known, request.refunded, money), [_PURGED] * bool(request.outcomes)

        if quote and outcome:
            quote = quote._replace(outcome=outcome._replace(bits=outcome.bits | request.void * outcomes.VOID))
        quote, books = self._keep(quote, order, books, is_void=request.void)
        answer = {"quote_id": request.quote_id} | feedback_answer(quote, books, money)
        return answer | {"warnings": warnings} if warnings else answer

    def _order(self, caller: Caller, request: OrderRequest, offer_key: OfferKey) -> Answer:
        offer, order = self._offer(offer_key), self._current((offer_key, request.order_id))
        quote = self._quote((caller.tenant_id, order.quote_id)) if order and order.quote_id else None
        new = Order(offer=offer_key, tax_rate=offer.usual_terms.focal.tax_rate, order_id=request.order_id)
        known = order if order and not order.is_imported else new
        books, warnings = self._with_report(caller, known, quote, request, "")
        _, kept = self._keep(quote, order, books, is_void=False)
        return order_answer(offer, kept or books) | {"warnings": warnings}

    def _with_report(
        self, caller: Caller, order: Order, quote: Quote | None, report: OrderReport, place: str
    ) -> tuple[Books, list[str]]:
        if report.order_id and report.order_id != order.order_id:
            order = self._named(order, quote, report.order_id, report.item)
        if report.void and any(each.number == report.version for each in order.versions):
            return Books(replace(order, is_void=True)), []
        offer = self._offer(order.offer)
        calendar = self._calendars.get(order.offer, {})
        setting = Setting(offer, quote, calendar, lambda time: self._sheets(offer.key)(time), self._time, place)
        books, warnings = with_report(order, report, setting)
        customer = order.customer
        if customer is None and not order.had_customer and report.customer and not is_placeholder(report.customer):
            customer = fingerprints.of_customer(caller.secret, report.customer)
        books.order = replace(books.order, customer=customer, is_void=order.is_void or report.void)
        return books, warnings

    def _named(self, order: Order, quote: Quote | None, order_id: str, item: str | None) -> Order:
        """The order of a quote once it has an id. It is one with any order that has come under that id."""
        if order.order_id:
            detail = f"order.order_id: this quote's order is {order.order_id!r}. Ask for a new quote for another."
            raise ConflictError(detail, code="order_conflict")
        if not (other := self._current((order.offer, order_id))) or other.is_imported:
            return replace(order, order_id=order_id)
        if other.quote_id:
            detail = f"order.order_id: it is the order of the quote {other.quote_id!r}. Send its changes to that quote."
            raise ConflictError(detail, code="order_conflict")
        versions = with_quote(other, quote, item) if quote else other.versions
        return replace(
            with_versions(order, versions, "order."),
            order_id=order_id,
            customer=order.customer or other.customer,
            had_customer=order.had_customer or other.had_customer,
            is_void=order.is_void or other.is_void,
            rates=other.rates | order.rates,
        )

    def _refunded(self, order: Order, refunded: Decimal | bool | None, money: Currency) -> Books:
        """For a purchase whose quote has been purged."""
        books = Books(order)
        total, paid = books.total.refunded, sum(line.paid for line in books.lines[0].values())
        if isinstance(refunded, Decimal):
            total = max(total, short_form.read_refund(refunded, paid, money))
        return Books(
            short_form.with_refund(order, total, self._time, is_cancelled=books.is_cancelled or refunded is True)
        )

    def _keep(
        self, quote: Quote | None, before: Order | None, books: Books | None, *, is_void: bool
    ) -> tuple[Quote | None, Books | None]:
        """Notes what has changed. A void holds for both the quote and its order."""
        if books:
            if not books.order.is_void and (is_void or (quote and quote.outcome.bits & outcomes.VOID)):
                books = Books(replace(books.order, is_void=True))
            if books.order.is_void and before and not before.is_void:
                books = Books(replace(books.order, voided_at=self._time))
            if books.order != before:
                self._replace(before, books)
            quote = quote and quote._replace(outcome=outcome_of(quote, books))
        if quote and (quote.key in self._outcomes or quote.outcome != decode_outcome(self._quotes[quote.key])):
            self._outcomes[quote.key] = quote.outcome
        return quote, books

    def _replace(self, before: Order | None, books: Books) -> None:
        order = books.order
        if before and before.key != order.key:
            self._changed[before.offer, before.key] = None
        self._changed[order.offer, order.key] = books
        if order.quote_id:
            self._keys_by_quote[order.offer.tenant_id, order.quote_id] = order.offer, order.key
