"""The history file's columns for one offer, and the options with which it is read."""

from typing import Literal

from pydantic import Field

from bundlewise.files.tabular.header import Options
from bundlewise.files.tabular.text import squeezed
from bundlewise.offers.definition import BUNDLE
from bundlewise.offers.definition import Offer as Definition
from bundlewise.orders.books import TAKINGS
from bundlewise.quotes.outcomes import REPEAT, Reason
from bundlewise.quotes.quote import BOOKINGS_ONLY

# Names in the `bundled` column are written with the first of these between them, and read with any.
SEPARATORS = "+|;,"
# By the type of a covariate. A stored value of another type is from before an edit.
VALUE_TYPES = {"number": float, "boolean": bool, "category": str, "id": str}
# These are read and never written. One column may serve both as one of them and as a covariate.
STAY_COLUMNS = "arrival", "departure", "nights", "room_type", "rooms", "status"
ARRIVAL, DEPARTURE, NIGHTS, ROOM_TYPE, ROOMS, STATUS = STAY_COLUMNS

WAITING, REMOVED_ANCILLARY = "waiting", "removed_ancillary"
ORDER = "order"  # the source and the reason of an order that has no quote. It is also the reason of a negotiated one.
# What is added to the reading of such a row, by its cell in the column `excluded`.
READINGS = {reason.name: reason.bits for reason in Reason if reason != Reason.void} | {
    "repeated_search": REPEAT,
    WAITING: Reason.unanswered.bits,
    REMOVED_ANCILLARY: Reason.unanswered.bits,
    ORDER: Reason.unanswered.bits,
    BOOKINGS_ONLY: Reason.no_declines.bits,
}


class Layout:
    def __init__(self, offer: Definition) -> None:
        self._covariates, own = {squeezed(name) for name in offer.covariates}, self._own
        products = [product.name for product in offer.products]
        packages = [package.name for package in offer.packages]
        sold = [*products, BUNDLE] if offer.ancillaries else products
        self.price, self.bought = (
            {name: own(f"{name}_{end}") for name in sold + packages} for end in ("price", "bought")
        )
        self.list_price, self.quantity, self.discount, self.tax_rates, self.levy = (
            {name: own(f"{name}_{end}") for name in products}
            for end in ("list_price", "quantity", "discount", "tax_rate", "levy")
        )
        self.units, self.after = {name: own(f"{name}_units") for name in products[1:] + packages}, own("after")
        self.quote_id, self.time, self.bundled, self.shift, self.excluded = map(
            own, ("quote_id", "time", "bundled", "shift", "excluded")
        )
        self.items, self.item, self.tax_rate, self.refunded = map(own, ("items", "item", "tax_rate", "refunded"))
        self.currency, self.source, self.cancelled, self.cancelled_at, self.orders = map(
            own, ("currency", "source", "cancelled", "cancelled_at", "orders")
        )
        self.stock, self.sold_out, self.page_price = map(own, ("stock", "sold_out", "page_price"))
        self.holdout, self.held_out_by, self.held_out_with = map(own, ("holdout", "held_out_by", "held_out_with"))
        # What a row adds to the books, in all and by product.
        totals = ["revenue", "refunded", "cost", "profit", "tax", "discounts"]
        by_product = [f"{name}_{measure}" for name in products for measure in TAKINGS]
        self.figures = {name: own(name) for name in (*totals, *by_product, "commission")}
        self.of_orders = {name: own(name) for name in ("order_id", "order_channel", "placed_at")}

        # Programs may go by position, so a new column belongs at the end.
        first = [
            *(self.quote_id, self.time, *offer.covariates),
            *(column for name in sold for column in (self.price[name], self.bought[name])),
            *(self.bundled, *self.list_price.values(), self.shift, self.excluded, *self.quantity.values()),
            *(self.item, self.tax_rate, self.refunded, self.figures["revenue"], self.items),
        ]
        later = [
            *(self.currency, self.source, *(self.figures[name] for name in totals[2:])),
            *(self.cancelled, self.cancelled_at, self.holdout, self.held_out_by, self.held_out_with),
            *(self.figures[name] for name in by_product),
            *(*self.discount.values(), *self.tax_rates.values()),
            *(self.orders, self.stock, self.sold_out, self.page_price),
            *(*self.of_orders.values(), self.figures["commission"]),
            *(*self.levy.values(), *self.units.values(), self.after),
        ]
        of_packages = [column for name in packages for column in (self.price[name], self.bought[name])]
        self.exported = first + later + of_packages
        stays = [name for name in STAY_COLUMNS if squeezed(name) not in self._covariates]
        self.known = self.exported + stays
        # Their names are common in files that mean something else by them, so a file may have several.
        self.optional = frozenset(later + stays)
        of_products = (
            self.price,
            self.list_price,
            self.quantity,
            self.discount,
            self.tax_rates,
            self.levy,
            self.units,
            self.figures,
        )
        self.numeric = [*(name for each in of_products for name in each.values()), self.tax_rate, self.page_price]
        self.dates = [self.time, ARRIVAL, DEPARTURE, self.cancelled_at]
        only_of_exports = {*self.figures.values(), self.source, self.holdout, self.held_out_by, self.held_out_with}
        only_of_exports |= set(self.of_orders.values())
        only_of_exports -= {self.refunded, self.figures["commission"], self.of_orders["order_channel"]}
        self.choices = [name for name in self.known if name not in only_of_exports]

    def _own(self, column: str) -> str:
        """A covariate keeps its name, so a column of ours that would share it steps aside."""
        return f"bundlewise_{column}" if squeezed(column) in self._covariates else column


class ImportOptions(Options):
    name: str | None = Field(None, max_length=255, pattern=r"^[^\x00-\x1f]*$", description="Of the file, for the list.")
    blank_outcome: Literal["unknown", "declined"] = Field("unknown", description="What it means beside a price.")
    price_per: Literal["total", "unit"] | None = Field(None, description="Whether a price is for the whole quantity.")
    tax: Literal["included", "excluded"] | None = Field(
        None, description="Whether prices have tax in them. By default they do, unless their header says otherwise."
    )
    repeated_ids: Literal["add", "once"] | None = Field(
        None, description="Whether a booking's rows with one stay are several rooms, or one that is paid in parts."
    )
    trust: bool = Field(False, description="Learn from the file even if it would be held.")
    dry_run: bool = Field(False, description="Store nothing, and answer with the prices that would result.")
