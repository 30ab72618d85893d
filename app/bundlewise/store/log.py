"""The quote log, as the learner and the reports read it: one offer's quotes in the order they were made."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from bundlewise.store.database import Database
from bundlewise.store.quotes import Quote
from bundlewise.store.tables import OfferKey, quotes

END_OF_TIME = 2**62
PAGE = 2000
_ROWS = sa.select(*(quotes.c[field] for field in Quote._fields))
# Conditions are written as the partial indexes have them, since SQLite matches those by their text.
_IS_SEARCH = sa.text("is_read AND customer IS NOT NULL")


@dataclass(frozen=True)
class QuoteLog:
    """Spans run from `start` up to but not including `stop`. No connection is held between pages."""

    database: Database
    offer: OfferKey

    def pages(
        self, *, read: bool | None, start: int = 0, stop: int = END_OF_TIME, first_size: int = PAGE
    ) -> Iterator[list[Quote]]:
        """The read quotes, the unread ones, or with None all. Those of one microsecond always share a page."""
        size = first_size
        while start < stop:
            page = self._fetch(self._earliest(read, start, stop, size))
            if len(page) < size:
                if page:
                    yield page
                return
            start = page[-1].created_at
            if complete := [quote for quote in page if quote.created_at < start]:
                yield complete
            size = max(PAGE, size) if complete else 2 * size

    def count(self, *, read: bool, start: int = 0, stop: int = END_OF_TIME, at_most: int) -> int:
        some = sa.select(quotes.c.created_at).where(self._span(read, start, stop)).limit(at_most).subquery()
        with self.database.read() as connection:
            return connection.execute(sa.select(sa.func.count()).select_from(some)).scalar_one()

    def first_unread(self, *, with_any: int, without: int) -> Quote | None:
        """The earliest unread quote whose outcome has any of some bits, and none of others."""
        wanted = (quotes.c.outcome.bitwise_and(with_any) != 0) & (quotes.c.outcome.bitwise_and(without) == 0)
        query = _ROWS.where(self._span(False, 0, END_OF_TIME), wanted).order_by(quotes.c.created_at).limit(1)
        return next(iter(self._fetch(query)), None)

    def latest_read(self, count: int) -> list[Quote]:
        query = _ROWS.where(self._span(True, 0, END_OF_TIME)).order_by(quotes.c.created_at.desc())
        return self._fetch(query.limit(count))[::-1]

    def revised(self) -> list[Quote]:
        query = _ROWS.where(self.offer.owns(quotes), sa.text("revised")).order_by(quotes.c.created_at)
        return self._fetch(query.limit(PAGE))

    def searches(self, fingerprints: Collection[int], start: int, stop: int) -> list[Quote]:
        """The read quotes that known customers got for these requests."""
        same = quotes.c.fingerprint.in_(fingerprints) & quotes.c.created_at.between(start, stop)
        return self._fetch(_ROWS.where(self.offer.owns(quotes), _IS_SEARCH, same))

    def _earliest(self, read: bool | None, start: int, stop: int, count: int) -> sa.Select[Any]:
        if read is not None:
            return _ROWS.where(self._span(read, start, stop)).order_by(quotes.c.created_at).limit(count)
        # One statement, so that a quote which is being marked is seen exactly once.
        halves = (sa.select(self._earliest(each, start, stop, count).subquery()) for each in (False, True))
        both = sa.union_all(*halves).subquery()
        return sa.select(both).order_by(both.c.created_at).limit(count)

    def _span(self, read: bool, start: int, stop: int) -> sa.ColumnElement[bool]:
        time = quotes.c.created_at
        return sa.and_(self.offer.owns(quotes), quotes.c.is_read == read, time >= start, time < stop)

    def _fetch(self, query: sa.Executable) -> list[Quote]:
        with self.database.read() as connection:
            return list(map(Quote._make, connection.execute(query).all()))
