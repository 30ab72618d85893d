"""Decides how far the quote log may be read.

Purchases are reported before abandonments are, so learning from whatever has been answered would overstate demand.
"""

import numpy as np

from bundlewise.domain import outcomes
from bundlewise.learning.rules.columns import QuoteColumns
from bundlewise.pricing.data import Bools

ALWAYS_ALLOWED_OPEN = 5
UNEXPIRED_FOR_EACH_OPEN = 50
# In a busy shop 2% is hundreds of quotes. If they were all the latest declines, the newest rows would be nothing
# but purchases, and look like a rise in demand. So only this many may be open in any stretch of that many quotes.
MOST_OPEN_IN_A_STRETCH, STRETCH = 10, 100


def still_open(batch: QuoteColumns, now: int) -> Bools:
    """A quote is open while its window runs and one of its outcomes is unknown."""
    needed = (1 << batch.products_priced) - 1
    all_known = batch.bought & ((batch.outcome | batch.outcome >> outcomes.DECLINED) & needed == needed)
    complete = all_known | batch.declined | batch.has(outcomes.VOID) | batch.sold_out
    return np.where(complete | (batch.earlier_reading > 0), False, batch.expires_at > now)


def must_wait(batch: QuoteColumns, now: int) -> Bools:
    """Marks the quotes that must wait, which are normally the open ones.

    But after a clock has gone back, new quotes pour in among the old ones, and they too must stop at a bunch.
    """
    is_open = still_open(batch, now)
    return np.where(np.logical_or.accumulate(_bunched(is_open)), batch.earlier_reading == 0, is_open)


def readable(batch: QuoteColumns, now: int, *, latest_waiting: Bools, waiting: int, unexpired: int) -> int:
    """Counts the leading quotes that may be read, skipping the few open ones among them.

    The keyword arguments describe earlier quotes: which of the latest are waiting, how many wait in all, and how many
    have not expired.
    """
    is_open = still_open(batch, now)
    allowed = (unexpired + np.cumsum(batch.expires_at > now)) / UNEXPIRED_FOR_EACH_OPEN
    too_many = waiting + np.cumsum(is_open) > np.maximum(allowed, ALWAYS_ALLOWED_OPEN)
    bunched = _bunched(np.r_[latest_waiting, is_open])[len(latest_waiting) :]
    stopped = np.logical_or.accumulate(is_open & (too_many | bunched))
    ready = ~is_open & ~stopped
    only_early_purchases = not (batch.declined | (batch.expires_at <= now))[ready].any()
    # A few purchases must not be all that a new offer's model knows.
    if not ready.any() or (stopped.any() and only_early_purchases and not len(latest_waiting)):
        return 0
    return int(np.flatnonzero(ready)[-1]) + 1


def _bunched(is_open: Bools) -> Bools:
    so_far = np.cumsum(is_open)
    return so_far - np.r_[np.zeros(STRETCH), so_far][: len(so_far)] > MOST_OPEN_IN_A_STRETCH  # type: ignore[no-any-return]
