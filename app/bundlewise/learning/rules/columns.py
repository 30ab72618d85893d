"""All that the rules know of some quotes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from bundlewise.domain import outcomes
from bundlewise.pricing.data import REFERENCE, Bools, Floats, Ints
from bundlewise.schemas.offers import BUNDLE
from bundlewise.store.quotes import Quote

ANONYMOUS = -1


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
    products_priced: Ints  # the lead and the add-ons
    price_level: Floats  # the lead's price over its list price
    customer: Ints  # or else ANONYMOUS
    search: Ints  # the same for one customer's identical requests, or else ANONYMOUS

    @classmethod
    def of(cls, quotes: Sequence[Quote]) -> Self:
        return cls(
            time=np.array([each.created_at for each in quotes], int),
            expires_at=np.array([each.expires_at for each in quotes], int),
            outcome=np.array([each.outcome for each in quotes], int),
            earlier_reading=np.array([each.reading for each in quotes], int),
            add_on_declined=np.array([_add_on_declined(each) for each in quotes], bool),
            refunded=np.array([bool(each.refunded or each.outcome & outcomes.CANCELLED) for each in quotes], bool),
            names_an_item=np.array([each.item is not None for each in quotes], bool),
            products_priced=np.array([len(each.prices) for each in quotes], int),
            price_level=np.array([_price_level(each) for each in quotes], float),
            customer=np.array([ANONYMOUS if each.is_anonymous else each.customer for each in quotes], int),
            search=np.array([ANONYMOUS if each.is_anonymous else each.fingerprint for each in quotes], int),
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
    return outcomes.declines_an_add_on(quote.outcome, quote.prices, quote.conditions.groups)


def _price_level(quote: Quote) -> float:
    prices, products = quote.prices, quote.products
    if BUNDLE in prices:
        return prices[BUNDLE] / sum([products[name][REFERENCE] for name in products if name not in prices])
    lead = next(iter(prices))
    return prices[lead] / products[lead][REFERENCE]
