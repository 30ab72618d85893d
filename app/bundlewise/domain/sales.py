"""What a purchase brought in. The reports and the export both count it in this way."""

from typing import NamedTuple

from bundlewise.domain.outcomes import CANCELLED
from bundlewise.domain.quote import Quote
from bundlewise.schemas.money import without_tax


class Sale(NamedTuple):
    revenue: int  # net of refunds and tax
    profit: int
    refunded: int
    tax: int


def sale_of(quote: Quote) -> Sale:
    """The sale as it was read, for a quote whose lead was bought. No more can be given back than was paid."""
    terms, decision, reading = quote.terms, quote.decision, quote.reading
    chosen = next((line for line in terms.items if line.name == quote.outcome.item), terms.focal)
    taken = [name for position, name in enumerate(decision.add_ons, start=1) if reading >> position & 1]
    paid = decision.alternatives[chosen.name] + sum([decision.add_ons[name] for name in taken])
    cost = chosen.cost + sum([terms.products[name].cost for name in (*decision.bundled, *taken)])
    if reading & CANCELLED:
        return Sale(0, 0, paid, 0)
    kept = max(paid - quote.refund_read, 0)
    revenue = without_tax(kept, terms.tax_rate)
    return Sale(revenue, revenue - cost, paid - kept, kept - revenue)
