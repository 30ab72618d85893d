"""Keeps a quote's learned prices near its list prices, while an offer is new."""

from dataclasses import replace

from bundlewise.deciding.overrides import bundled_only_on_step
from bundlewise.deciding.pages import typical_terms
from bundlewise.domain.offer import OfferSpec, QuoteTerms
from bundlewise.pricing.data import Terms


def ramped(spec: OfferSpec, terms: QuoteTerms, limit: float) -> QuoteTerms:
    """With narrower bounds. `limit` is a share of the list price."""
    products, page = [], terms.items
    for product, list_price in zip(terms.products, terms.list_prices, strict=True):
        low, high = _bounds(product.low, product.high, list_price, product, limit)
        products.append(product._replace(low=low, high=high))
    if page:
        items = zip(page.low, page.high, page.list_price, strict=True)
        lows, highs = zip(*(_bounds(*item, terms.products[0], limit) for item in items), strict=True)
        page = page._replace(low=list(lows), high=list(highs))
        products = bundled_only_on_step(page, [typical_terms(page, products[0]), *products[1:]])
    return replace(terms, products=products, array=spec.as_array(products, page), items=page)


def _bounds(low: int, high: int, list_price: int, product: Terms, limit: float) -> tuple[int, int]:
    """The list price itself stands in until a price on the step is within reach. A free product has room too."""
    room = int((list_price or product.reference) * limit + 1e-6)
    low, high = max(low, list_price - room), min(high, list_price + room)
    return (low, high) if low + (product.ending - low) % product.step <= high else (list_price, list_price)
