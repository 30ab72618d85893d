"""The stock that a row draws on, in one cell of the history file."""

from dataclasses import replace
from typing import NotRequired

from pydantic import TypeAdapter, with_config

from bundlewise.domain.offer import Offer
from bundlewise.domain.quote import Quote
from bundlewise.domain.stock import Use
from bundlewise.domain.terms import Terms
from bundlewise.errors import quoted
from bundlewise.history.json_cells import read_json, write_json
from bundlewise.pricing.data import Role
from bundlewise.schemas.base import Request, time_text
from bundlewise.schemas.stock import Stock, StockName

_EXAMPLE = '[{"id": "LH100/03-13", "left": 12, "closes_at": "2027-03-13T18:00:00Z"}]'


@with_config(Request.model_config)
class _Entry(Stock):
    """It belongs to the focal product, and so to every item, unless it names an item or an ancillary."""

    id: StockName
    item: NotRequired[str]
    product: NotRequired[str]


_ENTRIES = TypeAdapter(list[_Entry])


def write_stock(quote: Quote, offer: Offer) -> str:
    terms, entries = quote.terms, []
    for line, stock_id, left, closes_at, units, kind, _ in quote.stock:
        entry = {"id": stock_id, "left": left, "closes_at": time_text(closes_at), "units": units, "kind": kind}
        if line < len(terms.alternatives):
            entries.append(entry | {"item": terms.items[line].name} if terms.items else entry)
        elif terms.lines[line].name in offer.names[1:]:
            entries.append(entry | {"product": terms.lines[line].name})
    return write_json(entries)


def read_stock(text: str, terms: Terms, offer: Offer) -> tuple[list[Use], Terms]:
    """An ancillary that has stock but was not offered is added to the terms, as sold out."""
    uses, items = [], {item.name: place for place, item in enumerate(terms.items)}
    for entry in read_json(text, _ENTRIES, _Entry, _EXAMPLE):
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
        uses += [Use(place, entry["id"], max(entry["left"], 0), entry["closes_at"], units, kind) for place in places]
    return uses, terms
