"""How the rows of an import are stored. What any format has stored must stay readable."""

import zlib
from collections.abc import Sequence

import orjson

from bundlewise.domain.offer import Offer
from bundlewise.domain.outcomes import Order, Outcome
from bundlewise.domain.quote import Quote
from bundlewise.domain.stock import Use
from bundlewise.domain.terms import Terms
from bundlewise.store import old_formats
from bundlewise.store.codecs import decode_offered, encode_page, encode_terms


def pack_imported(quotes: Sequence[Quote]) -> bytes:
    """A chunk of an import is compressed JSON: the distinct terms, and an array for each row.

    What few rows have is under "more", by their numbers: the stock, the page price, and the rest of the `Outcome`.
    """
    numbers, rows, more = dict[Terms, int](), list[tuple[object, ...]](), []
    for quote in quotes:
        terms, decision, outcome = quote.terms, quote.decision, quote.outcome
        if quote.stock or quote.money_read or outcome.cancelled_at or decision.page_price:
            more.append((len(rows), quote.stock, decision.page_price, *outcome[2:]))
        rows.append(
            (
                quote.quote_id,
                quote.created_at,
                quote.covariates,
                numbers.setdefault(terms, len(numbers)),
                decision.prices,
                encode_page(terms, decision) if terms.items else None,
                quote.reading,
                outcome.item,
                quote.after_shift,
                quote.labels,
            )
        )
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
        outcome = Outcome(quote.reading, quote.outcome.item, refunded, cancelled_at, [Order(*each) for each in orders])
        decision, uses = quote.decision._replace(page_price=page_price), list(map(Use._make, stock))
        quotes[number] = quote._replace(decision=decision, outcome=outcome, money_read=outcome.money, stock=uses)
    return quotes
