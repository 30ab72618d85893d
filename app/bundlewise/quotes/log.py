"""The quote log, as the learner and the reports read it: one offer's quotes in order, each with its reading.

One quote can be a thousand times as large as another, so whatever is fetched is limited in bytes as well as in number.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import reduce
from itertools import starmap
from operator import add, attrgetter
from typing import Any, NamedTuple

import sqlalchemy as sa

from bundlewise.db.database import Connection, Database
from bundlewise.db.tables import learning, of_offer, quotes
from bundlewise.errors import cause_of
from bundlewise.names import OfferKey
from bundlewise.offers.offer import FOCAL, Offer, Usage
from bundlewise.quotes import chunks, imports, outcomes
from bundlewise.quotes.codecs import QuoteRow, decode_quote
from bundlewise.quotes.outcomes import NO_PURCHASE, Purchase
from bundlewise.quotes.quote import SET_ASIDE, Quote, placeholder
from bundlewise.times import END_OF_TIME

BATCH = 2000
USUAL_REQUESTS = 500  # the latest so many show whether requests state their own list prices
# As stored. A page takes up to thirty times as much once it is decoded.
BYTES_A_BATCH = 1_000_000

_ROWS = sa.select(*quotes.c[QuoteRow._fields])
_TIME = quotes.c.created_at
_WAS_BOUGHT = quotes.c.outcome.bitwise_and(outcomes.LEAD_BOUGHT) != 0
_IS_SOLD_OUT = quotes.c.prices == "{}"
_MAY_BE_LARGE = quotes.c["covariates", "warnings", "page", "stock"]
_DAMAGE = ValueError, TypeError, LookupError, AttributeError, ArithmeticError

Condition = sa.ColumnElement[bool]


class Request(NamedTuple):
    """What can be told of a quote without decoding it."""

    time: int
    customer: int | None
    covariates: str
    fingerprint: int
    source: str
    outcome: int
    expires_at: int
    is_sold_out: bool


@dataclass(frozen=True)
class QuoteLog:
    """Spans run from `start` up to but not including `stop`. The quotes that have been set aside are left out."""

    database: Database
    offer: OfferKey
    transaction: Connection | None = None  # without one, no connection is held between batches

    def read(self) -> AbstractContextManager[Connection]:
        return nullcontext(self.transaction) if self.transaction else self.database.read()

    @contextmanager
    def snapshot(self) -> Iterator["QuoteLog"]:
        """The log at one moment, whatever a worker does meanwhile."""
        with self.database.read() as connection, connection.begin():
            isolation = "" if self.database.is_sqlite else "ISOLATION LEVEL REPEATABLE READ READ ONLY"
            connection.exec_driver_sql(f"BEGIN {isolation}")
            yield replace(self, transaction=connection)

    def batches(self, start: int = 0, stop: int = END_OF_TIME) -> Iterator[list[Quote]]:
        while start < stop:
            end = self.end_of_batch(start, stop)
            if batch := self._fetch(_ROWS.where(self._span(start, end))):
                yield batch
            start = end

    def end_of_batch(self, start: int, stop: int, count: int = BATCH, *, times: int = 1) -> int:
        """Where a span's first batch stops, if it is so many `times` as large. One microsecond is never divided."""
        query = _ROWS.where(self._span(start, stop)).order_by(_TIME)
        fitting, next_time = self._fitting(query, times * count, times * BYTES_A_BATCH)
        return stop if next_time is None else max(next_time, fitting[0] + 1)

    def between(self, start: int, stop: int) -> list[Quote]:
        return [quote for batch in self.batches(start, stop) for quote in batch]

    def to_be_read(self, start: int, stop: int) -> list[Quote]:
        """A span that fits in memory. What was set aside is tried again, and gets a placeholder if it still fails."""
        return self._fetch(_ROWS.where(self._span(start, stop)), even_set_aside=True)

    def latest_read(self, count: int) -> list[Quote]:
        return self._latest(self._span(0, self._read_until), count)[0]

    def latest_unread(self, count: int) -> list[Quote]:
        return self._latest(self._span(self._read_until, END_OF_TIME), count, times=4)[0]

    def newest(self, start: int, before: tuple[int, str], customer: int | None, count: int) -> tuple[list[Quote], bool]:
        """Newest first, from before a time and an id. It also says whether there are more."""
        time, quote_id = before
        wanted = self._span(start, time + 1) & ((time > _TIME) | (quotes.c.quote_id < quote_id))
        found, has_more = self._latest(wanted if customer is None else wanted & (quotes.c.customer == customer), count)
        return found[::-1], has_more

    def newest_page_sales(self, start: int) -> Iterator[Quote]:
        """The quotes in which an item of a page was bought, newest first."""
        is_sale = quotes.c.outcome.bitwise_and(outcomes.LEAD_BOUGHT | outcomes.TEACHES_NOTHING) == outcomes.LEAD_BOUGHT
        stop, has_more = END_OF_TIME, True
        while has_more:
            found, has_more = self._latest(self._span(start, stop) & is_sale & quotes.c.page.is_not(None), BATCH)
            if not found:
                return
            yield from reversed(found)
            stop = found[0].created_at

    def latest_requests(self, count: int, *, unread_only: bool = False) -> list[Request]:
        """In order, without those that follow a booking."""
        columns = quotes.c["created_at", "customer", "covariates", "request_hash", "source", "outcome", "expires_at"]
        query = (
            sa.select(*columns, _IS_SOLD_OUT).where(quotes.c.after_quote.is_(None)).order_by(_TIME.desc()).limit(count)
        )
        with self.read() as connection:
            rows = connection.execute(query.where(self._span(self._read_until if unread_only else 0, END_OF_TIME)))
            return [Request(*row) for row in reversed(rows.all())]

    def ids_of(self, customer: int, start: int, stop: int) -> Sequence[str]:
        query = sa.select(quotes.c.quote_id).where(self._span(start, stop), quotes.c.customer == customer)
        with self.read() as connection:
            return connection.scalars(query).all()

    def time_of_last_unsold(self, *, before: int) -> int:
        """It is 0 if all were bought."""
        query = sa.select(_TIME).where(self._span(0, before), ~_WAS_BOUGHT, ~_IS_SOLD_OUT)
        with self.read() as connection:
            return connection.scalar(query.order_by(_TIME.desc()).limit(1)) or 0

    def time_of_latest(self, count: int, start: int, stop: int) -> int | None:
        """The time from which the span holds so many quotes, or None if it has fewer."""
        query = sa.select(_TIME).where(self._span(start, stop)).order_by(_TIME.desc())
        with self.read() as connection:
            return connection.scalar(query.offset(count).limit(1))

    def count(self, start: int, stop: int, *, at_most: int) -> int:
        return self._count(self._span(start, stop), at_most)

    def count_waiting(self, start: int, stop: int, *, at_most: int) -> int:
        """Counts the quotes that the learner has not come to, and those that it passed over."""
        with self.read() as connection:
            passed_over = chunks.waiting(connection, self.offer)
            read_until = connection.scalar(sa.select(self._read_until)) or 0
        count = self.count(max(start, read_until), stop, at_most=at_most)
        for first, after, waiting in passed_over:
            if start <= first and after <= stop:
                count += waiting
            else:
                count += sum(not quote.reading for quote in self.between(max(start, first), min(stop, after)))
        return min(count, at_most)

    def has_outcome(self, start: int, *, with_any: int, without: int) -> bool:
        """Whether the outcome of some quote from this time on has any of some bits, and none of others."""
        wanted = (quotes.c.outcome.bitwise_and(with_any) != 0) & (quotes.c.outcome.bitwise_and(without) == 0)
        return bool(self._count(self._span(start, END_OF_TIME) & wanted, 1))

    @property
    def _read_until(self) -> sa.ScalarSelect[int]:
        return sa.select(learning.c.read_until).where(of_offer(learning, self.offer)).scalar_subquery()

    def _span(self, start: int | sa.ScalarSelect[int], stop: int | sa.ScalarSelect[int]) -> Condition:
        return sa.and_(of_offer(quotes, self.offer), quotes.c.created_at >= start, quotes.c.created_at < stop)

    def _count(self, condition: Condition, at_most: int) -> int:
        some = sa.select(_TIME).where(condition).order_by(_TIME).limit(at_most).subquery()
        with self.read() as connection:
            return connection.execute(sa.select(sa.func.count()).select_from(some)).scalar_one()

    def _latest(self, condition: Condition, count: int, *, times: int = 1) -> tuple[list[Quote], bool]:
        query = _ROWS.where(condition).order_by(_TIME.desc(), quotes.c.quote_id.desc())
        fitting, next_time = self._fitting(query, count, times * BYTES_A_BATCH)
        if not fitting:
            return [], False
        return self._fetch(query.where(_TIME.between(fitting[-1], fitting[0])).limit(len(fitting))), bool(next_time)

    def _fitting(self, query: sa.Select[Any], count: int, most_bytes: int) -> tuple[list[int], int | None]:
        """The times of as many of the query's first quotes as fit, and the time of the next, if there is one."""
        # Neither has to send the text, and PostgreSQL need not even read it.
        length = sa.func.length if self.database.is_sqlite else sa.func.octet_length
        size = reduce(add, [sa.func.coalesce(length(column), 0) for column in _MAY_BE_LARGE])
        times, total = list[int](), 0
        with (
            self.read() as connection,
            connection.execute(query.with_only_columns(_TIME, size).limit(count + 1)) as rows,
        ):
            for time, own in rows:
                total += own
                if times and (total > most_bytes or len(times) == count):
                    return times, time
                times.append(time)
        return times, None

    def _fetch(self, query: sa.Select[Any], *, even_set_aside: bool = False) -> list[Quote]:
        with self.read() as connection:
            if not (rows := list(starmap(QuoteRow, connection.execute(query)))):
                return []
            times = [row.created_at for row in rows]
            read = chunks.readings(connection, self.offer, min(times), max(times) + 1)
        found = [_decoded(row, read) for row in rows]
        if not even_set_aside:
            found = [quote for quote in found if quote.source != SET_ASIDE and quote.quote_id not in read.set_aside]
        return sorted(found, key=attrgetter("created_at", "quote_id"))


def recent_customers(database: Database, offer: Offer, latest: list[Quote], count: int) -> list[Quote]:
    """Those of the latest quotes that count, made up with imported rows if they fall far short of `count`."""
    counted = [quote for quote in latest if outcomes.counts(quote.reading) and not quote.after]
    if len(counted) < count // 2:
        counted += next(imports.rows(database, offer), [])[: count - len(counted)]
    return counted


def usage_of(database: Database, offer: Offer) -> Usage:
    """From the latest quotes, or else from imported rows."""
    recent, _ = QuoteLog(database, offer.key).newest(0, (END_OF_TIME, ""), None, USUAL_REQUESTS)
    with database.read() as connection:
        learned = connection.scalar(sa.select(learning.c.learned).where(of_offer(learning, offer.key)))
    imported = next(imports.rows(database, offer), [])
    stated = Counter[str]()
    for terms in (quote.terms for quote in recent or imported if not quote.after):
        for key, line in ((FOCAL, terms.alternatives[0]), *((line.name, line) for line in terms.ancillaries)):
            stated[key] += 1 if line.is_stated else -1
    has_learned = learned or imported or any(quote.outcome.bits & outcomes.REPORTED for quote in recent)
    return Usage(has_learned=bool(has_learned), stated=+stated)


def _decoded(row: QuoteRow, read: chunks.Readings) -> Quote:
    try:
        purchase = Purchase(*stored) if (stored := read.purchases.get(row.quote_id)) else NO_PURCHASE
        return decode_quote(row, read.readings.get(row.quote_id, 0), purchase)
    except _DAMAGE as error:
        return placeholder(row.quote_id, row.created_at, row.outcome or 0, f"it is damaged: {cause_of(error)}")
