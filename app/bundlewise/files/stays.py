"""Reads the dates of a stay, as a hotel's list of bookings has them, as the stock of its nights."""

from datetime import date, datetime, time, timedelta
from functools import lru_cache, partial

from bundlewise.calendar.stock import Use
from bundlewise.errors import quoted
from bundlewise.files.layout import ARRIVAL, DEPARTURE, NIGHTS, ROOM_TYPE, ROOMS, Layout
from bundlewise.files.tabular.cells import Column, DateReader
from bundlewise.files.tabular.numbers import NumberReader
from bundlewise.files.tabular.table import Rows, Table
from bundlewise.offers.offer import Offer
from bundlewise.quotes.quote import Quote
from bundlewise.quotes.schemas import MOST_QUANTITY
from bundlewise.times import to_days, to_micros

MOST_NIGHTS, LONGEST_KIND, YEARS = 366, 100, range(2000, 2111)
LAST_SALE = time(18)  # a night's stock is taken to close at this local time


def aliases(layout: Layout) -> dict[str, str]:
    """What the headers of a list of bookings are often called, without case and spaces."""
    names = {
        layout.quote_id: "bookingid bookingno bookingnumber reservationid reservationno reservationnumber",
        layout.time: "booked bookedon bookedat bookingdate bookingtime datebooked created createdat reservationdate",
        ARRIVAL: "arrivaldate checkin checkindate",
        DEPARTURE: "departuredate checkout checkoutdate",
        NIGHTS: "numberofnights lengthofstay los",
        ROOM_TYPE: "roomcategory unittype",
        ROOMS: "numberofrooms",
        layout.cancelled_at: "cancellationdate canceldate cancelledon canceledon canceledat datecancelled",
    }
    return {alias: name for name, spellings in names.items() for alias in spellings.split()}


class StayColumns:
    def __init__(self, table: Table, offer: Offer, layout: Layout, numbers: NumberReader, *, is_optional: bool) -> None:
        self._focal, column = offer.names[0], partial(Column, table, is_optional=is_optional)
        self._arrival, self._departure = (
            column(name, partial(_day, DateReader(table, name, layout.dates, offer.zone)))
            for name in (ARRIVAL, DEPARTURE)
        )
        self._nights = column(NIGHTS, partial(numbers.count, NIGHTS, MOST_NIGHTS))
        self._rooms = column(ROOMS, partial(numbers.count, ROOMS, MOST_QUANTITY))
        self._kind = column(ROOM_TYPE, lambda text: text[:LONGEST_KIND].replace("\0", ""))
        self.is_present = self._arrival.is_present and not (is_optional and ARRIVAL in offer.definition.covariates)

        @lru_cache(maxsize=20_000)
        def night(kind: str, day: date, rooms: int) -> Use:
            return Use(
                line=0,
                id=f"{kind}/{day}",
                left=0,
                closes_at=to_micros(datetime.combine(day, LAST_SALE, offer.zone)),
                units=rooms,
                kind=kind,
                date=to_days(day),
            )

        self._night = night

    def add(self, rows: Rows, quotes: list[Quote]) -> list[Quote]:
        columns = self._arrival, self._departure, self._nights, self._rooms, self._kind
        return list(map(self._with_stay, quotes, rows.lines, *(column.read(rows) for column in columns)))

    def _with_stay(
        self,
        quote: Quote,
        line: int,
        arrival: date | None,
        departure: date | None,
        nights: int | None,
        rooms: int | None,
        kind: str | None,
    ) -> Quote:
        if not arrival or quote.stock:
            return quote
        if not 0 <= (nights := (departure - arrival).days if departure else nights or 1) <= MOST_NIGHTS:
            self._departure.report(line, f"it must be 0 to {MOST_NIGHTS} days after the arrival. Correct it")
            return quote
        days = (arrival + timedelta(each) for each in range(nights or 1))  # a day room takes the room for a day
        return quote._replace(stock=[self._night(kind or self._focal, day, rooms or 1) for day in days])


def _day(dates: DateReader, text: str) -> date:
    if (day := dates.read(text).date()).year not in YEARS:
        raise ValueError(f"{quoted(text)} is too far from today. Check its year")
    return day
