"""Signs that a history file means something else by its quantities, pages or tiers than it is taken to."""

from collections import defaultdict
from collections.abc import Sequence
from statistics import median

from bundlewise.domain import outcomes
from bundlewise.domain.offer import Offer
from bundlewise.domain.quote import Quote
from bundlewise.history.layout import Layout
from bundlewise.history.tabular.table import Table
from bundlewise.schemas.offers import BUNDLE

ENOUGH_SINGLES, MOST_PRICES = 10, 5000
_PAGE_IN_ROWS = (
    "Rows with one quote_id name different items, so all but one of a page look like refusals. "
    "Delete this import, and give each page one row, with its items in the column items."
)


class Doubts:
    def __init__(self, table: Table, offer: Offer) -> None:
        layout, self._findings, self._groups = Layout(offer.definition), table.findings, offer.definition.groups
        self._price_columns = {name: column for name, column in layout.price.items() if column in table.columns}
        self._has_items = layout.item in table.columns
        self._has_quantities = any(column in table.columns for column in layout.quantity.values())
        self._last: tuple[str, str | None] = "", None
        self._prices_seen: dict[str, set[int]] = {name: set() for name in self._price_columns}
        # Prices over the list price for one, with their quantities. They go by key, and by whether it is for several.
        self._ratios = defaultdict[tuple[str, bool], list[tuple[float, int]]](list)

    def note(self, quotes: Sequence[Quote]) -> None:
        for note, is_needed in (
            (self._note_tiers, self._groups),
            (self._note_item, self._has_items),
            (self._note_quantities, self._has_quantities),
        ):
            for quote in quotes if is_needed else ():
                note(quote)
        for name, seen in self._prices_seen.items():
            for quote in quotes:
                if len(seen) > 1:
                    break
                keys = quote.decision.keys
                if name in keys and outcomes.decode(quote.reading, len(keys))[keys.index(name)] is not None:
                    seen.add(quote.typical_prices[keys.index(name)])

    def warn_of_fixed_prices(self) -> None:
        for name in (name for name, prices in self._prices_seen.items() if len(prices) == 1):
            detail = f"The price of {name} never varies, so the file cannot show how price moves demand."
            self._findings.warn("fixed_price", detail, about=name)

    def hold_unit_prices(self) -> None:
        """A total for q units is about q times the price of one. Below the root of q times, it is nearer to that."""
        for name, column in self._price_columns.items():
            singles, several = ([*self._ratios[name, each]] for each in (False, True))
            usual = median(ratio for ratio, _ in singles) if len(singles) >= ENOUGH_SINGLES else 1
            if 2 * sum(ratio < usual * quantity**0.5 for ratio, quantity in several) > len(several):
                detail = "the prices look like those of one, but are read as totals for the quantity."
                self._findings.hold("unit_prices", f"{detail} Set `price_per` to unit or total.", column=column)

    def _note_item(self, quote: Quote) -> None:
        if quote.outcome.item:
            (quote_id, item), self._last = self._last, (quote.quote_id, quote.outcome.item)
            if quote_id and quote_id == quote.quote_id and item != quote.outcome.item:
                self._findings.warn("page_in_rows", _PAGE_IN_ROWS)

    def _note_quantities(self, quote: Quote) -> None:
        terms, decision = quote.terms, quote.decision
        references = dict(zip(terms.products, terms.references, strict=True))
        references[BUNDLE] = sum(references[name] for name in (terms.focal.name, *decision.bundled))
        for name, price in zip(decision.keys, quote.typical_prices, strict=True):
            quantity = terms.products.get(name, terms.focal).quantity
            if price and len(ratios := self._ratios[name, quantity > 1]) < MOST_PRICES:
                ratios.append((price * quantity / references[name], quantity))

    def _note_tiers(self, quote: Quote) -> None:
        bought = {name for position, name in enumerate(quote.decision.keys) if quote.reading >> position & 1}
        for group in self._groups:
            if len(bought.intersection(group)) > 1:
                detail = f"Some rows bought several of {', '.join(group)}. The most expensive counts."
                self._findings.warn("several_tiers", detail, about=group[0])
