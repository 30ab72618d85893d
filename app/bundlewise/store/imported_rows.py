"""How the rows of an import are stored. What any format has stored must stay readable."""

import zlib
from collections.abc import Sequence

import orjson

from bundlewise.domain.offer import Offer
from bundlewise.domain.outcomes import Outcome
from bundlewise.domain.quote import Quote
from bundlewise.store import old_formats
from bundlewise.store.codecs import decode_offered, encode_page, encode_terms


def pack_imported(quotes: Sequence[Quote]) -> bytes:
    """A chunk of an import is compressed JSON: the distinct terms, and an array for each row."""
    numbers = {terms: number for number, terms in enumerate({quote.terms: None for quote in quotes})}
    rows = [
        (
            *quote[:3],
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
    return zlib.compress(orjson.dumps({"terms": list(map(encode_terms, numbers)), "rows": rows}), 1)


def unpack_imported(chunk: bytes, offer: Offer) -> list[Quote]:
    content, quotes = orjson.loads(zlib.decompress(chunk)), []
    if isinstance(content, list):
        return [old_formats.imported_row(offer, *row) for row in content]
    for quote_id, time, covariates, number, prices, page, reading, item, after_shift, labels in content["rows"]:
        products, conditions = content["terms"][number]
        terms, decision = decode_offered(products, conditions, prices, page)
        head = quote_id, time, covariates, terms, decision, Outcome(reading, item), reading
        quotes.append(Quote(*head, after_shift=after_shift, labels=labels))
    return quotes
