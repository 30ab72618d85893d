"""Reads a stay as a hotel's list of bookings has it: its nights, its rooms and its status."""

import re
from collections.abc import Collection
from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache, partial

from bundlewise.calendar.stock import Use
from bundlewise.errors import quoted
from bundlewise.files.layout import ARRIVAL, DEPARTURE, NIGHTS, ROOM_TYPE, ROOMS, STATUS, Layout
from bundlewise.files.tabular.cells import Column
from bundlewise.files.tabular.dates import DateReader
from bundlewise.files.tabular.numbers import NumberReader
from bundlewise.files.tabular.table import Rows, Table
from bundlewise.files.tabular.text import squeezed
from bundlewise.offers.offer import Offer
from bundlewise.quotes import outcomes
from bundlewise.quotes.quote import Quote
from bundlewise.quotes.schemas import MOST_QUANTITY
from bundlewise.times import to_days, to_micros

MOST_NIGHTS, LONGEST_KIND, YEARS = 366, 100, range(2000, 2111)
LAST_SALE = time(18)  # a night's stock is taken to close at this local time

BOOKED, CANCELLED, NO_SHOW = "booked", "cancelled", "no_show"
_STATUSES = {
    BOOKED: "booked|ok|confirmed|reserved|accepted|active|modified|paid|completed?|check(ed)?(in|out)|inhouse|attending"
    "|arrived|departed|stayed|guaranteed|definite|bestätigt|gebucht",
    CANCELLED: "cancell?ed(by.*)?|cancellation|notattending|refunded|deleted|declined|expired|void|storno|storniert",
    NO_SHOW: "noshow",
}


class StayColumns:
    """`kinds` are those of the calendar, without case."""

    def __init__(
        self,
        table: Table,
        offer: Offer,
        layout: Layout,
        numbers: NumberReader,
        kinds: Collection[str],
        *,
        is_list: bool,
    ) -> None:
        self._focal, self._zone, self._kinds = offer.names[0], offer.zone, kinds
        column = partial(Column, table, is_optional=not is_list)
        self._arrival, self._departure = (
            column(name, partial(self._local, DateReader(table, name, layout.dates, offer.zone)))
            for name in (ARRIVAL, DEPARTURE)
        )
        self._nights = column(NIGHTS, partial(numbers.count, NIGHTS, MOST_NIGHTS))
        self._rooms = column(ROOMS, partial(numbers.count, ROOMS, MOST_QUANTITY))
        self._kind, self._status = column(ROOM_TYPE, lambda text: text.replace("\0", "")), column(STATUS, _status)
        self.is_present = self._arrival.is_present and (is_list or ARRIVAL not in offer.definition.covariates)
        self._has_status = self._status.is_present and STATUS not in offer.definition.covariates
        self.has_lengths = self._departure.is_present or self._nights.is_present
        self._stay = lru_cache(maxsize=2000)(self._new_stay)
        self._night = lru_cache(maxsize=20_000)(self._new_night)

    def add(self, rows: Rows, quotes: list[Quote]) -> list[Quote]:
        if self.is_present:
            columns = self._arrival, self._departure, self._nights, self._rooms, self._kind
            quotes = list(map(self._with_stay, quotes, rows.lines, *(column.read(rows) for column in columns)))
        return list(map(_with_status, quotes, self._status.read(rows))) if self._has_status else quotes

    def _with_stay(
        self,
        quote: Quote,
        line: int,
        arrival: datetime | None,
        departure: datetime | None,
        nights: int | None,
        rooms: int | None,
        kind: str | None,
    ) -> Quote:
        if not arrival or quote.stock:
            return quote
        if not 0 <= (nights := (departure.date() - arrival.date()).days if departure else nights or 1) <= MOST_NIGHTS:
            self._departure.report(line, f"it must be 0 to {MOST_NIGHTS} days after the arrival. Correct it")
            return quote
        clock = LAST_SALE if self.has_lengths or arrival.time() == time() else arrival.time()  # a show has its time
        # A day room takes the room for a day.
        return quote._replace(stock=self._stay(kind or self._focal, arrival.date(), clock, nights or 1, rooms or 1))

    def _new_stay(self, kind: str, arrival: date, clock: time, nights: int, rooms: int) -> list[Use]:
        """A booking of several rooms may list the kind of each."""
        kinds = [self._kind.words.get(each.strip().casefold(), each.strip()) for each in re.split("[,;]", kind)]
        is_a_list = len(kinds) == rooms and all(kinds) and kind.casefold() not in self._kinds
        units = {each: kinds.count(each) for each in kinds} if is_a_list else {kind: rooms}
        days = [arrival + timedelta(each) for each in range(nights)]
        return [self._night(name[:LONGEST_KIND], day, clock, count) for name, count in units.items() for day in days]

    def _new_night(self, kind: str, day: date, clock: time, units: int) -> Use:
        closes_at = to_micros(datetime.combine(day, clock, self._zone))
        return Use(line=0, id=f"{kind}/{day}", left=0, closes_at=closes_at, units=units, kind=kind, date=to_days(day))

    def _local(self, dates: DateReader, text: str) -> datetime:
        """A time in UTC is moved to the offer's zone, unless it is midnight, which stands for a date."""
        if (read := dates.read(text)).year not in YEARS:
            raise ValueError(f"{quoted(text)} is too far from today. Check its year")
        is_an_instant = read.utcoffset() == UTC.utcoffset(None) and read.time() != time()
        return read.astimezone(self._zone) if is_an_instant else read


def _status(text: str) -> str:
    for status, spellings in _STATUSES.items():
        if re.fullmatch(spellings, squeezed(text)):
            return status
    raise ValueError(f"{quoted(text)} is no known status. Say with `words` whether it is {', '.join(_STATUSES)}")


def _with_status(quote: Quote, status: str | None) -> Quote:
    if status in (None, BOOKED) or not quote.reading & outcomes.LEAD_BOUGHT:
        return quote
    cancelled_at = quote.outcome.cancelled_at or (
        quote.stock[0].closes_at if quote.stock and status == NO_SHOW else None
    )
    return quote._replace(
        reading=quote.reading | outcomes.CANCELLED, outcome=quote.outcome._replace(cancelled_at=cancelled_at)
    )
