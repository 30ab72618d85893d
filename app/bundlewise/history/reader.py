"""A history file's rows as records."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import AbstractContextManager
from decimal import Decimal
from functools import partial
from typing import IO

from bundlewise.deciding.pages import typical
from bundlewise.domain import outcomes
from bundlewise.domain.observations import Booking, Record
from bundlewise.domain.offer import OfferSpec
from bundlewise.errors import InvalidError, quoted, suggestion
from bundlewise.history.bookings import BookingColumns, label
from bundlewise.history.doubts import BookingDoubts
from bundlewise.history.layout import SEPARATORS, Layout
from bundlewise.history.mistakes import Currencies, counts_purchases, says_totals, totals_row
from bundlewise.history.options import ImportOptions
from bundlewise.history.tabular.cells import BOOLEANS, Column, CovariateColumns, boolean, category_words
from bundlewise.history.tabular.dates import DateReader
from bundlewise.history.tabular.numbers import NumberReader, is_another_currency
from bundlewise.history.tabular.opening import open_table
from bundlewise.history.tabular.table import Table, squeezed
from bundlewise.pricing.data import Shifted
from bundlewise.schemas.base import to_micros
from bundlewise.schemas.money import MOST_MAJOR_UNITS
from bundlewise.schemas.offers import BUNDLE


def open_history(
    file: IO[bytes], spec: OfferSpec, options: ImportOptions, *, only_look: bool = False
) -> AbstractContextManager[Table]:
    layout, words = Layout(spec.offer), [*category_words(spec.offer.covariates), "€"]
    return open_table(file, layout.columns + layout.booking_columns, words, options, only_look=only_look)


class HistoryReader:
    def __init__(self, table: Table, spec: OfferSpec, options: ImportOptions) -> None:
        self._table, self._offer = table, (offer := spec.offer)
        self._anchors, layout = dict(zip(spec.names, spec.anchors, strict=True)), Layout(offer)
        self._focal, *self._ancillaries = (product.name for product in offer.products)
        self._may_bundle = [each.name for each in offer.ancillaries if not each.group]
        _check_columns(table, layout, self._focal)
        self._currencies, self._blank_declines = (
            Currencies(table, layout, offer.money.code),
            options.blank_outcome == "declined",
        )
        self._outcomes_at = [table.columns[column] for column in layout.bought.values() if column in table.columns]
        # Until a cell shows that something else has written it. A spreadsheet drops the zeros from 150.00.
        self.is_an_export = not table.sheet and {layout.shift, layout.excluded, layout.list_price[self._focal]} <= set(
            table.header
        )
        numeric = [name for name, covariate in offer.covariates.items() if covariate.type == "number"]
        scaling = [*layout.list_price.values(), *layout.quantity.values()]
        self._numbers = NumberReader(table, [*layout.price.values(), *scaling, *numeric])
        self._has_list_prices = any(column in table.columns for column in (*scaling, layout.items))
        self._covariates = CovariateColumns(table, offer.covariates, self._numbers)
        self._prices, self._list_prices = (
            {name: Column(table, column, partial(self._amount, name, column)) for name, column in columns.items()}
            for columns in (layout.price, layout.list_price)
        )
        self._bought = {name: Column(table, column, boolean) for name, column in layout.bought.items()}
        self._bundled = Column(table, layout.bundled, self._bundle_contents)
        self._excluded = Column(table, layout.excluded, lambda text: BOOLEANS.get(text.casefold(), True))
        self._shift = Column(table, layout.shift, _shifted)
        dates = DateReader(table, layout.time)
        self._time = Column(table, layout.time, lambda text: to_micros(dates.read(text)))
        self._label = label(table, layout.quote_id)
        self._booking = BookingColumns(table, layout, offer.money, self._numbers.read)
        self._doubts = BookingDoubts(offer)
        self.skipped: Counter[str] = Counter()
        self._oddities = _formats_in_other_currencies(table, layout, offer.money.code)
        self._prices_seen: dict[str, set[int]] = {name: set() for name in layout.price}

    def records(self) -> Iterator[Record]:
        """The rows that can be learned from. The others are counted in `skipped`."""
        after_shift, rows = 0, self._table.rows()
        for line, cells in rows:
            after_shift = self._shift.read(line, cells) or after_shift
            if self._excluded.read(line, cells):
                self.skipped["are marked as excluded"] += 1
                continue
            try:
                record = self._record(line, cells, after_shift)
            except InvalidError:
                if says_totals(cells) or (counts_purchases(cells, self._outcomes_at) and not next(rows, None)):
                    raise totals_row(line) from None
                raise
            if record:
                if record.label and says_totals([record.label]):
                    raise totals_row(line)
                after_shift = 0
                yield record

    def warnings(self) -> list[str]:
        """Complete once all the records have been read."""
        warnings = [*self._table.warnings, *self._covariates.warnings()]
        warnings += [f"{count} rows were skipped because they {why}." for why, count in self.skipped.items()]
        warnings += [*self._oddities.values(), *self._doubts.warnings()]
        for name, prices in self._prices_seen.items():
            if len(prices) == 1:
                warnings.append(f"The price of {name} never varies, so the file cannot show how price moves demand.")
        return warnings

    def _record(self, line: int, cells: list[str], after_shift: int) -> Record | None:
        covariates = self._covariates.read(line, cells)
        given = {name: p for name, column in self._prices.items() if (p := column.read(line, cells)) is not None}
        said = {name: column.read(line, cells) for name, column in self._bought.items()}
        lead = BUNDLE if BUNDLE in given else self._focal
        bundled = self._in_bundle(line, cells, given)
        for name, answer in said.items():
            if answer and name not in given and not (said[lead] and bundled and name in (self._focal, *bundled)):
                raise self._bought[name].error(line, f"{name} was bought but has no price. Add the price")
        if lead not in given:
            self.skipped[f"have no price for {self._focal} or a bundle"] += 1
            return None
        prices = {lead: given[lead]} | given
        self._currencies.check(line, cells)
        answers = [said[name] for name in prices]
        if self._blank_declines:
            answers = [any(answers) if answers[0] is None else answers[0], *map(bool, answers[1:])]
        if answers[0] is False and True in answers:
            raise self._bought[lead].error(line, "it was declined, yet an add-on was bought. Correct one of them")
        reading = outcomes.encode(answers)
        if not reading & (outcomes.LEAD_BOUGHT | outcomes.LEAD_DECLINED):
            self.skipped["have no outcome (a blank is unknown, not a decline)"] += 1
            return None
        for (name, price), answer in zip(prices.items(), outcomes.decode(reading, len(prices)), strict=True):
            if answer is not None and len(self._prices_seen[name]) < 2:
                self._prices_seen[name].add(price)
        references = {
            name: column.read(line, cells)
            for name, column in self._list_prices.items()
            if name == self._focal or name in prices or name in bundled
        }
        self.is_an_export &= bool(references[self._focal])
        time, quote_id = self._time.read(line, cells), self._label.read(line, cells)
        record = Record(covariates, references, prices, reading, time, quote_id, after_shift)
        if self._booking.are_present and (booking := self._booking.read(line, cells, references)):
            record = self._in_totals(record, booking)
        self._doubts.note(record)
        return record

    def _in_totals(self, record: Record, booking: Booking) -> Record:
        """List prices are multiplied by the quantities, and a page becomes its typical item."""
        references, prices = dict(record.references), dict(record.prices)
        for name, quantity in booking.get("quantities", {}).items():
            references[name] = quantity * (references[name] or self._anchors[name])
        if items := booking.get("items"):
            list_prices, item_prices = zip(*items.values(), strict=True)
            references[self._focal] = typical(list_prices, list_prices)
            prices[next(iter(prices))] = typical(list_prices, item_prices)
        return record._replace(references=references, prices=prices, booking=booking)

    def _in_bundle(self, line: int, cells: list[str], given: dict[str, int]) -> list[str]:
        """Unless the row says otherwise, a bundle holds the ancillaries that have no price and no group."""
        stated = self._bundled.read(line, cells)
        if BUNDLE not in given:
            if stated:
                raise self._bundled.error(line, "the row has no bundle price. Add it, or leave this blank")
            return []
        if self._focal in given:
            problem = "a customer sees it or the bundle, and this row has both. Blank the one that was not shown"
            raise self._prices[self._focal].error(line, problem)
        bundled = stated if isinstance(stated, list) else [name for name in self._may_bundle if name not in given]
        if stated is False or not bundled or any(name in given for name in bundled):
            problem = "a bundle needs ancillaries that have no price of their own. Blank their prices, or this one"
            raise self._prices[BUNDLE].error(line, problem)
        return bundled

    def _bundle_contents(self, text: str) -> list[str] | bool:
        known = {squeezed(name): name for name in (self._focal, *self._ancillaries)}
        if squeezed(text) in known:
            parts = [text]
        elif text.casefold() in BOOLEANS:
            return BOOLEANS[text.casefold()]
        elif re.fullmatch(r'\[("([^"\\]|\\.)*",? ?)*\]', text):
            parts = json.loads(text)
        else:
            parts = [part for part in re.split(f"[{SEPARATORS}]", text) if part.strip()]
            if len(parts) == 1:
                parts = text.split()
        for part in parts:
            if squeezed(part) not in known:
                raise ValueError(f"{quoted(part)} is no ancillary. {suggestion(part, self._ancillaries)[:-1]}")
        named = {part if part in self._ancillaries else known[squeezed(part)] for part in parts}
        return [name for name in self._ancillaries if name in named]

    def _amount(self, name: str, column: str, text: str) -> int:
        offer = self._offer
        parts = [product for product in offer.products if name in (product.name, BUNDLE)]
        usual = float(parts[0].min_price), float(sum(product.max_price for product in parts))
        amount = self._numbers.read(column, text, usual, offer.money)
        if self._table.sheet:  # its numbers come as 1412e-1, which is not for messages
            text = f"{amount.normalize():f}"
        if not 0 <= amount <= MOST_MAJOR_UNITS:
            raise ValueError(f"{quoted(text)} is outside the limits for money, 0 to 10^12. Correct it")
        rounded = round(amount, offer.money.digits)
        if abs(rounded - amount) > Decimal("1e-8"):
            self._oddities[f"{column} rounded"] = f"{column} was rounded to the currency's digits."
        if amount > 5 * usual[1] and not self._has_list_prices:
            self._oddities[column] = f"{column} has prices such as {text}, far above max_price, which count for little."
        self.is_an_export &= text == f"{rounded:f}"
        return offer.money.to_minor(rounded)


def _shifted(text: str) -> int:
    return Shifted.MAYBE.value if text.casefold() == "maybe" else boolean(text)


def _formats_in_other_currencies(table: Table, layout: Layout, code: str) -> dict[str, str]:
    """Only a warning, since people often pick a format for its look."""
    return {
        f"{column} format": f"{column} is formatted as {quoted(sign)}, but was read as {code}. Convert it if it is not."
        for column in (*layout.price.values(), *layout.list_price.values())
        for sign in sorted(table.signs.get(table.columns.get(column, -1), ()))
        if is_another_currency(sign, code)
    }


def _check_columns(table: Table, layout: Layout, focal: str) -> None:
    for name in layout.price:
        pair = layout.price[name], layout.bought[name]
        for present, absent in (pair, pair[::-1]):
            if present in table.columns and absent not in table.columns:
                advice = " The file needs the offers that were declined too." if absent == pair[1] else ""
                raise InvalidError(f"The header has {present} but no {absent}. Add that column.{advice}")
    if layout.price[focal] not in table.columns and layout.price.get(BUNDLE) not in table.columns:
        raise InvalidError(f"The header has no {layout.price[focal]}. Add it, and {layout.bought[focal]}.")
