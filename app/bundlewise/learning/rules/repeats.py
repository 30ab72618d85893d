"""One customer is one decision: of identical requests within a window, the one bought counts, or else the last."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bundlewise.learning.rules.columns import QuoteColumns
from bundlewise.pricing.data import Bools

# Chunks store these arrays as they are.
SEARCH = np.dtype([("search", "<i8"), ("time", "<i8"), ("expires_at", "<i8"), ("bought", "?")])
Searches = NDArray[np.void]
_LOW_BITS = 2**20 - 1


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
