"""What the client returns. Fields that a newer service adds are ignored."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal

from pydantic import BaseModel, ConfigDict, StrictBool

# This marks a fallback quote's id, so that no storefront process reports on it.
FALLBACK_PREFIX = "fallback:"


class Quote(BaseModel):
    model_config = ConfigDict(frozen=True)

    quote_id: str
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

    @property
    def lead(self) -> str:
        """The key in `prices` of what the customer decides on first."""
        return next(key for key in self.prices if key not in self.add_ons)

    @property
    def is_fallback(self) -> bool:
        return self.source == "fallback"


class Feedback(BaseModel):
    model_config = ConfigDict(frozen=True)

    quote_id: str
    void: bool
    outcomes: dict[str, bool | None]
    item: str | None = None
    refunded: StrictBool | Decimal = False  # an amount, or True for a cancellation
    warnings: list[str] = []


@dataclass(frozen=True)
class ListPrices:
    """What to quote for an offer when the service cannot be reached. The focal product comes first."""

    currency: str
    prices: Mapping[str, Decimal | str | int]
