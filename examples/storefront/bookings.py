"""What any airline's shop has, whoever sets its prices: a timetable, seats, baskets and bookings."""

import json
import secrets
from collections import Counter
from dataclasses import dataclass
from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path

from pydantic import BaseModel, Field

from bundlewise.client import Quote

DEFINITION = json.loads(Path(__file__).with_name("offer.json").read_text())
PRODUCTS = [DEFINITION["focal"], *DEFINITION["ancillaries"]]
PACKAGES = {package["name"]: package["includes"] for package in DEFINITION["packages"]}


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
SEATS = 12  # so few that you can sell a flight out by hand
seats_sold = Counter[tuple[date, str]]()  # by day and flight


class RefusedError(Exception):
    """Its text is for the shopper."""


class Trip(BaseModel):
    day: date
    passengers: int = Field(ge=1, le=6)
    business: bool

    def days_ahead(self) -> int:
        return (self.day - datetime.now(UTC).date()).days

    def departure(self, flight: str) -> datetime:
        return datetime.fromisoformat(f"{self.day}T{TIMETABLE[flight].departs}Z")

    def flights(self) -> dict[str, Flight]:
        """Those that have not left yet, whether or not they are full."""
        flights = {name: each for name, each in TIMETABLE.items() if self.departure(name) > datetime.now(UTC)}
        if not flights:
            raise RefusedError("That day's last flight has left. Choose a later day.")
        return flights

    def seats_left(self, flight: str) -> int:
        return SEATS - seats_sold[self.day, flight]


class Choice(BaseModel):
    """All that the browser may say of a purchase. There is no price in it."""

    flight: str
    package: str | None = None
    add_ons: set[str]
    name: str = Field(min_length=1, max_length=80)


class Booking(BaseModel):
    reference: str = Field(default_factory=lambda: secrets.token_hex(3).upper())
    name: str
    flight: str
    lines: dict[str, Decimal]  # what was bought, keyed like the quote's prices
    total: Decimal
    cancelled: bool = False
    version: int = 1  # it rises with each change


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
        is_shown = choice.flight in quote.items and choice.package in (None, *quote.packages)
        if not is_shown or not choice.add_ons <= set(quote.add_ons):
            raise RefusedError("That was not on offer. Please search again.")
        if choice.package and choice.add_ons.intersection(quote.packages[choice.package]):
            raise RefusedError("Your fare already includes that.")
        if self.trip.seats_left(choice.flight) < self.trip.passengers:  # a quote reserves nothing
            raise RefusedError("That flight has just sold out, and you have not been charged. Please search again.")
        # The lead's price is the chosen item's. The one in `quote.prices` is only the page's lowest.
        lines = {quote.lead: quote.items[choice.flight]}
        lines |= {
            name: quote.prices[name]
            for name in (*quote.packages, *quote.add_ons)
            if name in (choice.package, *choice.add_ons)
        }
        self.booking = Booking(name=choice.name, flight=choice.flight, lines=lines, total=sum(lines.values()))
        seats_sold[self.trip.day, choice.flight] += self.trip.passengers
        return self.booking

    def cancel(self) -> None:
        if not self.booking:
            raise RefusedError("There is no booking to cancel.")
        if not self.booking.cancelled:
            self.booking.cancelled = True
            self.booking.version += 1
            seats_sold[self.trip.day, self.booking.flight] -= self.trip.passengers
