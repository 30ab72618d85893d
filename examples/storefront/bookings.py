"""What any airline's shop has, whoever sets its prices: a timetable, baskets and bookings."""

import json
import secrets
from dataclasses import dataclass
from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path

from pydantic import BaseModel, Field

from bundlewise.client import Quote

DEFINITION = json.loads(Path(__file__).with_name("offer.json").read_text())
PRODUCTS = [DEFINITION["focal"], *DEFINITION["ancillaries"]]
TIERS = {product["name"] for product in PRODUCTS if product.get("group") == "tiers"}


@dataclass(frozen=True)
class Flight:
    departs: str
    arrives: str


TIMETABLE = {
    "EX102": Flight("06:25", "09:15"),
    "EX104": Flight("10:40", "13:30"),
    "EX106": Flight("15:05", "17:55"),
    "EX108": Flight("20:50", "23:40"),
}
LIST_FARES = {"EX102": "119.00", "EX104": "189.00", "EX106": "149.00", "EX108": "99.00"}


class RefusedError(Exception):
    """Its text is for the shopper."""


class Trip(BaseModel):
    day: date
    passengers: int = Field(ge=1, le=6)
    business: bool

    def days_ahead(self) -> int:
        if (days := (self.day - datetime.now(UTC).date()).days) < 0:
            raise RefusedError("That day has passed. Choose a later one.")
        return days


class Choice(BaseModel):
    """All that the browser may say of a purchase. There is no price in it."""

    flight: str
    add_ons: set[str]
    name: str = Field(min_length=1, max_length=80)


class Booking(BaseModel):
    reference: str = Field(default_factory=lambda: secrets.token_hex(3).upper())
    name: str
    flight: str
    lines: dict[str, Decimal]  # what was bought, keyed like the quote's prices
    total: Decimal
    cancelled: bool = False


class Basket(BaseModel):
    id: str = Field(default_factory=secrets.token_urlsafe)  # whoever knows it may pay and cancel
    trip: Trip
    flights: dict[str, Flight]
    quote: Quote
    booking: Booking | None = None

    def book(self, choice: Choice) -> Booking:
        """At the prices of the kept quote. A basket is booked once, so paying again returns the same booking."""
        if self.booking:
            return self.booking
        quote = self.quote
        if datetime.now(UTC) >= quote.expires_at:
            raise RefusedError("These prices have expired, and you have not been charged. Please search again.")
        if choice.flight not in quote.items or not choice.add_ons <= set(quote.add_ons):
            raise RefusedError("That was not on offer. Please search again.")
        if len(choice.add_ons & TIERS) > 1:
            raise RefusedError("Choose one fare.")
        # The lead's price is the chosen item's. The one in `quote.prices` is only the page's lowest.
        lines = {quote.lead: quote.items[choice.flight]}
        lines |= {name: quote.prices[name] for name in quote.add_ons if name in choice.add_ons}
        self.booking = Booking(name=choice.name, flight=choice.flight, lines=lines, total=sum(lines.values()))
        return self.booking
