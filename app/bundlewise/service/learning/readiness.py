"""Which unread quotes may be read now.

Purchases are reported before abandonments are, so learning from whatever has been answered would overstate demand.
"""

from collections import deque
from collections.abc import Iterator

from bundlewise.service import outcomes
from bundlewise.store.log import PAGE, QuoteLog
from bundlewise.store.quotes import Quote

ALWAYS_ALLOWED_OPEN = 5
UNEXPIRED_FOR_EACH_OPEN = 50
# In a busy shop 2% is hundreds of quotes. If they were all the latest declines, the newest rows would be nothing
# but purchases, and look like a rise in demand. So only this many may be open in any stretch of that many quotes.
MOST_OPEN_IN_A_STRETCH, STRETCH = 10, 100
FEW_PURCHASES = 40


def ready_pages(log: QuoteLog, now: int, window: int, newest_read: int, *, cold: bool) -> Iterator[list[Quote]]:
    """Goes through the quotes in order, and stops where too many of the unexpired ones so far are open.

    The few open ones before that place are passed over, and stay unread. Mark each page before asking for the next.
    """
    open_quotes, position = 0, 0
    latest_open: deque[tuple[int, int]] = deque(maxlen=MOST_OPEN_IN_A_STRETCH + 1)
    for page in log.pages(read=False, first_size=100):
        ready, unexpired, counted = [], open_quotes, False
        for quote in page:
            position += 1
            if quote.expires_at <= now:
                ready.append(quote)
                continue
            unexpired += 1
            if outcomes.is_complete(quote.outcome, len(quote.shown())):
                ready.append(quote)
                continue
            open_quotes += 1
            if open_quotes > ALWAYS_ALLOWED_OPEN and not counted:
                could_matter = UNEXPIRED_FOR_EACH_OPEN * (open_quotes + PAGE)
                unexpired += log.count(read=True, start=now - window, at_most=could_matter)
                counted = True
            latest_open.append((position, quote.created_at))
            too_many = open_quotes > max(ALWAYS_ALLOWED_OPEN, unexpired / UNEXPIRED_FOR_EACH_OPEN)
            if too_many or (quote.created_at > newest_read and _are_bunched(log, latest_open)):
                if (
                    cold
                    and len(ready) < FEW_PURCHASES
                    and not any(each.expires_at <= now or _is_declined(each) for each in ready)
                ):
                    ready = []  # or a few purchases would be all that the model knows
                if ready:
                    yield ready
                return
        if ready:
            yield ready


def _is_declined(quote: Quote) -> bool:
    return outcomes.decode(quote.outcome, 1)[0] is False


def _are_bunched(log: QuoteLog, latest_open: deque[tuple[int, int]]) -> bool:
    """Each open quote comes with its position among the unread ones, and its time."""
    (first, start), (last, stop) = latest_open[0], latest_open[-1]
    if len(latest_open) <= MOST_OPEN_IN_A_STRETCH or last - first >= STRETCH:
        return False
    return last - first + log.count(read=True, start=start, stop=stop, at_most=STRETCH) < STRETCH
