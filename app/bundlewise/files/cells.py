"""The cells that hold JSON: a page's items, and the stock that a row draws on."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Annotated, NotRequired, TypeVar

from pydantic import Field, TypeAdapter, ValidationError, with_config
from typing_extensions import TypedDict

from bundlewise.calendar.schemas import ClosingTime, Left, StockName
from bundlewise.calendar.stock import UNLIMITED, Use
from bundlewise.errors import quoted
from bundlewise.files.tabular.text import escape
from bundlewise.money import Currency, Money
from bundlewise.offers.offer import Offer
from bundlewise.offers.terms import Line, Terms
from bundlewise.pricing.data import Role
from bundlewise.quotes.quote import Quote
from bundlewise.quotes.schemas import MOST_PAGE_ITEMS, ItemId
from bundlewise.times import Date, date_text, local_date, time_text, to_days
from bundlewise.validation import Request, Whole, explain

T = TypeVar("T")

_ITEMS_EXAMPLE = '{"LH100": {"list_price": "212.00", "price": "200.90"}}'

_STOCK_EXAMPLE = '[{"id": "LH100/03-13", "left": 12, "closes_at": "2027-03-13T18:00:00Z"}]'


def write_json(value: object) -> str:
    """An empty list or object leaves the cell blank."""
    return escape(json.dumps(value, ensure_ascii=False, separators=(",", ":"))) if value else ""


def read_json(text: str, shape: TypeAdapter[T], entry: object, example: str) -> T:
    """`entry` is the type of its entries, from which a misspelt field gets a suggestion."""
    try:
        return shape.validate_python(json.loads(text, parse_float=Decimal))
    except ValidationError as error:
        raise ValueError(f"{explain(error.errors(), entry).detail} Write it like {example}") from None
    except (ValueError, RecursionError):
        raise ValueError(f"it is not JSON. Write it like {example}") from None


class _Shown(Request):
    list_price: Money
    price: Money


_PAGE, _SOLD_OUT = TypeAdapter(dict[ItemId, _Shown]), TypeAdapter(dict[ItemId, Money])


def write_items(items: Sequence[Line], prices: Mapping[str, int], money: Currency) -> str:
    """As in every other column, a list price is for one and a price is the total."""
    cells = {
        a.name: {
            "list_price": money.text((a.list_price or a.reference) // a.quantity),
            "price": money.text(prices[a.name]),
        }
        for a in items
    }
    return write_json(cells)


def read_items(text: str, quantity: int, money: Currency) -> dict[str, list[int]]:
    """Each item's list price and price, both as totals."""
    page = read_json(text, _PAGE, _Shown, _ITEMS_EXAMPLE)
    if not 1 <= len(page) <= MOST_PAGE_ITEMS:
        raise ValueError(f"a page has 1 to {MOST_PAGE_ITEMS} items. Correct it, or leave it blank")
    if not all(shown.list_price for shown in page.values()):
        raise ValueError("each item needs a list_price above 0. Correct it")
    return {
        name: [quantity * money.to_minor(each.list_price), money.to_minor(each.price)] for name, each in page.items()
    }


def write_sold_out(items: Sequence[Line], money: Currency) -> str:
    return write_json({item.name: money.text(item.list_price // item.quantity) for item in items})


def read_sold_out(text: str, quantity: int, money: Currency) -> dict[str, int]:
    """Each item's list price, as a total."""
    page = read_json(text, _SOLD_OUT, None, '{"LH100": "212.00"}')
    if len(page) > MOST_PAGE_ITEMS or not all(page.values()):
        raise ValueError(f"a page has up to {MOST_PAGE_ITEMS} items, each with a list price above 0. Correct it")
    return {name: quantity * money.to_minor(price) for name, price in page.items()}


@with_config(Request.model_config)
class _Entry(TypedDict):
    """It belongs to the focal product, and so to every item, unless it names an item or an ancillary."""

    id: StockName
    left: Left
    closes_at: ClosingTime
    units: NotRequired[Annotated[Whole | None, Field(ge=1, le=UNLIMITED)]]
    kind: NotRequired[StockName | None]
    date: NotRequired[Date]
    item: NotRequired[str]
    product: NotRequired[str]


_ENTRIES = TypeAdapter(list[_Entry])


def write_stock(quote: Quote, offer: Offer) -> str:
    terms, entries = quote.terms, []
    for use in quote.stock:
        line, closes_at = use.line, time_text(use.closes_at)
        entry = {"id": use.id, "left": use.left, "closes_at": closes_at, "units": use.units, "kind": use.kind}
        if use.date != local_date(use.closes_at, offer.zone):
            entry["date"] = date_text(use.date)
        if line < len(terms.alternatives):
            entries.append(entry | {"item": terms.items[line].name} if terms.items else entry)
        elif terms.lines[line].name in offer.names[1:]:
            entries.append(entry | {"product": terms.lines[line].name})
    return write_json(entries)


def read_stock(text: str, terms: Terms, offer: Offer) -> tuple[list[Use], Terms]:
    """An ancillary that has stock but was not offered is added to the terms, as sold out."""
    uses, items = [], {item.name: place for place, item in enumerate(terms.items)}
    for entry in read_json(text, _ENTRIES, _Entry, _STOCK_EXAMPLE):
        item, product = entry.get("item"), entry.get("product", terms.focal.name)
        if product not in offer.names:
            raise ValueError(f"{quoted(product)} is no product. Use one of {', '.join(offer.names)}")
        if item is not None and item not in items:
            raise ValueError(f"{quoted(item)} is not among this row's items. Correct it")
        if product not in terms.products:
            lacking = offer.usual_terms.products[product]._replace(role=Role.UNAVAILABLE.value)
            terms = replace(terms, ancillaries=[*terms.ancillaries, lacking])
        if product != terms.focal.name:
            places = [len(terms.alternatives) + list(terms.products).index(product) - 1]
        else:
            places = list(range(len(terms.alternatives))) if item is None else [items[item]]
        units, kind = entry.get("units") or terms.products[product].quantity, entry.get("kind") or item or product
        left, closes_at = max(entry["left"], 0), entry["closes_at"]
        date = to_days(entry["date"]) if "date" in entry else local_date(closes_at, offer.zone)
        use = Use(line=0, id=entry["id"], left=left, closes_at=closes_at, units=units, kind=kind, date=date)
        uses += [use._replace(line=place) for place in places]
    return uses, terms
