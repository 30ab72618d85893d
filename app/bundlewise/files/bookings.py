"""What a list of bookings has besides its stays: other headers, money, channels, and bookings of several rows."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from decimal import Decimal
from functools import lru_cache, partial

from bundlewise.errors import quoted
from bundlewise.files.amounts import AmountColumns
from bundlewise.files.layout import ARRIVAL, DEPARTURE, NIGHTS, ROOM_TYPE, ROOMS, STATUS, ImportOptions, Layout
from bundlewise.files.tabular.cells import ROUNDED_ID, Column
from bundlewise.files.tabular.numbers import NumberReader
from bundlewise.files.tabular.table import Rows, Table
from bundlewise.money import MOST_MAJOR_UNITS
from bundlewise.names import BLANKS, without_zero_decimals
from bundlewise.offers.offer import Offer
from bundlewise.offers.terms import Terms
from bundlewise.orders.order import LONGEST_ID
from bundlewise.quotes import outcomes
from bundlewise.quotes.quote import Quote
from bundlewise.quotes.schemas import MOST_QUANTITY

LONGEST_CHANNEL = 64
_IN_THOUSANDS = re.compile(r"[0-9]{1,3}([.,\s][0-9]{3})+")


def aliases(layout: Layout, focal: str) -> dict[str, str]:
    """What the headers of such a list are often called, without case and spaces."""
    ids = (a + b for a in ("booking", "book", "reservation", "confirmation", "order") for b in _NUMBER)
    names = {
        layout.quote_id: " ".join(ids),
        layout.time: "booked bookedon bookedat bookingdate bookingtime datebooked created createdat reservationdate "
        "orderdate",
        ARRIVAL: "arrivaldate checkin checkindate startdate eventdate",
        DEPARTURE: "departuredate checkout checkoutdate enddate",
        NIGHTS: "numberofnights lengthofstay los duration(nights)",
        ROOM_TYPE: "roomcategory unittype reservedroomtype tickettype",
        ROOMS: "numberofrooms quantity",
        STATUS: "bookingstatus reservationstatus orderstatus attendeestatus",
        layout.cancelled: "canceled iscanceled iscancelled",
        layout.cancelled_at: "cancellationdate cancelationdate canceldate cancelledon canceledon canceledat "
        "datecancelled",
        layout.price[focal]: "price totalprice grandtotal totalpaid totalamount roomrevenue",
        layout.figures["commission"]: "commissionamount",
        layout.of_orders["order_channel"]: "channel bookingsource",
    }
    return {alias: name for name, spellings in names.items() for alias in spellings.split()}


_NUMBER = ("id", "no", "no.", "number", "#", "code", "reference")


def booking_number(text: str) -> str:
    """As it was before a spreadsheet took it for a number."""
    if ROUNDED_ID.fullmatch(text):
        raise ValueError(f"{quoted(text)} is an id that a spreadsheet has rounded. Save the column as text")
    return re.sub(r"\D", "", text) if _IN_THOUSANDS.fullmatch(text) else without_zero_decimals(text[:LONGEST_ID])


class BookingColumns:
    """Rows with one id are one booking, so each is kept back until the last of them has been read."""

    def __init__(
        self,
        table: Table,
        offer: Offer,
        layout: Layout,
        amounts: AmountColumns,
        numbers: NumberReader,
        options: ImportOptions,
        *,
        has_lengths: bool,
    ) -> None:
        self._table, self._money, self._id, self._options = table, offer.money, layout.quote_id, options
        name = layout.figures["commission"]
        self._is_a_share = name in table.columns and "%" in table.title(table.columns[name])
        amount = partial(amounts.amount, name, (0, MOST_MAJOR_UNITS))
        self._commission = Column[Decimal | float](
            table, name, partial(numbers.share, name) if self._is_a_share else amount
        )
        channels = (a for a in (layout.of_orders["order_channel"], "channel", layout.source) if a in table.columns)
        self._channel = Column(table, next(channels, ""), lambda text: " ".join(text.split())[:LONGEST_CHANNEL].strip())
        stated = (layout.quantity[offer.names[0]], layout.items, layout.stock)
        self._has_units = any(each in table.columns for each in stated)
        self._repeats = options.repeated_ids or ("add" if ROOMS in table.columns or not has_lengths else None)
        self.ids = Column(table, self._id, booking_number, BLANKS)
        counts = Counter(a for rows in (table.chunks() if self.ids.is_present else ()) for a in self.ids.read(rows))
        self._due = {name: count for name, count in counts.items() if name and count > 1}
        self._parts = defaultdict[str, list[tuple[int, Quote]]](list)

    def add(self, rows: Rows, quotes: Sequence[Quote]) -> list[Quote]:
        return list(map(self._with_money, quotes, self._commission.read(rows), self._channel.read(rows)))

    def whole(self, lines: Sequence[int], quotes: Sequence[Quote]) -> Iterator[Quote]:
        for line, quote in zip(lines, quotes, strict=True):
            if quote.quote_id not in self._due:
                yield quote
                continue
            self._parts[quote.quote_id].append((line, quote))
            if len(self._parts[quote.quote_id]) == self._due[quote.quote_id]:
                yield self._joined(self._parts.pop(quote.quote_id))

    def rest(self) -> list[Quote]:
        """The bookings that had rows which were skipped."""
        return list(map(self._joined, self._parts.values()))

    def _with_money(self, quote: Quote, commission: Decimal | float | None, channel: str | None) -> Quote:
        price, labels = min(quote.decision.alternatives.values(), default=0), dict(quote.labels or {})
        if not self._has_units:
            units = sum(use.units for use in quote.stock)
            price *= units if self._options.price_per == "unit" else 1
            quote = _for_units(quote, units, price)
        if commission:
            amount = round(commission * (price if self._is_a_share else self._money.unit))
            labels["commission"] = self._money.text(amount)
        return quote._replace(labels=labels | {"order_channel": channel} if channel else labels)

    def _joined(self, parts: Sequence[tuple[int, Quote]]) -> Quote:
        """It has the rows that stand, or else all of them."""
        rows = [row for _, row in parts if not row.reading & outcomes.CANCELLED] or [row for _, row in parts]
        stays = [tuple(row.stock) for row in rows]
        if len(set(stays)) < len(stays) and not self._repeats:
            detail = (
                f"{quoted(rows[0].quote_id)} stands in {len(stays)} rows with the same stay. If each is a room, set "
                "`repeated_ids` to add. If they are instalments, set it to once."
            )
            self._table.findings.error("repeated_id", detail, row=parts[-1][0], column=self._id)
        units = Counter[object]()
        uses = [use for stay in (stays if self._repeats == "add" else dict.fromkeys(stays)) for use in stay]
        for use in uses:
            units[use.id, use.closes_at] += use.units
        stock = {(a.id, a.closes_at): a._replace(units=units[a.id, a.closes_at]) for a in uses}
        price = sum(min(row.decision.alternatives.values(), default=0) for row in rows)
        first = max(rows, key=lambda row: bool(row.decision.alternatives))
        commission = sum(Decimal((row.labels or {}).get("commission", 0)) for row in rows)
        labels = {**(first.labels or {}), **({"commission": str(commission)} if commission else {})}
        first = first._replace(
            created_at=min(row.created_at for row in rows), stock=list(stock.values()), labels=labels
        )
        return _for_units(first, units.total(), price)


def _for_units(quote: Quote, units: int, price: int) -> Quote:
    decision = quote.decision._replace(alternatives=dict.fromkeys(quote.decision.alternatives, price))
    return quote._replace(terms=_terms_for(quote.terms, min(max(units, 1), MOST_QUANTITY)), decision=decision)


@lru_cache(maxsize=2000)
def _terms_for(terms: Terms, units: int) -> Terms:
    line = terms.focal
    amounts = ("reference", "low", "high", "cost", "list_price", "step", "ending", "levy")
    one = line._replace(quantity=1, **{name: getattr(line, name) // line.quantity for name in amounts})
    return replace(terms, focal=one.times(units))
