"""One customer is one decision: of identical requests within a window, the one bought counts, or else the last."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from bundlewise.service import outcomes
from bundlewise.store.quotes import Quote


def mark_repeats(quotes: Iterable[Quote]) -> Iterator[Quote]:
    """The quotes with their REPEAT bits set anew. Give it every read quote of each request."""
    requests: defaultdict[int, list[Quote]] = defaultdict(list)
    for quote in quotes:
        if quote.customer is None or outcomes.reason(quote.reading):
            yield _marked(quote, False)
        else:
            requests[quote.fingerprint].append(quote)
    for same in requests.values():
        same.sort(key=lambda quote: (quote.created_at, quote.quote_id))
        purchase_stands_until = 0
        for quote, later in zip(same, [*same[1:], None], strict=True):
            if quote.reading & outcomes.LEAD_BOUGHT:
                purchase_stands_until = quote.expires_at
                yield _marked(quote, False)
            else:
                asked_again = later is not None and later.created_at < quote.expires_at
                yield _marked(quote, asked_again or quote.created_at < purchase_stands_until)


def _marked(quote: Quote, repeat: bool) -> Quote:
    reading = quote.reading | outcomes.REPEAT if repeat else quote.reading & ~outcomes.REPEAT
    return quote if reading == quote.reading else quote._replace(reading=reading)
