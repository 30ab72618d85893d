"""One customer is one decision: of identical requests within a window, the one bought counts, or else the last."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bundlewise.learning.rules.columns import ANONYMOUS, QuoteColumns
from bundlewise.pricing.data import Bools
from bundlewise.times import SECOND

# Chunks store these arrays as they are.
SEARCH = np.dtype([("search", "<i8"), ("time", "<i8"), ("expires_at", "<i8"), ("bought", "?")])
Searches = NDArray[np.void]
_LOW_BITS = 2**20 - 1

DAY = 86_400 * SECOND
# Each limit is (days, quotes, purchases). No one person reaches both counts, and a robot does not buy. The longer spans
# are for small shops, and allow for someone who buys daily.
LIMITS = (1, 50, 5), (7, 100, 20), (30, 400, 40)


class Repeats(NamedTuple):
    is_repeat: Bools
    longest_delay: int  # from a search that was not bought to the one that replaced it


def searches_of(batch: QuoteColumns) -> Searches:
    """A purchase that was refunded makes no later search a repeat, since the customer may book again."""
    lasts_until = np.where(batch.bought & batch.refunded, batch.time, batch.expires_at)
    return np.rec.fromarrays([batch.search, batch.time, lasts_until, batch.bought], dtype=SEARCH)


def matching(groups: Mapping[int, Searches], wanted: Searches) -> dict[int, Searches]:
    """Returns each group's searches that repeat a wanted one, omitting empty groups."""
    # A busy shop has millions of searches in a window. A table of their low bits rules out nearly all at little cost.
    may_match, exact = np.zeros(_LOW_BITS + 1, bool), set(wanted["search"].tolist())
    may_match[wanted["search"] & _LOW_BITS] = True
    found = {}
    for key, group in groups.items():
        search = group["search"]
        if same := [index for index in may_match[search & _LOW_BITS].nonzero()[0] if search[index] in exact]:
            found[key] = group[same]
    return found


def find_repeats(searches: Searches, others: Searches) -> Repeats:
    """`others` are the same customers' searches outside the batch, within a window of it."""
    both = np.concatenate([searches, others])
    order = np.lexsort([both["time"], both["search"]])
    search, time, expires_at, bought = (both[name][order] for name in ("search", "time", "expires_at", "bought"))
    replaced = ~bought & np.r_[(search[1:] == search[:-1]) & (time[1:] < expires_at[:-1]), False]
    last_purchase = np.r_[-1, np.maximum.accumulate(np.where(bought, np.arange(len(both)), -1))][:-1]
    bought_already = (last_purchase >= 0) & (search[last_purchase] == search) & (time < expires_at[last_purchase])
    is_repeat = (replaced | bought_already)[order.argsort()[: len(searches)]]
    return Repeats(is_repeat, int(np.diff(time)[replaced[:-1]].max(initial=0)))


def shared_customers(batch: QuoteColumns) -> set[int]:
    buyers = Counter(batch.customer[batch.bought & (batch.customer != ANONYMOUS)].tolist())
    fewest = min(purchases for *_, purchases in LIMITS)
    return {each for each, count in buyers.items() if count >= fewest and _is_many(batch[batch.customer == each])}


def _is_many(own: QuoteColumns) -> bool:
    firsts, bought_before = np.arange(len(own)), np.r_[0, own.bought.cumsum()]
    for days, quotes, purchases in LIMITS:
        ends = own.time.searchsorted(own.time + days * DAY)
        if ((ends - firsts >= quotes) & (bought_before[ends] - bought_before[firsts] >= purchases)).any():
            return True
    return False
