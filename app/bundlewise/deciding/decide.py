"""A plan as a customer is shown it: by name, in whole minor units, and with each item of a page priced."""

from typing import NamedTuple

from bundlewise.deciding.pages import spread, typical
from bundlewise.deciding.tiers import in_order
from bundlewise.domain.offer import OfferSpec, QuoteTerms
from bundlewise.pricing.data import Plan, Role
from bundlewise.schemas.offers import BUNDLE


class Priced(NamedTuple):
    # The lead first, then the add-ons in the order to show them. A page's lead is its typical item.
    prices: dict[str, int]
    bundled: list[str]
    item_prices: list[int] | None = None


def at_list_prices(spec: OfferSpec, terms: QuoteTerms) -> Priced:
    products = zip(spec.names, terms.list_prices, terms.products, strict=True)
    prices = {name: price for name, price, product in products if product.role != Role.UNAVAILABLE}
    return Priced(prices, [], terms.items.list_price if terms.items else None)


def as_shown(spec: OfferSpec, terms: QuoteTerms, plan: Plan) -> Priced:
    """Add-ons come in falling order of what they earn, which is best if customers tire at a steady rate.

    Groups come before them, each in the order of its prices, since a tier is chosen with the lead.
    """
    (subset, prices, profits), names = plan, spec.names
    inside = [product for product in range(1, len(names)) if subset >> product - 1 & 1]
    add_ons = {product: int(price) for product, price in enumerate(prices) if product and price >= 0}  # else NaN
    if terms.tier_order:
        add_ons = in_order(add_ons, terms.products, terms.tier_order)
    order = sorted(add_ons, key=lambda product: -profits[product - 1]) if len(add_ons) > 1 else list(add_ons)
    for group in reversed(spec.groups.members):
        order.sort(key=lambda product: (0, add_ons[product], product) if product in group else (1,))
    lead, item_prices = int(prices[0]), None
    if terms.items:
        item_prices = spread(terms.items, [terms.products[each] for each in (0, *inside)], lead, spec.offer.tax_rate)
        lead = typical(terms.items.reference, item_prices)
    shown = {BUNDLE if subset else names[0]: lead} | {names[product]: add_ons[product] for product in order}
    return Priced(shown, [names[product] for product in inside], item_prices)
