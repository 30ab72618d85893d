"""The quotes in which an item of a page was bought."""

from collections.abc import Iterator

import sqlalchemy as sa

from bundlewise.domain import outcomes
from bundlewise.domain.offer import OfferKey
from bundlewise.domain.quote import Quote
from bundlewise.store.codecs import COLUMNS, decode_quotes
from bundlewise.store.engine.database import Database
from bundlewise.store.log import END_OF_TIME
from bundlewise.store.tables import of_offer, quotes

BATCH = 100


def newest_first(database: Database, offer: OfferKey, since: int) -> Iterator[Quote]:
    """They come without their stock, which is most of their size."""
    columns = [sa.null().label(name) if name == "stock" else quotes.c[name] for name in COLUMNS]
    is_sale = quotes.c.outcome.bitwise_and(outcomes.LEAD_BOUGHT | outcomes.VOID) == outcomes.LEAD_BOUGHT
    query = sa.select(*columns).where(of_offer(quotes, offer), is_sale, quotes.c.page.is_not(None))
    query, stop = query.order_by(quotes.c.created_at.desc()).limit(BATCH), END_OF_TIME
    while True:
        with database.read() as connection:
            rows = connection.execute(query.where(quotes.c.created_at.between(since, stop))).all()
        yield from decode_quotes(rows, {}, {})
        if len(rows) < BATCH:
            return
        stop = rows[-1].created_at - 1
