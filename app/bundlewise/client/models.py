"""What the client returns. Fields that a newer service adds are ignored."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal

from pydantic import BaseModel, ConfigDict, StrictBool

# This marks a fallback quote's id, so that no storefront process reports on it.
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
    expires_at: datetime
    warnings: list[str]
    items: dict[str, Decimal] = {}  # the lead price of each item on a page
    sold_out: list[str] = []  # the items and products that lack stock. With no lead left, `prices` is empty.
    before_discount: dict[str, Decimal] = {}  # only during a sale
    items_before_discount: dict[str, Decimal] = {}
    holds_until: datetime | None = None

    @property
    def lead(self) -> str:
        """The key in `prices` of what the customer decides on first. It is empty if all is sold out."""
        return next((key for key in self.prices if key not in self.add_ons), "")


class Quote(Prices):
    quote_id: str

    @property
    def is_fallback(self) -> bool:
        return self.source == "fallback"


class OrderLine(BaseModel):
    quantity: int
    paid: Decimal


class Order(BaseModel):
    version: int
    item: str | None = None
    lines: dict[str, OrderLine]
    fee: Decimal


class Feedback(BaseModel):
    model_config = ConfigDict(frozen=True)

    quote_id: str
    void: bool
    outcomes: dict[str, bool | None]
    item: str | None = None
    refunded: StrictBool | Decimal = False  # an amount, or True for a cancellation
    order: Order | None = None  # the version that stands
    warnings: list[str] = []


@dataclass(frozen=True)
class ListPrices:
    """What to quote for an offer when the service cannot be reached. The focal product comes first."""

    currency: str
    prices: Mapping[str, Decimal | str | int]
