"""How a report adds a version to an order. The order in which versions come, and repeats, cannot matter."""

from collections.abc import Callable, Iterator, Mapping, Set
from dataclasses import dataclass, replace
from datetime import datetime
from decimal import Decimal
from operator import attrgetter

from bundlewise.calendar.stock import StockRow, total_cost, uses_by_line
from bundlewise.errors import ConflictError, InvalidError, NotFoundError, quoted, suggestion
from bundlewise.money import MOST_MINOR_UNITS
from bundlewise.offers.definition import BUNDLE
from bundlewise.offers.offer import FOCAL, Offer
from bundlewise.offers.terms import UNLIKE
from bundlewise.orders.books import Books, Lines, sold_in
from bundlewise.orders.order import Offered, Order, OrderLine, Part, Version, is_package, offered_in, stock_of
from bundlewise.orders.schemas import LineReport, OrderReport
from bundlewise.quotes.quote import Quote
from bundlewise.rates.sheet import RateSheet
from bundlewise.times import CLOCKS_DIFFER_BY, in_zone, to_micros

MOST_VERSIONS, MOST_STOCK_ENTRIES = 1000, 20_000  # in one order
_KEPT = ("placed_at", "channel", "negotiated")


@dataclass(frozen=True)
class Setting:
    """All that a report is read against, besides its order."""

    offer: Offer
    quote: Quote | None  # None if the order has none, or if it has been purged
    calendar: Mapping[str, StockRow]  # the rows that the report names
    sheet_at: Callable[[int], RateSheet | None]
    time: int
    place: str  # what messages put before the name of a field


def with_report(order: Order, report: OrderReport, setting: Setting) -> tuple[Books, list[str]]:
    """The books of the order with the report's version in it, and warnings."""
    version = _VersionReader(order, report, setting).version()
    known = {} if order.is_short else {each.number: each for each in order.versions}
    if version.number in known:
        completed = with_versions(order, [version], setting.place)
        repeat = f"order: version {version.number} was reported before, so this changes nothing."
        return Books(completed), [repeat] * (completed == order)
    if len(known) >= MOST_VERSIONS or _stock_entries([version, *known.values()]) > MOST_STOCK_ENTRIES:
        raise InvalidError(
            f"{setting.place}version: an order may have {MOST_VERSIONS} versions, which name stock "
            f"{MOST_STOCK_ENTRIES:,} times. Send one only when it changes."
        )
    order = with_versions(order, [version], setting.place)
    books = Books(replace(order, rates=_rates(version, setting) | order.rates))
    lines = books.lines[order.versions.index(version)]
    _check_lines(version, lines, books, setting)
    return books, list(_warnings(version, lines, books, setting))


def with_versions(order: Order, new: list[Version], place: str) -> Order:
    """A version that the order has already must say the same. It may add what was left out."""
    if order.is_short:
        order = replace(order, is_short=False, bought_at=order.placed_at, versions=[], replaced=order.versions)
    versions = {each.number: each for each in order.versions}
    for version in new:
        if same := versions.get(version.number):
            earlier = [each for number, each in sorted(versions.items()) if number < version.number]
            if _differ(same, version, earlier):
                detail = f"version {version.number} came before with other contents. Send a higher version."
                raise ConflictError(f"{place}version: {detail}", code="order_conflict")
            left_out = (name for name in ("item", "changed_at", *_KEPT) if getattr(same, name) is None)
            added = {name: getattr(version, name) for name in left_out}
            versions[version.number] = replace(same, received_at=min(same.received_at, version.received_at), **added)
        else:
            versions[version.number] = version
    return replace(order, versions=sorted(versions.values(), key=attrgetter("number")))


def with_quote(order: Order, quote: Quote, item: str | None) -> list[Version]:
    """The versions of an order that came without its quote, as they would be had they come with it."""
    versions = []
    for version in order.versions:
        named = {stock_id for line in version.lines.values() for stock_id in line.stock or ()}
        item, lines = version.item or _item_drawing_on(quote, named) or item, {}
        for key, line in version.lines.items():
            offered = offered_in(quote, key, item) or line.offered
            lines[key] = replace(line, offered=offered, cost=None if _is_as_quoted(offered, line.stock) else line.cost)
        versions.append(replace(version, lines=lines, item=item if lines else None))
    return versions


def check_item(quote: Quote, item: str | None, place: str) -> None:
    if item is not None and not quote.terms.items:
        raise InvalidError(f"{place}: this quote had no items. Leave it out.", code="unknown_item")
    if item is not None and item not in quote.decision.alternatives:
        detail = f"{place}: {quoted(item)} had no price on this page. {suggestion(item, quote.decision.alternatives)}"
        raise InvalidError(detail, code="unknown_item")


class _VersionReader:
    def __init__(self, order: Order, report: OrderReport, setting: Setting) -> None:
        self._order, self._report, self._setting, self._place = order, report, setting, setting.place
        self._item, self._is_purged = self._read_item(), order.quote_id is not None and setting.quote is None

    def version(self) -> Version:
        report = self._report
        return Version(
            number=report.version,
            received_at=self._setting.time,
            lines={key: self._line(key, line) for key, line in report.lines.items()},
            item=self._item if report.lines else None,
            fee=self._minor(report.fee, "fee") or 0,
            fee_tax_rate=report.fee_tax_rate,
            commission=self._minor(report.commission, "commission") or 0,
            plan=report.plan,
            changed_at=self._time(report.changed_at),
            placed_at=self._time(report.placed_at),
            channel=report.channel,
            negotiated=report.negotiated,
        )

    def _read_item(self) -> str | None:
        """Where every line says what was paid, any item will do, and one that is left out is found by its stock."""
        quote, item, lines = self._setting.quote, self._report.item, self._report.lines.values()
        is_paid = all(line.paid is not None for line in lines)
        earlier = next((each.item for each in reversed(self._order.versions) if each.item), None)
        if not quote:
            return item or earlier
        if not (is_paid and lines and quote.terms.items):
            check_item(quote, item, f"{self._place}item")
        if item or not lines or not quote.terms.items:
            return item
        named = {stock_id for line in lines for stock_id in line.stock or ()}
        if is_paid and ((found := _item_drawing_on(quote, named) or earlier) or named):
            return found
        detail = f"{self._place}item: this quote is a page, so an order must name its item. Add it."
        raise InvalidError(detail, code="item_missing")

    def _line(self, key: str, report: LineReport) -> OrderLine:
        place, offered, stock, cost = f"lines.{key}", self._offered(key), None, None
        costs = {}
        if report.paid is None:
            self._check_within_quote(key, report, offered)
        if report.stock is not None:
            rows = [(self._setting.calendar.get(a) or StockRow(a), units) for a, units in report.stock.items() if units]
            rows.sort(key=lambda each: (not each[0].is_listed, each[0].date, each[0].closes_at, each[0].id))
            stock, own = {row.id: units for row, units in rows}, offered.parts[0]
            if own.product == FOCAL and not _is_as_quoted(offered, stock):
                cost = total_cost(rows, own.cost // offered.quantity)
                costs = {row.id: row.cost for row, _ in rows if row.cost is not None}
        paid, quantity = self._minor(report.paid, f"{place}.paid"), report.quantity
        if quantity is None and report.stock and not stock:  # its units add up to 0
            quantity = 0
        return OrderLine(offered=offered, quantity=quantity, paid=paid, stock=stock, cost=cost, costs=costs)

    def _offered(self, key: str) -> Offered:
        """By the quote, or else as an earlier version had it, or else by the offer as it is now."""
        quote, offer = self._setting.quote, self._setting.offer
        if quote and (offered := offered_in(quote, key, self._item)):
            return offered
        for version in reversed(self._order.versions):
            if line := version.lines.get(key):
                is_another = line.offered.parts[0].product == FOCAL and version.item != self._item
                return replace(line.offered, price=None) if is_another else line.offered
        if (name := offer.names[0] if key == BUNDLE and self._is_purged else key) in offer.names:
            return Offered.as_usual(offer.usual_terms, name)
        if f"products.{key}" in offer.removed:
            return Offered(1, None, [Part(key, 0, 0, offer.definition.tax_rate)])
        keys = ", ".join(quote.shown_keys if quote and quote.shown_keys else offer.names)
        problem = "was not priced in this quote" if quote else "is no product of this offer"
        raise InvalidError(f"{self._place}lines: {quoted(key)} {problem}. Use its keys: {keys}.", code="unknown_line")

    def _check_within_quote(self, key: str, report: LineReport, offered: Offered) -> None:
        place, remedy = f"{self._place}lines.{key}", "Add paid, or ask for a new quote."
        if offered.price is None and self._is_purged:
            raise NotFoundError(
                f"{place}: its quote has been purged, so it has no price. Add paid.", code="quote_not_found"
            )
        if offered.price is None:
            raise InvalidError(
                f"{self._place}lines: {quoted(key)} was not priced in this quote. {remedy}", code="unknown_line"
            )
        units = 0 if (has_parts := is_package(key, offered.parts)) else sum((report.stock or {}).values())
        if (quantity := report.quantity or units) > offered.quantity:
            detail = f"{place}.quantity: {quantity} is more than the {offered.quantity} that were quoted. {remedy}"
            raise InvalidError(detail, code="too_many_units")
        for stock_id, units in (report.stock or {}).items():
            if units > (stock_of(offered.parts) if has_parts else offered.parts[0].stock).get(stock_id, 0):
                detail = f"{place}.stock.{stock_id}: it takes more of this than was quoted. {remedy}"
                raise InvalidError(detail, code="too_many_units")

    def _minor(self, amount: Decimal | None, field: str) -> int | None:
        try:
            return None if amount is None else self._setting.offer.money.to_minor(amount)
        except ValueError as error:
            raise InvalidError(f"{self._place}{field}: {error}.") from None

    def _time(self, time: datetime | None) -> int | None:
        return None if time is None else to_micros(in_zone(time, self._setting.offer.zone))


def _item_drawing_on(quote: Quote, stock_ids: Set[str]) -> str | None:
    """The item of a page whose stock is most like this. Stays of several lengths share their first night."""
    taken = {place: {use.id for use in uses} for place, uses in uses_by_line(quote.stock).items()}
    items = {item.name: own for place, item in enumerate(quote.terms.items) if (own := taken.get(place))}
    sharing = [name for name, own in items.items() if own & stock_ids]
    return min(sharing, key=lambda name: len(items[name] ^ stock_ids), default=None)


def _is_as_quoted(offered: Offered, stock: Mapping[str, int] | None) -> bool:
    """Such a line has its quote's cost, whatever the calendar says."""
    return offered.price is not None and stock == offered.parts[0].stock


def _differ(known: Version, new: Version, earlier: list[Version]) -> bool:
    """A default and the same value written out do not differ, and nor does a time that either leaves out."""

    def contents(version: Version) -> object:
        lines = {key: (a.quantity, a.paid, a.stock) for key, a in sold_in([*earlier, version])[-1].items()}
        return lines, version.fee, version.fee_tax_rate, version.commission, version.plan

    pairs = ((getattr(known, name), getattr(new, name)) for name in ("item", "changed_at", *_KEPT))
    return contents(known) != contents(new) or any(None not in pair and pair[0] != pair[1] for pair in pairs)


def _stock_entries(versions: list[Version]) -> int:
    lines = [line for version in versions for line in version.lines.values()]
    return sum(len(line.stock or ()) + len(line.offered.parts[0].stock) for line in lines)


def _rates(version: Version, setting: Setting) -> dict[str, int]:
    """The published rate of each stock that shares a line with others, or else its fixed or list price."""
    shared = [each for line in version.lines.values() if len(line.stock or ()) > 1 for each in line.stock or ()]
    rows = (setting.calendar[each] for each in shared if each in setting.calendar)
    listed = {row.id: price for row in rows if (price := row.fixed_price or row.list_price)}
    time = min(version.changed_at or version.placed_at or setting.time, setting.time)
    if listed and (sheet := setting.sheet_at(time)):
        return listed | {each: sheet.rates[each].price for each in listed if each in sheet.rates}
    return listed


def _check_lines(version: Version, lines: Lines, books: Books, setting: Setting) -> None:
    place, quote = setting.place, setting.quote
    amounts = {f"lines.{key}.paid": line.paid for key, line in lines.items()}
    most = UNLIKE * _plausible_total(books, setting)
    for field, amount in (amounts | {"fee": version.fee, "commission": version.commission}).items():
        if 0 < most <= amount:
            problem = f"{setting.offer.money.text(amount)} is many times the {'quote' if quote else 'offer'}'s prices"
            raise InvalidError(f"{place}{field}: {problem}. Check its unit and the quantity.", code="amount_too_large")
    # A later version without stock takes its cost from an earlier one, so all are checked.
    if any(part.cost > MOST_MINOR_UNITS for each in books.lines for line in each.values() for part in line.parts):
        detail = f"{place}lines: the cost of so many units would pass the limit for money. Check the quantity."
        raise InvalidError(detail, code="amount_too_large")
    if not quote:
        return
    held = {part.product for line in lines.values() if line.quantity for part in line.parts}
    if held and FOCAL not in held and not quote.after:
        lead = quote.decision.lead or quote.terms.focal.name
        detail = f"an add-on cannot be had without {lead!r}. Add that line, or report what was kept as a fee."
        raise InvalidError(f"{place}lines: {detail}", code="contradictory_outcomes")
    # A line that says what was paid may go beyond a package, as a second bag does.
    as_quoted = {key for key, line in lines.items() if line.quantity and version.lines[key].paid is None}
    for group in quote.terms.exclusions:
        if len(both := [repr(a) for a in group if a in (held if group in quote.terms.groups else as_quoted)]) > 1:
            detail = f"{place}lines: {' and '.join(both)} exclude each other. Report only the one that stands."
            raise InvalidError(detail, code="contradictory_outcomes")


def _plausible_total(books: Books, setting: Setting) -> int:
    """What the order could cost at most: by its quote, by the calendar, or by the offer's highest prices."""
    usual, quote = setting.offer.usual_terms, setting.quote
    totals = [usual.focal.high]
    if quote and quote.decision.alternatives:
        totals = [max(quote.decision.alternatives.values()) + sum(quote.decision.add_ons.values())]
    for lines in books.lines:
        totals.append(0)
        for key, line in lines.items():
            rows = ((setting.calendar.get(each), units) for each, units in line.parts[0].stock.items())
            listed = sum(units * (row.floor or row.list_price or 0) for row, units in rows if row)
            highest = usual.products.get(key, usual.focal).high * line.quantity
            totals[-1] += max(listed, highest if line.quoted is None else line.quoted)
    return max(totals)


def _warnings(version: Version, lines: Lines, books: Books, setting: Setting) -> Iterator[str]:
    order, place = books.order, setting.place
    before = {key: line for each in books.lines[: order.versions.index(version)] for key, line in each.items()}
    for key, line in lines.items():
        reported = version.lines[key]
        if line.quoted is not None and reported.paid is not None and line.paid > line.quoted and not reported.stock:
            yield f"{place}lines.{key}.paid: it is above the quoted price. It counts as revenue all the same."
        for stock_id in (each for each in reported.stock or () if each not in setting.calendar):
            yield f"{place}lines.{key}.stock.{stock_id}: it is not in the calendar. Its units count once it is added."
        if reported.stock is not None:
            continue
        own, is_quoted = line.parts[0], line.quoted is not None
        usual = reported.offered if is_quoted else before.get(key, reported.offered)
        if own.stock and line.quantity > usual.quantity:
            than = "were quoted" if is_quoted else "before"
            yield f"{place}lines.{key}.stock: it has more units than {than}, so name all the stock that it takes."
        elif not own.stock and own.product == FOCAL and not is_quoted and setting.offer.definition.sells_out:
            yield f"{place}lines.{key}.stock: this offer sells out and the line names no stock, so it takes none."
    for name, stands in zip(_KEPT, (order.placed_at, order.channel, order.is_negotiated), strict=True):
        if getattr(version, name) not in (None, stands):
            yield f"{place}{name}: a lower version gives another, which stands."
    if max(version.placed_at or 0, version.changed_at or 0) > setting.time + CLOCKS_DIFFER_BY:
        yield f"{place}{'changed_at' if version.changed_at else 'placed_at'}: it is in the future. Check its offset."
    if version is not order.versions[-1]:
        yield f"order: version {order.versions[-1].number} is higher and stands, so this leaves the order as it is."
    elif not any(books.lines):
        yield "order: no version says what was bought. Send the order as it was placed, as a lower version."
