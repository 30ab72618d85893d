"""One customer is one decision: of identical requests within a window, the one bought counts, or else the last."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from bundlewise.service import outcomes
from bundlewise.store.log import QuoteLog
from bundlewise.store.quotes import Quote


def same_searches(log: QuoteLog, quotes: Iterable[Quote], window: int) -> tuple[list[Quote], list[Quote]]:
    """The read quotes of the same requests that these could affect, and the further ones that those depend on."""
    if not (known := [quote for quote in quotes if quote.customer is not None]):
        return [], []
    window = max(window, *(quote.expires_at - quote.created_at for quote in known))
    start, stop = min(quote.created_at for quote in known) - window, max(quote.created_at for quote in known) + window
    found = log.searches({quote.fingerprint for quote in known}, start - window, stop + window)
    near = [quote for quote in found if start <= quote.created_at <= stop]
    return near, [quote for quote in found if not start <= quote.created_at <= stop]


def mark_repeats(quotes: Iterable[Quote]) -> Iterator[Quote]:
    """The quotes with their REPEAT bits set anew."""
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
                yield _marked(quote, quote.created_at < purchase_stands_until)
                purchase_stands_until = quote.expires_at
            else:
                asked_again = later is not None and later.created_at < quote.expires_at
                yield _marked(quote, asked_again or quote.created_at < purchase_stands_until)


def _marked(quote: Quote, repeat: bool) -> Quote:
    reading = quote.reading | outcomes.REPEAT if repeat else quote.reading & ~outcomes.REPEAT
    return quote if reading == quote.reading else quote._replace(reading=reading)
