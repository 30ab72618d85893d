"""The names of the history file's columns for one offer."""

from bundlewise.history.tabular.table import squeezed
from bundlewise.schemas.offers import BUNDLE, Offer

# Names in the `bundled` column are written with the first of these between them, and read with any.
SEPARATORS = "+|;,"
# By the type of a covariate. A stored value of another type is from before an edit.
VALUE_TYPES = {"number": float, "boolean": bool, "category": str, "id": str}


class Layout:
    def __init__(self, offer: Offer) -> None:
        self._covariates = {squeezed(name) for name in offer.covariates}
        products = [product.name for product in offer.products]
        sold = [*products, BUNDLE] if offer.ancillaries else products
        self.price = {name: self._own(f"{name}_price") for name in sold}
        self.bought = {name: self._own(f"{name}_bought") for name in sold}
        self.list_price = {name: self._own(f"{name}_list_price") for name in products}
        self.quote_id, self.time, self.bundled, self.shift, self.excluded = (
            self._own(name) for name in ("quote_id", "time", "bundled", "shift", "excluded")
        )
        self.columns = [
            self.quote_id,
            self.time,
            *offer.covariates,
            *(column for name in sold for column in (self.price[name], self.bought[name])),
            self.bundled,
            *self.list_price.values(),
            self.shift,
            self.excluded,
        ]
        self.quantity = {name: self._own(f"{name}_quantity") for name in products}
        self.items, self.item, self.tax_rate, self.refunded, self.revenue = (
            self._own(name) for name in ("items", "item", "tax_rate", "refunded", "revenue")
        )
        # An export has these only if the offer's data use pages, tiers, quantities, tax or refunds.
        self.booking_columns = [
            *self.quantity.values(),
            self.item,
            self.tax_rate,
            self.refunded,
            self.revenue,
            self.items,
        ]

    def _own(self, column: str) -> str:
        """A covariate keeps its name, so a column of ours that would share it steps aside."""
        return f"bundlewise_{column}" if squeezed(column) in self._covariates else column
