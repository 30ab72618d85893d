"""All that the rules know of some quotes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from bundlewise.domain import outcomes
from bundlewise.domain.quote import ERASED, SHARED, Quote
from bundlewise.pricing.data import Bools, Floats, Ints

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
            refunded=np.array([_has_a_refund(each) for each in reported], bool) | (bits & outcomes.CANCELLED > 0),
            names_an_item=np.array([each.item_bought is not None for each in reported], bool),
            sold_out=np.array([not each.decision.alternatives for each in quotes], bool),
            erased=searches == ERASED,
            products_priced=1 + np.array([len(each.decision.add_ons) for each in quotes], int),
            price_level=np.array([_price_level(each) for each in quotes], float),
            customer=np.where(is_anonymous, ANONYMOUS, np.array([each or 0 for each in customer], int)),
            search=np.where(is_anonymous, ANONYMOUS, searches),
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
    return outcomes.declines_an_add_on(quote.outcome.bits, quote.decision.add_ons, quote.terms.groups)


def _has_a_refund(outcome: outcomes.Outcome) -> bool:
    return outcome.orders[0].lines != outcome.orders[-1].lines if outcome.orders else bool(outcome.refunded)


def _price_level(quote: Quote) -> float:
    if not quote.decision.alternatives:
        return 1.0
    reference = quote.terms.references[0]
    for name in quote.decision.bundled:
        reference += quote.terms.products[name].reference
    return quote.typical_prices[0] / reference
