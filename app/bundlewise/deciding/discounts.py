"""A sale takes its share off prices that were chosen as if there were none."""

from bundlewise.domain.quote import Decision
from bundlewise.domain.terms import Line, Terms
from bundlewise.schemas.money import discounted, split


def on_sale(terms: Terms, decision: Decision) -> Decision:
    """In a bundle, each product's discount applies to its share of the price."""
    parts = [terms.products[name] for name in decision.bundled]

    def lead_price(item: Line) -> int:
        lines, by_discount = [item, *parts], dict[float, int]()
        for line, share in zip(
            lines, split(decision.alternatives[item.name], [a.list_price for a in lines]), strict=True
        ):
            by_discount[line.discount] = by_discount.get(line.discount, 0) + share
        return sum(discounted(amount, discount) for discount, amount in by_discount.items())

    return decision._replace(
        alternatives={item.name: lead_price(item) for item in terms.alternatives if item.name in decision.alternatives},
        add_ons={name: discounted(price, terms.products[name].discount) for name, price in decision.add_ons.items()},
        before_discount=decision,
    )
