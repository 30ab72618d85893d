"""The calendar as a spreadsheet, with a row for each stock."""

import codecs
import csv
import io
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from functools import partial
from typing import IO, Any

from pydantic import TypeAdapter, ValidationError

from bundlewise.calendar import stock_table
from bundlewise.calendar.editing import patch_calendar
from bundlewise.calendar.nights import Nights, usual_id
from bundlewise.calendar.schemas import MOST_OPEN_STOCKS, StockChange, StockName, StockPatch, StockPatched
from bundlewise.calendar.stock import UNLIMITED, StockRow
from bundlewise.db.database import Database
from bundlewise.db.tenant_table import Caller
from bundlewise.errors import quoted
from bundlewise.files.amounts import Currencies
from bundlewise.files.tabular.cells import Column, boolean
from bundlewise.files.tabular.dates import DateReader
from bundlewise.files.tabular.header import Options, Wanted
from bundlewise.files.tabular.numbers import NumberReader
from bundlewise.files.tabular.table import Table
from bundlewise.files.tabular.text import escape
from bundlewise.files.tabular.workbook import open_table
from bundlewise.offers.offer import Offer
from bundlewise.times import date_text, time_text, to_days, to_micros
from bundlewise.validation import explain

PLACE, COUNTS = ("kind", "date", "closes_at"), ("capacity", "min_stay", "left")
AMOUNTS = ("list_price", "cost", "fixed_price", "min_price", "max_price")
SET = ("id", *PLACE, "capacity", *AMOUNTS, "closed", "min_stay", "note")
SHOWN = {"price_today": "price", "booked": "booked", "forecast": "forecast", "revenue": "revenue"}  # never read
_ALIASES = {"roomtype": "kind", "day": "date", "night": "date", "rooms": "capacity", "price": "list_price"}
_CHANGE = TypeAdapter(dict[StockName, StockChange])


def export_calendar(stock: Iterable[Mapping[str, Any]], currency: str) -> bytes:
    """From the rows as the API lists them."""

    def cell(value: object) -> object:
        return ("no", "yes")[value] if isinstance(value, bool) else escape(value) if isinstance(value, str) else value

    writer = csv.writer(text := io.StringIO())
    writer.writerow([*SET, *SHOWN, "currency"])
    writer.writerows([*(cell(row[name]) for name in (*SET, *SHOWN.values())), currency] for row in stock)
    return codecs.BOM_UTF8 + text.getvalue().encode()


def import_calendar(
    database: Database, caller: Caller, offer: Offer, file: IO[bytes], options: Options
) -> StockPatched:
    """A blank cell clears its field. Rows and columns that the file lacks stay as they are."""
    with database.read() as connection:
        nights = Nights(stock_table.listed(connection, offer.key), offer.names[0])
    words = "".join({row.kind for row in nights.rows.values()})
    with open_table(file, Wanted([*SET, "left", *SHOWN, "currency"], words, SET, aliases=_ALIASES), options) as table:
        table.adopt_aliases()
        if not table.columns.keys() & {"id", "date"}:
            raise table.findings.refusal("missing_column", "The header has no id and no date. Add one of them.")
        table.warn_of_unknown_columns()
        changes = _changes(table, offer, nights)
    patched = patch_calendar(database, caller, offer.name, StockPatch.model_construct(stock={**changes}))
    patched.warnings[:0] = map(table.findings.text, table.findings.warnings)
    return patched


def _changes(table: Table, offer: Offer, nights: Nights) -> dict[str, StockChange]:
    columns, changes, findings = _columns(table, offer), dict[str, StockChange](), table.findings
    currencies = Currencies(table, AMOUNTS, "currency", (), offer.money.code)
    for rows in table.chunks():
        currencies.check(rows)
        for line, *values in zip(rows.lines, *(column.read(rows) for column in columns.values()), strict=True):
            given = dict(zip(columns, values, strict=True))
            if line in findings.bad_rows:
                continue
            try:
                row = _row_for(given, offer, nights)
                if row.id in changes:
                    raise ValueError(f"{quoted(row.id)} has an earlier row too. Remove one")
                changes |= _CHANGE.validate_python({row.id: _news(given, row, offer)})
            except ValidationError as error:
                findings.error("invalid_row", explain(error.errors(), StockChange).detail, row=line)
            except ValueError as error:
                findings.error("invalid_row", f"{error}.", row=line)
        if len(changes) > 2 * MOST_OPEN_STOCKS:
            raise findings.refusal("too_many_rows", f"The file has over {2 * MOST_OPEN_STOCKS:,} rows. Split it.")
    findings.raise_errors()
    for name in ("capacity", "list_price"):
        had_one = (each for each in changes if each in nights.rows and getattr(nights.rows[each], name) is not None)
        if cleared := sum(changes[each].get(name, "") is None for each in had_one):
            findings.warn("cleared", f"it was blank in {cleared} rows that had one, and was cleared.", column=name)
    return changes


def _columns(table: Table, offer: Offer) -> dict[str, Column[Any]]:
    numbers, line, money = NumberReader(table, [*AMOUNTS, *COUNTS]), offer.usual_terms.focal, offer.money
    dates, usual = DateReader(table, "date", ["closes_at"], offer.zone), (line.low / money.unit, line.high / money.unit)
    parsers: dict[str, Callable[[str], object]] = {
        "date": lambda text: dates.read(text).date(),
        "closes_at": lambda text: time_text(to_micros(dates.read(text))),
        "closed": boolean,
        **dict.fromkeys(("id", "kind", "note"), str),
        **{name: partial(numbers.count, name, UNLIMITED) for name in COUNTS},
        **{name: partial(numbers.read, name, usual=usual, currency=money) for name in AMOUNTS},
    }
    # Only an empty cell clears a field, since "n/a" may be a formula that failed.
    columns: dict[str, Column[Any]] = {name: Column(table, name, a, frozenset([""])) for name, a in parsers.items()}
    return {name: column for name, column in columns.items() if column.is_present}


def _row_for(given: Mapping[str, Any], offer: Offer, nights: Nights) -> StockRow:
    if not (stock_id := given.get("id")):
        if not given.get("date"):
            raise ValueError("it has no id and no date. Add one of them")
        stock_id = usual_id(given.get("kind") or offer.names[0], to_days(given["date"]))
        if len(rows := nights[stock_id]) > 1:
            raise ValueError("the calendar has several rows of this kind and date. Add the column id")
        stock_id = rows[0].id if rows else stock_id
    return nights.rows.get(stock_id) or StockRow(stock_id)


def _news(given: Mapping[str, Any], row: StockRow, offer: Offer) -> dict[str, Any]:
    """What the file says that the row does not. So the closing time follows a date that has changed."""
    values = {
        name: each
        for name, each in given.items()
        if name != "id" and (each is not None or name not in (*PLACE, "left"))
    }
    if "date" in values:
        values["date"] = values["date"].isoformat()
    if not row.is_listed:
        return values
    now: dict[str, Any] = {
        "date": date_text(row.date),
        "closes_at": time_text(row.closes_at),
        "note": row.note and row.note.strip(),
    }
    now["kind"] = values["kind"] if values.get("kind", "").casefold() == row.kind.casefold() else row.kind
    now |= {name: Decimal(offer.money.text(a)) for name in AMOUNTS if (a := getattr(row, name)) is not None}
    return {name: each for name, each in values.items() if name not in now or each != now[name]}
