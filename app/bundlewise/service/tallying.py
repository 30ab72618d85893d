"""What each quote adds to the reports."""

import zlib
from collections import defaultdict
from collections.abc import Iterable

from bundlewise.pricing.data import COST
from bundlewise.schemas.base import SECOND
from bundlewise.schemas.offers import BUNDLE
from bundlewise.service import outcomes
from bundlewise.store.quotes import Quote
from bundlewise.store.tallies import Tally

# The lengths of the stored periods, in seconds. Each divides the next.
PERIODS = (10, 60, 600, 3600, 86_400, 604_800)
_A_MONDAY = 4 * 86_400 * SECOND
# Customers are hashed into this many groups, which are the clusters of the lift's interval.
GROUPS = 64


def period_changes(signed_quotes: Iterable[tuple[Quote, int]]) -> dict[tuple[int, int], Tally]:
    """By the length and start of each period: the effect of adding (+1) and taking back (-1) these quotes."""
    shortest: defaultdict[int, Tally] = defaultdict(Tally)
    for quote, sign in signed_quotes:
        if outcomes.counts(quote.reading):
            add_quote(shortest[period_start(quote.created_at, PERIODS[0])], quote, sign)
    changes: defaultdict[tuple[int, int], Tally] = defaultdict(Tally)
    for start, tally in shortest.items():
        for seconds in PERIODS:
            changes[seconds, period_start(start, seconds)].add(tally)
    return changes


def period_start(time: int, seconds: int) -> int:
    return time - (time - _A_MONDAY) % (seconds * SECOND)


def add_quote(tally: Tally, quote: Quote, sign: int = 1) -> None:
    sums, prices, reading = tally.sums, quote.shown(), quote.reading
    sums["quotes"] += sign
    sums["bundled"] += sign * (BUNDLE in prices)
    sums["holdout"] += sign * (quote.source == "holdout")
    for key, price in prices.items():
        sums[f"shown {key}"] += sign
        sums[f"price {key}"] += sign * price
    profit = 0
    if reading & outcomes.LEAD_BOUGHT:
        bought = {key: price for position, (key, price) in enumerate(prices.items()) if reading >> position & 1}
        products = quote.offered().items()
        revenue = sum(bought.values())
        profit = revenue - sum(terms[COST] for name, terms in products if name in bought or name not in prices)
        sums["sales"] += sign
        sums["offered_add_ons"] += sign * (len(prices) > 1)
        sums["took_add_ons"] += sign * (len(bought) > 1)
        sums["revenue"] += sign * revenue
        sums["profit"] += sign * profit
    if 0 < quote.holdout < 1 and quote.source != "paused":
        # A customer's lowest bits choose the exploration draw, and the highest the arm.
        group = (zlib.crc32(quote.quote_id.encode()) if quote.customer is None else quote.customer >> 16) % GROUPS
        cell = f"{quote.holdout} {quote.source} {group}"
        tally.arms[f"{cell} quotes"] += sign
        tally.arms[f"{cell} profit"] += sign * profit
