"""Signs that a history file means something else by its quantities, pages or tiers than it is taken to."""

from collections import Counter

from bundlewise.domain.quote import Quote
from bundlewise.schemas.offers import Offer


class BookingDoubts:
    def __init__(self, offer: Offer) -> None:
        self._groups, self._found = offer.groups, dict[str, None]()
        self._last: tuple[str, str | None] = "", None
        self._of_several, self._look_like_one = Counter[str](), Counter[str]()

    def note(self, quotes: list[Quote]) -> None:
        for quote in quotes:
            if self._groups:
                self._note_tiers(quote)
            if quote.outcome.item:
                (quote_id, item), self._last = self._last, (quote.quote_id, quote.outcome.item)
                if quote_id and quote_id == quote.quote_id and item != quote.outcome.item:
                    self._found[
                        "Rows with one quote_id name different items, so all but one of a page look like refusals. "
                        "Delete this import, and give each page one row, with its items in the column items."
                    ] = None
            if quote.terms.quantities:
                self._note_quantities(quote)

    def warnings(self) -> list[str]:
        for_one = [
            f"The prices of {name} look like those of one, but are read as totals for {name}_quantity. "
            "If so, delete this import and multiply them."
            for name, rows in self._of_several.items()
            if self._look_like_one[name] > 0.75 * rows
        ]
        return [*self._found, *for_one]

    def _note_quantities(self, quote: Quote) -> None:
        references = dict(zip(quote.terms.products, quote.terms.references, strict=True))
        for name, price in zip(quote.decision.keys, quote.typical_prices, strict=True):
            if quantity := quote.terms.quantities.get(name):
                self._of_several[name] += 1
                self._look_like_one[name] += price * quantity**0.75 < references[name]

    def _note_tiers(self, quote: Quote) -> None:
        bought = {name for position, name in enumerate(quote.decision.keys) if quote.reading >> position & 1}
        for group in self._groups:
            if len(bought.intersection(group)) > 1:
                self._found[f"Some rows bought several of {', '.join(group)}. The most expensive counts."] = None
