"""A page's items in one cell of the history file, as JSON like that of a request."""

from collections.abc import Mapping, Sequence

from pydantic import TypeAdapter

from bundlewise.domain.terms import Line
from bundlewise.history.json_cells import read_json, write_json
from bundlewise.schemas.base import Request
from bundlewise.schemas.money import Currency, Money
from bundlewise.schemas.orders import ItemId
from bundlewise.schemas.quotes import MOST_PAGE_ITEMS

_EXAMPLE = '{"LH100": {"list_price": "212.00", "price": "200.90"}}'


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
    page = read_json(text, _PAGE, _Shown, _EXAMPLE)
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
