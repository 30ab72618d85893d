"""What the client returns. Fields that a newer service adds are ignored."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal

from pydantic import BaseModel, ConfigDict, Field, StrictBool

# This marks a fallback quote's id, so that every storefront process knows that the service does not have it.
FALLBACK_PREFIX = "fallback:"


class Prices(BaseModel):
    model_config = ConfigDict(frozen=True)

    offer: str
    currency: str
    strategy: str
    prices: dict[str, Decimal]
    bundled: list[str]
    add_ons: list[str]
    source: str
    model_version: int
    expires_at: dt.datetime
    warnings: list[str]
    packages: dict[str, list[str]] = {}  # the parts of each that is shown
    items: dict[str, Decimal] = {}  # the lead price of each item on a page
    sold_out: list[str] = []  # the items and products that lack stock. With no lead left, `prices` is empty.
    before_discount: dict[str, Decimal] = {}  # only during a sale
    items_before_discount: dict[str, Decimal] = {}
    holds_until: dt.datetime | None = None

    @property
    def lead(self) -> str:
        """The key in `prices` of what the customer decides on first. It is empty if there is none."""
        return next((key for key in self.prices if key not in self.add_ons and key not in self.packages), "")


class QuotedUnits(BaseModel):
    quantity: int
    stock: dict[str, int]  # by date


class FallbackTerms(BaseModel):
    """What the order of a fallback quote needs besides its prices."""

    focal: str
    products: dict[str, QuotedUnits]
    items: dict[str, QuotedUnits]
    customer: str | None = Field(None, exclude=True, repr=False)  # shops pass quotes on to browsers and logs


class Quote(Prices):
    quote_id: str
    fallback_terms: FallbackTerms | None = None

    @property
    def is_fallback(self) -> bool:
        return self.source == "fallback"


class OrderLine(BaseModel):
    quantity: int
    paid: Decimal
    stock: dict[str, int] = {}


class Order(BaseModel):
    version: int
    item: str | None = None
    lines: dict[str, OrderLine]
    fee: Decimal
    order_id: str | None = None


class Takings(BaseModel):
    revenue: Decimal
    profit: Decimal
    refunded: Decimal
    tax: Decimal
    discounts: Decimal


class StoredOrder(Order):
    """The highest version of an order from any channel."""

    offer: str
    currency: str
    quote_id: str | None
    channel: str
    plan: str | None
    placed_at: dt.datetime
    changed_at: dt.datetime
    commission: Decimal
    fee_tax_rate: float
    negotiated: bool
    void: bool
    sale: Takings
    warnings: list[str] = []


class Feedback(BaseModel):
    model_config = ConfigDict(frozen=True)

    quote_id: str
    void: bool
    outcomes: dict[str, bool | None]
    item: str | None = None
    refunded: StrictBool | Decimal = False  # an amount, or True for a cancellation
    order: Order | None = None  # the version that stands
    warnings: list[str] = []


class Rate(BaseModel):
    model_config = ConfigDict(frozen=True)

    id: str
    kind: str
    date: dt.date
    price: Decimal  # for one unit
    left: int | None  # None if there is no limit
    closed: bool | None
    min_stay: int | None


class Rates(BaseModel):
    model_config = ConfigDict(frozen=True)

    rates: list[Rate]  # by closing time
    add_ons: dict[str, Decimal]  # the packages' too
    packages: dict[str, list[str]] = {}  # the parts of each
    currency: str
    holds_until: dt.datetime


@dataclass(frozen=True)
class ListPrices:
    """What to quote for an offer when the service cannot be reached. The focal product comes first."""

    currency: str
    prices: Mapping[str, Decimal | str | int]
    packages: Mapping[str, Sequence[str]] = field(default_factory=dict)  # the parts of those among the prices
    levies: Mapping[str, Decimal | str | int] = field(default_factory=dict)  # which a sale leaves alone
    steps: Mapping[str, Decimal | str | int] = field(default_factory=dict)  # to which a sale price is rounded
