"""Which unread quotes may be read now.

Purchases are reported before abandonments are, so learning from whatever has been answered would overstate demand.
"""

from collections.abc import Iterator

import orjson

from bundlewise.service import outcomes
from bundlewise.store.log import PAGE, QuoteLog
from bundlewise.store.quotes import Quote

ALWAYS_ALLOWED_OPEN = 5
UNEXPIRED_FOR_EACH_OPEN = 50


def ready_pages(log: QuoteLog, now: int, window: int) -> Iterator[list[Quote]]:
    """Goes through the quotes in order, and stops where too many of the unexpired ones so far are open.

    The few open ones before that place are passed over, and stay unread. Mark each page before asking for the next.
    """
    open_quotes = 0
    for page in log.pages(read=False, first_size=100):
        ready, unexpired, counted = [], open_quotes, False
        for quote in page:
            if quote.expires_at <= now:
                ready.append(quote)
                continue
            unexpired += 1
            if outcomes.is_complete(quote.outcome, len(orjson.loads(quote.prices))):
                ready.append(quote)
                continue
            open_quotes += 1
            if open_quotes > ALWAYS_ALLOWED_OPEN and not counted:
                could_matter = UNEXPIRED_FOR_EACH_OPEN * (open_quotes + PAGE)
                unexpired += log.count(read=True, start=now - window, at_most=could_matter)
                counted = True
            if open_quotes > max(ALWAYS_ALLOWED_OPEN, unexpired / UNEXPIRED_FOR_EACH_OPEN):
                if ready:
                    yield ready
                return
        if ready:
            yield ready
