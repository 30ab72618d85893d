"""What a purchase brought in. The reports and the export both count it in this way."""

from typing import NamedTuple

from bundlewise.domain.outcomes import CANCELLED
from bundlewise.pricing.data import COST
from bundlewise.schemas.money import without_tax
from bundlewise.store.quotes import Quote, ShownItems


class Sale(NamedTuple):
    revenue: int  # net of refunds and tax
    profit: int
    refunded: int
    tax: int


def sale_of(quote: Quote) -> Sale:
    """As it was read, for a quote whose lead was bought. No more can be given back than was paid."""
    prices, reading = quote.prices, quote.reading
    bought = {key: price for position, (key, price) in enumerate(prices.items()) if reading >> position & 1}
    paid = sum(bought.values())
    cost = sum(terms[COST] for name, terms in quote.products.items() if name in bought or name not in prices)
    if quote.page and quote.item:  # it takes the place of the typical one
        items = ShownItems.of(quote.page)
        index = items.ids.index(quote.item)
        paid += items.prices[index] - next(iter(prices.values()))
        cost += items.costs[index] - next(iter(quote.products.values()))[COST]
    if reading & CANCELLED:
        return Sale(0, 0, paid, 0)
    kept = max(paid - quote.refund_read, 0)
    revenue = without_tax(kept, quote.conditions.tax_rate)
    return Sale(revenue, revenue - cost, paid - kept, kept - revenue)
