"""A stored quote's list prices and bounds.

A quote stores each product's bounds and its reference price: the request's list price, or else the product's first
ever. Of a page it stores the items' list prices, but only the widest of their bounds. The rest is worked out from
the definition that was in force.
"""

from collections.abc import Mapping
from typing import NamedTuple

from bundlewise.domain.offer import FOCAL
from bundlewise.schemas.offers import Offer
from bundlewise.store.quotes import Quote, ShownItems

WIDEST = "bounds: the items had bounds of their own, which are not stored. These are the widest among them."


class Listed(NamedTuple):
    """Totals, in minor units."""

    price: int
    low: int
    high: int
    is_exact: bool = True

    def bounds_at(self, price: int, count: int) -> tuple[int, int]:
        """The bounds that a request gets by giving another list price, if these are the offer's own."""
        if not self.price:
            return self.low, self.high
        low, high = self.low // count, self.high // count
        return -(-low * price // self.price) * count, high * price // self.price * count


def listed(quote: Quote, then: Offer, anchors: Mapping[str, int]) -> dict[str, Listed]:
    """By product. For a page, the focal product is its cheapest item."""
    defined, found = {product.name: product for product in then.products}, {}
    for index, (name, terms) in enumerate(quote.products.items()):
        stored, count = Listed(terms[0], terms[1], terms[2]), quote.conditions.quantities.get(name, 1)
        usual = stored
        if product := defined.get(name) if index else then.focal:
            amounts = product.list_price, product.min_price, product.max_price
            price, low, high = (count * then.money.to_minor(amount) for amount in amounts)
            usual = Listed(price, low, high)
        if quote.page and not index:
            found[name] = _cheapest_item(quote, ShownItems.of(quote.page), stored, usual, count)
        elif quote.source != "learner" and stored.low < quote.prices[name] < stored.high:
            found[name] = stored._replace(price=quote.prices[name])  # it was sold at list
        elif stored.price == count * anchors.get(name if index else FOCAL, 0) and not _was_given(stored, usual, count):
            found[name] = stored._replace(price=usual.price)
        else:
            found[name] = stored
    return found


def _was_given(stored: Listed, usual: Listed, count: int) -> bool:
    """Whether the request named a list price that happens to be the first ever. Only the bounds can tell."""
    if (stored.low, stored.high) == (usual.low, usual.high):
        return False
    low, high = usual.bounds_at(stored.price, count)
    has_scaled = stored.low == low != usual.low or stored.high == high != usual.high
    fits_better = stored.low <= stored.price <= stored.high and not stored.low <= usual.price <= stored.high
    return has_scaled or (fits_better and usual.price > 0) or stored.low == stored.high > 0


def _cheapest_item(quote: Quote, page: ShownItems, typical: Listed, usual: Listed, count: int) -> Listed:
    price, cheapest = min(zip(page.prices, page.references, strict=True))
    if typical.low == typical.high and not quote.bundled:
        return Listed(cheapest, price, price)
    scaled = [(usual.bounds_at(each, count), each) for each in page.references]
    lowest = round(typical.price * min(low / each for (low, _), each in scaled))
    highest = round(typical.price * max(high / each for (_, high), each in scaled))
    low, high = usual.bounds_at(cheapest, count)
    if lowest != typical.low:
        low = round(typical.low * cheapest / typical.price)
    if highest != typical.high:
        high = round(typical.high * cheapest / typical.price)
    return Listed(cheapest, low, high, len(page.ids) == 1 or (lowest, highest) == (typical.low, typical.high))
