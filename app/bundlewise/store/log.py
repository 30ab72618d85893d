"""The quote log, as the learner and the reports read it: one offer's quotes in order, each with its reading."""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import sqlalchemy as sa

from bundlewise.domain import outcomes
from bundlewise.domain.offer import Offer, OfferKey
from bundlewise.domain.quote import Quote
from bundlewise.store import chunks, imports
from bundlewise.store.codecs import COLUMNS, decode_quotes
from bundlewise.store.engine.database import Database
from bundlewise.store.tables import learning, of_offer, quotes

END_OF_TIME = 2**62
BATCH = 2000
# A page takes some twenty times its stored size once it is decoded.
PAGE_BYTES_A_BATCH = 500_000
_ROWS, _PAGE, _STOCK = sa.select(*quotes.c[COLUMNS]), COLUMNS.index("page"), COLUMNS.index("stock")
Rows = Sequence[sa.Row[Any]]


@dataclass(frozen=True)
class QuoteLog:
    """Spans run from `start` up to but not including `stop`. No connection is held between batches."""

    database: Database
    offer: OfferKey

    def batches(self, start: int = 0, stop: int = END_OF_TIME, *, size: int | None = None) -> Iterator[list[Quote]]:
        """The quotes of one microsecond always share a batch. Unless a size is asked for, pages make it shorter."""
        for rows in self._rows(start, stop, size or BATCH):
            yield from map(self._decoder(rows), [rows] if size else _in_light_parts(rows))

    def between(self, start: int, stop: int) -> list[Quote]:
        return [quote for batch in self.batches(start, stop) for quote in batch]

    def latest_read(self, count: int) -> list[Quote]:
        query = _ROWS.where(self._span(0, self._read_until)).order_by(quotes.c.created_at.desc())
        return self._fetch(query.limit(count))

    def latest_unread(self, count: int) -> list[Quote]:
        query = _ROWS.where(of_offer(quotes, self.offer), quotes.c.created_at >= self._read_until)
        return self._fetch(query.order_by(quotes.c.created_at.desc()).limit(count))

    def unread_sales(self, start: int, stop: int, *, at_most: int) -> list[Quote]:
        """The quotes that have been bought, among those that the learner has passed over or not come to."""
        with self.database.read() as connection:
            spans = [(first, after) for first, after, _ in chunks.waiting(connection, self.offer)]
            spans.append((connection.scalar(sa.select(self._read_until)) or 0, stop))
        is_sale = quotes.c.outcome.bitwise_and(outcomes.LEAD_BOUGHT | outcomes.VOID) == outcomes.LEAD_BOUGHT
        query = _ROWS.where(is_sale).order_by(quotes.c.created_at).limit(at_most)
        found = (self._fetch(query.where(self._span(max(first, start), min(after, stop)))) for first, after in spans)
        return [quote for some in found for quote in some if not quote.reading]

    def latest_requests(self, count: int) -> list[tuple[int, int | None, str, int]]:
        """The time, customer, covariates and fingerprint of the latest quotes, read or not, in order."""
        query = sa.select(*quotes.c["created_at", "customer", "covariates", "fingerprint"])
        query = query.where(of_offer(quotes, self.offer)).order_by(quotes.c.created_at.desc()).limit(count)
        with self.database.read() as connection:
            return list(map(tuple, connection.execute(query).all()))[::-1]

    def newest(self, start: int, before: tuple[int, str], customer: int | None, count: int) -> list[Quote]:
        """Newest first, from before a time and an id. They come without their readings."""
        (time, quote_id), made = before, quotes.c.created_at
        query = _ROWS.where(self._span(start, time + 1), (made < time) | (quotes.c.quote_id < quote_id))
        if customer is not None:
            query = query.where(quotes.c.customer == customer)
        with self.database.read() as connection:
            rows = connection.execute(query.order_by(made.desc(), quotes.c.quote_id.desc()).limit(count)).all()
        return decode_quotes(rows, {}, {})

    def time_of_latest(self, count: int, start: int, stop: int) -> int | None:
        """The time from which the span holds so many quotes, or None if it has fewer."""
        query = sa.select(quotes.c.created_at).where(self._span(start, stop)).order_by(quotes.c.created_at.desc())
        with self.database.read() as connection:
            return connection.scalar(query.offset(count).limit(1))

    def has_any(self, *columns: str, with_outcome: int) -> bool:
        """Whether some quote has a value in one of these columns, or one of these bits in its outcome."""
        wanted = [quotes.c[name].is_not(None) for name in columns] + [quotes.c.outcome.bitwise_and(with_outcome) != 0]
        return bool(self._count(self._span(0, END_OF_TIME) & sa.or_(*wanted), 1))

    def count(self, start: int, stop: int, *, at_most: int) -> int:
        return self._count(self._span(start, stop), at_most)

    def count_waiting(self, start: int, stop: int, *, at_most: int) -> int:
        """Counts the quotes that the learner has not come to, and those that it passed over."""
        with self.database.read() as connection:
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

    def _span(self, start: int, stop: int | sa.ScalarSelect[int]) -> sa.ColumnElement[bool]:
        return sa.and_(of_offer(quotes, self.offer), quotes.c.created_at >= start, quotes.c.created_at < stop)

    def _count(self, condition: sa.ColumnElement[bool], at_most: int) -> int:
        some = sa.select(quotes.c.created_at).where(condition).order_by(quotes.c.created_at).limit(at_most).subquery()
        with self.database.read() as connection:
            return connection.execute(sa.select(sa.func.count()).select_from(some)).scalar_one()

    def _rows(self, start: int, stop: int, size: int) -> Iterator[Rows]:
        limit = size + 1
        while start < stop:
            rows = self._select(_ROWS.where(self._span(start, stop)).order_by(quotes.c.created_at).limit(limit))
            if len(rows) < limit:
                if rows:
                    yield rows
                return
            start = rows[-1].created_at
            if complete := rows[: bisect_left(rows, start, key=attrgetter("created_at"))]:
                yield complete
            limit = size + 1 if complete else 2 * limit

    def _select(self, query: sa.Select[Any]) -> Rows:
        with self.database.read() as connection:
            return connection.execute(query).all()

    def _decoder(self, rows: Rows) -> Callable[[Rows], list[Quote]]:
        """It gives the quotes for any of these rows, in order and with their readings."""
        first, last = sorted((rows[0].created_at, rows[-1].created_at))
        with self.database.read() as connection:
            readings, refunds = chunks.readings(connection, self.offer, first, last + 1)
        return lambda some: sorted(decode_quotes(some, readings, refunds), key=attrgetter("created_at", "quote_id"))

    def _fetch(self, query: sa.Select[Any]) -> list[Quote]:
        return self._decoder(rows)(rows) if (rows := self._select(query)) else []


def _in_light_parts(rows: Rows) -> Iterator[Rows]:
    first = weight = 0
    for place, row in enumerate(rows):
        if weight > PAGE_BYTES_A_BATCH and row.created_at > rows[place - 1].created_at:
            yield rows[first:place]
            first, weight = place, 0
        weight += len(row[_PAGE] or "") + len(row[_STOCK] or "")
    yield rows[first:]


def recent_customers(database: Database, offer: Offer, latest: list[Quote], count: int) -> list[Quote]:
    """Those of the latest quotes that count, made up with imported rows if they fall far short of `count`."""
    counted = [quote for quote in latest if outcomes.counts(quote.reading)]
    if len(counted) < count // 2:
        counted += next(imports.rows(database, offer), [])[: count - len(counted)]
    return counted
