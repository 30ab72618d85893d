"""Requests that named stock, as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from bundlewise.pricing.data import REFERENCE, Bools, Floats, Ints


@dataclass(frozen=True)
class Visits:
    """Three tables, each in the order of the visits: the visits, their alternatives, and their uses of stock."""

    time: Floats
    cancelled_at: Floats  # or else NaN
    x: Floats
    terms: Floats  # as in Customers, without bid prices
    quote_id: NDArray[np.bytes_]

    item_visit: Ints
    item_code: Floats  # a hash of its id
    item_reference: Floats
    item_cost: Floats  # raised by the tax, as effective costs are
    item_price: Floats  # NaN if it was sold out
    item_bought: Bools

    use_visit: Ints
    use_item: Ints  # -1 if it is an ancillary's
    use_product: Ints  # 0 if it is an alternative's
    use_stock: Ints
    use_units: Floats
    use_closes_at: Floats
    use_bought: Bools

    stock_id: NDArray[np.bytes_]  # in UTF-8, as are the kinds
    stock_kind: NDArray[np.bytes_]
    stock_date: Ints  # the local one

    def __len__(self) -> int:
        return len(self.time)

    @property
    def has_covariates(self) -> bool:
        return self.x.size > 0

    @property
    def is_booking(self) -> Bools:
        """Of those that have covariates: whether it was an order without a quote."""
        return np.asarray(self.quote_id == b"")

    @property
    def item_size(self) -> Floats:
        """Its reference price, relative to that of its page's typical item."""
        return np.asarray(self.item_reference / self.terms[self.item_visit, 0, REFERENCE])

    def where(self, chosen: Bools) -> Self:
        items, uses = chosen[self.item_visit], chosen[self.use_visit]
        masks = {"item": items, "use": uses, "stock": slice(None)}
        columns = {name: each[masks.get(name.partition("_")[0], chosen)] for name, each in vars(self).items()}
        visit, item = chosen.cumsum() - 1, np.append(items.cumsum() - 1, -1)
        renumbered = {"item_visit": visit, "use_visit": visit, "use_item": item}
        return type(self)(**columns | {name: new[columns[name]] for name, new in renumbered.items()})

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """The parts must number their stocks alike."""
        shifted, visits, items = [], 0, 0
        for part in parts:
            use_item = np.where(part.use_item < 0, -1, part.use_item + items)
            shifted.append(
                replace(part, item_visit=part.item_visit + visits, use_visit=part.use_visit + visits, use_item=use_item)
            )
            visits, items = visits + len(part), items + len(part.item_visit)
        columns: Any = zip(*(vars(part).values() for part in shifted), strict=True)
        return cls(*map(np.concatenate, columns))

    def followed_by(self, later: Self) -> Self:
        """Each may number its stocks in its own way."""
        both = self.joined([self, replace(later, use_stock=later.use_stock + len(self.stock_id))])
        ids, newest, numbers = np.unique(both.stock_id[::-1], return_index=True, return_inverse=True)
        kinds, dates = both.stock_kind[::-1][newest], both.stock_date[::-1][newest]
        return replace(both, use_stock=numbers[::-1][both.use_stock], stock_id=ids, stock_kind=kinds, stock_date=dates)

    def anonymous(self) -> Self:
        """Without covariates and quote ids, and with the terms of the focal product alone, which no edit outdates."""
        return replace(self, x=self.x[:, :0], terms=self.terms[:, :1], quote_id=np.zeros(len(self), "S1"))

    def first_uses(self) -> Ints:
        """One use for each visit and stock, since several alternatives may draw on one stock."""
        keys = self.use_visit.astype(np.int64) << 32 | self.use_stock
        return np.sort(np.unique(keys, return_index=True)[1])
