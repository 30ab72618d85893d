"""A page's items in one cell of the history file, as JSON like that of a request."""

import json
from collections.abc import Mapping, Sequence
from decimal import Decimal

from pydantic import TypeAdapter, ValidationError

from bundlewise.domain.terms import Line
from bundlewise.schemas.base import Request, explain
from bundlewise.schemas.money import Currency, Money
from bundlewise.schemas.orders import ItemId
from bundlewise.schemas.quotes import MOST_PAGE_ITEMS

_EXAMPLE = '{"LH100": {"list_price": "212.00", "price": "200.90"}}'


class _Shown(Request):
    list_price: Money
    price: Money


_PAGE = TypeAdapter(dict[ItemId, _Shown])


def write_items(items: Sequence[Line], prices: Mapping[str, int], money: Currency) -> str:
    """As in every other column, a list price is for one and a price is the total."""
    cells = {
        a.name: {
            "list_price": money.text((a.list_price or a.reference) // a.quantity),
            "price": money.text(prices[a.name]),
        }
        for a in items
    }
    return json.dumps(cells, ensure_ascii=False, separators=(",", ":"))


def read_items(text: str, quantity: int, money: Currency) -> dict[str, list[int]]:
    """Each item's list price and price, both as totals."""
    try:
        page = _PAGE.validate_python(json.loads(text, parse_float=Decimal))
    except ValidationError as error:
        raise ValueError(f"{explain(error.errors(), _Shown).detail} Write it like {_EXAMPLE}") from None
    except (ValueError, RecursionError):
        raise ValueError(f"it is not JSON. Write it like {_EXAMPLE}") from None
    if not 1 <= len(page) <= MOST_PAGE_ITEMS:
        raise ValueError(f"a page has 1 to {MOST_PAGE_ITEMS} items. Correct it, or leave it blank")
    if not all(shown.list_price for shown in page.values()):
        raise ValueError("each item needs a list_price above 0. Correct it")
    return {
        name: [quantity * money.to_minor(each.list_price), money.to_minor(each.price)] for name, each in page.items()
    }
