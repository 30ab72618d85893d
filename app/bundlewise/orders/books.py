"""What a purchase brought in, to the minor unit. Reports, look-ups and the export all count it in this way."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from bundlewise.money import share_of, split, without_tax
from bundlewise.offers.terms import Line
from bundlewise.quotes.outcomes import CANCELLED, Order
from bundlewise.quotes.quote import Quote


class Sale(NamedTuple):
    revenue: int = 0  # net of discounts, refunds and tax
    profit: int = 0
    refunded: int = 0
    tax: int = 0
    discounts: int = 0

    @classmethod
    def total(cls, parts: Iterable["Sale"]) -> "Sale":
        return cls(*map(sum, zip(*parts, strict=True)))


def sale_of(quote: Quote) -> Sale:
    return Sale.total(sales_by_product(quote).values())


def sales_by_product(quote: Quote) -> dict[str, Sale]:
    """The sale as it was read, for a quote whose lead was bought. The focal product comes first, and has any fee."""
    first, last = orders_of(quote)
    paid, costs = _by_product(quote, last)
    refunded = discounts = dict.fromkeys(paid, 0)
    if quote.money_read or first is not last:
        paid_at_first = _by_product(quote, first)[0]
        refunded = _shortfall(paid_at_first, paid)
        listed = {key: (count, quoted_price(quote, first.item, key, count)) for key, (count, _) in first.lines.items()}
        discounts = _shortfall(_by_product(quote, first._replace(lines=listed))[0], paid_at_first)
    net = _without_tax(paid, quote.terms.products)
    return {
        name: Sale._make((net[name], net[name] - costs[name], refunded[name], paid[name] - net[name], discounts[name]))
        for name in paid
    }


def orders_of(quote: Quote) -> tuple[Order, Order]:
    """The order as it was placed and as it was read. `outcomes` and `refunded` are a short way of writing these."""
    if isinstance(read := quote.money_read, list):
        # A version that has come since may have changed what later ones carry over.
        orders = with_prices_carried(quote, [each for each in quote.outcome.orders if each.version in read])
        return orders[0], orders[-1]
    item, reading = quote.outcome.item, quote.reading
    keys = [key for position, key in enumerate(quote.decision.keys) if reading >> position & 1]
    placed = Order(0, item, {key: (quoted_quantity(quote, key), _price(quote, item, key)) for key in keys})
    if reading & CANCELLED:
        return placed, Order(1, item, {})
    if not read:
        return placed, placed
    prices = [price for _, price in placed.lines.values()]
    kept = split(max(sum(prices) - read, 0), prices)  # no more can be given back than was paid
    return placed, Order(1, item, {key: (placed.lines[key][0], paid) for key, paid in zip(keys, kept, strict=True)})


def with_prices_carried(quote: Quote, orders: Sequence[Order]) -> list[Order]:
    """A line that does not say what was paid costs as much for each unit as it last did, or else what was quoted.

    If version 1 paid 240 for three nights that were quoted at 300, and version 2 has two nights, those cost 160.
    """
    stated, priced = dict[tuple[str, str | None], Sequence[int]](), []
    for order in orders:
        lines = dict(order.lines)
        for key, (quantity, paid) in order.lines.items():
            same = key, order.item if key == quote.decision.lead else None
            if key not in order.carried:
                stated |= {same: (quantity, paid)} if quantity else {}
            elif earlier := stated.get(same):
                lines[key] = [quantity, share_of(earlier[1], quantity, earlier[0])]
            else:
                lines[key] = [quantity, quoted_price(quote, order.item, key, quantity)]
        priced.append(order._replace(lines=lines))
    return priced


def lines_bought(quote: Quote) -> set[int]:
    """Their places in `Terms.lines`, as the quote was read. Its lead must have been bought."""
    terms, decision, read = quote.terms, quote.decision, quote.money_read
    orders = [each for each in quote.outcome.orders if each.lines and isinstance(read, list) and each.version in read]
    chosen = _chosen(quote, orders[-1].item if orders else quote.outcome.item)
    taken = {*decision.bundled, *(name for n, name in enumerate(decision.add_ons, start=1) if quote.reading >> n & 1)}
    ancillaries = enumerate(terms.ancillaries, len(terms.alternatives))
    return {terms.alternatives.index(chosen), *(place for place, line in ancillaries if line.name in taken)}


def quoted_quantity(quote: Quote, key: str) -> int:
    return (quote.terms.focal if key == quote.decision.lead else quote.terms.products[key]).quantity


def quoted_price(quote: Quote, item: str | None, key: str, quantity: int) -> int:
    """For so many of the units that were quoted."""
    return share_of(_price(quote, item, key), quantity, quoted_quantity(quote, key))


def _price(quote: Quote, item: str | None, key: str) -> int:
    decision = quote.decision
    return decision.alternatives[_chosen(quote, item).name] if key == decision.lead else decision.add_ons[key]


def _chosen(quote: Quote, item: str | None) -> Line:
    items = quote.terms.items
    return next((line for line in items if line.name == item), items[0]) if items else quote.terms.focal


def _by_product(quote: Quote, order: Order) -> tuple[dict[str, int], dict[str, int]]:
    """What was paid for each product, and what it cost. A bundle's price is split by its products' list prices."""
    products, decision, focal = quote.terms.products, quote.decision, quote.terms.focal.name
    paid, costs = dict.fromkeys(products, 0), dict.fromkeys(products, 0)
    for key, (quantity, amount) in order.lines.items():
        names: Sequence[str] = (focal, *decision.bundled) if key == decision.lead else (key,)
        lines = [_chosen(quote, order.item) if name == focal else products[name] for name in names]
        for name, line, part in zip(names, lines, split(amount, [a.list_price for a in lines]), strict=True):
            paid[name], costs[name] = part, share_of(line.cost, quantity, lines[0].quantity)
    paid[focal] += order.fee
    return paid, costs


def _shortfall(before: Mapping[str, int], after: Mapping[str, int]) -> dict[str, int]:
    """How much less all products came to, put down to those that fell."""
    falls = [before[name] - after[name] for name in before]
    return dict(zip(before, split(max(sum(falls), 0), [max(each, 0) for each in falls]), strict=True))


def _without_tax(paid: Mapping[str, int], products: Mapping[str, Line]) -> dict[str, int]:
    """As on an invoice, the total at each rate is rounded once."""
    net = dict(paid)
    for rate in {line.tax_rate for line in products.values()} - {0}:
        gross = {name: amount for name, amount in paid.items() if products[name].tax_rate == rate}
        net.update(zip(gross, split(without_tax(sum(gross.values()), rate), list(gross.values())), strict=True))
    return net
