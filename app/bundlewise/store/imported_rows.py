"""How the rows of an import are stored. What any format has stored must stay readable."""

import zlib
from collections.abc import Sequence

import orjson

from bundlewise.domain.offer import Offer
from bundlewise.domain.outcomes import Order, Outcome
from bundlewise.domain.quote import Quote
from bundlewise.domain.stock import Use
from bundlewise.store import old_formats
from bundlewise.store.codecs import decode_offered, encode_page, encode_terms


def pack_imported(quotes: Sequence[Quote]) -> bytes:
    """A chunk of an import is compressed JSON: the distinct terms, and an array for each row.

    What few rows have is under "more", by their numbers: the stock, the page price, and the rest of the `Outcome`.
    """
    numbers = {terms: number for number, terms in enumerate({quote.terms: None for quote in quotes})}
    rows = [
        (
            quote.quote_id,
            quote.created_at,
            quote.covariates,
            numbers[quote.terms],
            quote.decision.prices,
            encode_page(quote.terms, quote.decision) if quote.terms.items else None,
            quote.reading,
            quote.outcome.item,
            quote.after_shift,
            quote.labels,
        )
        for quote in quotes
    ]
    more = [
        (number, quote.stock, quote.decision.page_price, *quote.outcome[2:])
        for number, quote in enumerate(quotes)
        if quote.stock or quote.money_read or quote.outcome.cancelled_at or quote.decision.page_price
    ]
    content = {"terms": list(map(encode_terms, numbers)), "rows": rows, "more": more}
    return zlib.compress(orjson.dumps(content, default=tuple), 1)


def unpack_imported(chunk: bytes, offer: Offer) -> list[Quote]:
    content, quotes = orjson.loads(zlib.decompress(chunk)), []
    if isinstance(content, list):
        return [old_formats.imported_row(offer, *row) for row in content]
    for quote_id, time, covariates, number, prices, page, reading, item, after_shift, labels in content["rows"]:
        products, conditions = content["terms"][number]
        terms, decision = decode_offered(products, conditions, prices, page)
        head = quote_id, time, covariates, terms, decision, Outcome(reading, item), reading
        quotes.append(Quote(*head, after_shift=after_shift, labels=labels))
    for number, stock, page_price, refunded, cancelled_at, orders in content.get("more", ()):
        quote = quotes[number]
        outcome = Outcome(quote.reading, quote.outcome.item, refunded, cancelled_at, list(map(Order._make, orders)))
        decision, uses = quote.decision._replace(page_price=page_price), list(map(Use._make, stock))
        quotes[number] = quote._replace(decision=decision, outcome=outcome, money_read=outcome.money, stock=uses)
    return quotes
