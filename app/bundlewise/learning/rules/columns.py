"""All that the rules know of some quotes, and how far those may be read.

Purchases are reported before abandonments are, so learning from whatever has been answered would overstate demand.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from bundlewise.pricing.data import Bools, Floats, Ints
from bundlewise.quotes import outcomes
from bundlewise.quotes.quote import ERASED, SHARED, Quote

ANONYMOUS = -1

ALWAYS_ALLOWED_OPEN = 5
UNEXPIRED_FOR_EACH_OPEN = 50
# In a busy shop 2% is hundreds of quotes. If they were all the latest declines, the newest rows would be nothing
# but purchases, and look like a rise in demand. So only this many may be open in any stretch of that many quotes.
MOST_OPEN_IN_A_STRETCH, STRETCH = 10, 100


@dataclass(frozen=True)
class QuoteColumns:
    """One entry for each quote, in the order in which they were made."""

    time: Ints
    expires_at: Ints
    outcome: Ints  # as reported
    earlier_reading: Ints  # 0 if it has not been read
    add_on_declined: Bools
    refunded: Bools  # in part or in whole
    names_an_item: Bools
    sold_out: Bools
    erased: Bools
    products_priced: Ints  # the lead and the add-ons
    price_level: Floats  # the lead's price over its list price
    customer: Ints  # or else ANONYMOUS
    search: Ints  # the same for one customer's identical requests, or else ANONYMOUS

    @classmethod
    def of(cls, quotes: Sequence[Quote]) -> Self:
        reported = [each.outcome for each in quotes]
        bits, customer = np.array([each.bits for each in reported], int), [each.customer for each in quotes]
        is_anonymous = np.array([each is None or each == SHARED for each in customer], bool)
        searches = np.array([each.fingerprint for each in quotes], int)
        return cls(
            time=np.array([each.created_at for each in quotes], int),
            expires_at=np.array([each.expires_at for each in quotes], int),
            outcome=bits,
            earlier_reading=np.array([each.reading for each in quotes], int),
            add_on_declined=np.array([_add_on_declined(each) for each in quotes], bool),
            refunded=np.array([bool(each.refunded) for each in reported], bool) | (bits & outcomes.CANCELLED > 0),
            names_an_item=np.array([each.item is not None for each in reported], bool),
            sold_out=np.array([not each.shown_keys for each in quotes], bool),
            erased=searches == ERASED,
            products_priced=1 + np.array([len(each.decision.add_ons) for each in quotes], int),
            price_level=np.array([_price_level(each) for each in quotes], float),
            customer=np.where(is_anonymous, ANONYMOUS, np.array([each or 0 for each in customer], int)),
            search=np.where(is_anonymous & (bits & outcomes.LATER == 0), ANONYMOUS, searches),
        )

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, index: slice | Bools) -> Self:
        return type(self)(*(column[index] for column in vars(self).values()))

    def has(self, bits: int) -> Bools:
        return (self.outcome & bits).astype(bool)

    @property
    def bought(self) -> Bools:
        return self.has(outcomes.LEAD_BOUGHT)

    @property
    def declined(self) -> Bools:
        return self.has(outcomes.LEAD_DECLINED) & ~self.bought


def _add_on_declined(quote: Quote) -> bool:
    return outcomes.declines_an_add_on(quote.outcome.bits, quote.decision.add_ons, quote.terms.exclusions)


def _price_level(quote: Quote) -> float:
    if not quote.decision.alternatives:
        return 1.0
    reference = quote.terms.references[0]
    for name in quote.decision.bundled:
        reference += quote.terms.products[name].reference
    return quote.typical_prices[0] / reference


def still_open(batch: QuoteColumns, now: int) -> Bools:
    """A quote is open while its window runs and one of its outcomes is unknown."""
    needed = outcomes.first_positions(batch.products_priced)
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
