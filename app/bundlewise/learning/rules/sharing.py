"""Notices a `customer` that stands for many people, such as one id for every guest."""

from collections import Counter

import numpy as np

from bundlewise.learning.rules.columns import ANONYMOUS, QuoteColumns
from bundlewise.schemas.base import SECOND

DAY = 86_400 * SECOND
# Each limit is (days, quotes, purchases). No one person reaches both counts, and a robot does not buy. The longer spans
# are for small shops, and allow for someone who buys daily.
LIMITS = (1, 50, 5), (7, 100, 20), (30, 400, 40)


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
