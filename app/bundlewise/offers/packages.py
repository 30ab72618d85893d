"""A package's terms follow from its parts', and its price stays in order with theirs.

It never costs more than its parts. It costs more than a smaller package inside it and, if it has several parts, more
than any one of them. So with a bag at 26 and a seat at 10, a package of both costs from 26.01 to 36.
"""

from collections.abc import Iterator, Mapping, Sequence
from math import gcd

from bundlewise.money import Currency, share_of
from bundlewise.offers.definition import Package
from bundlewise.offers.terms import Line, Terms, after_sale, once_for_terms
from bundlewise.pricing.data import Role

Prices = dict[str, int]


def package_line(package: Package, money: Currency, usual: Sequence[Line], parts: Sequence[Line]) -> Line:
    """`usual` has its parts as the offer defines them, and `parts` as a request has changed them.

    Its own amounts grow with its parts' list prices. Four bags and four seats make four packages.
    """
    count, levy = gcd(*(part.quantity for part in parts)), sum(part.levy for part in parts)
    usual_levy, weights = sum(part.levy for part in usual), [part.list_price - part.levy for part in parts]
    usual_total = sum(part.list_price for part in usual) - usual_levy

    def grown(amount: int) -> int:
        return levy + share_of(amount - usual_levy, sum(weights), usual_total * count) * count

    low, high = max(levy, *(part.low for part in parts)), sum(part.high for part in parts)
    steps = {(part.step, part.ending) for part in usual}
    step, ending = steps.pop() if len(steps) == 1 else (gcd(*(part.coin for part in usual)), 0)
    if package.price_step:
        step, ending = money.to_minor(package.price_step), money.to_minor(package.price_ending)
    list_price = grown(money.to_minor(package.list_price))
    return Line(
        name=package.name,
        reference=max(share_of(money.to_minor(package.list_price), _references(parts), _references(usual)), 1),
        low=low if package.min_price is None else max(low, grown(money.to_minor(package.min_price))),
        high=high if package.max_price is None else min(high, grown(money.to_minor(package.max_price))),
        cost=sum(part.cost for part in parts),
        list_price=list_price,
        step=step * count,
        ending=ending * count,
        role=Role.ADD_ON.value,
        quantity=count,
        tax_rate=_mean_tax_rate(parts, weights),
        levy=levy,
        parts=tuple(package.includes),
    )


@once_for_terms
def without_misfits(terms: Terms) -> Terms | None:
    """The terms without the packages that no prices within the ranges could fit, or None if there are none."""
    lines = terms.products
    lowest, highest = ({name: getattr(a, end) for name, a in lines.items()} for end in ("low", "high"))

    def fits(package: Line) -> bool:
        least = max([package.low, *(lowest[name] + 1 for name in package.parts if len(package.parts) > 1)])
        return least <= min(package.high, sum(highest[name] for name in package.parts))

    misfits = {name for name, package in terms.packages.items() if package.role and not fits(package)}
    kept = [a._replace(role=Role.UNAVAILABLE.value) if a.name in misfits else a for a in terms.lines]
    return terms.with_lines(kept) if misfits else None


def with_room(prices: Mapping[str, int], terms: Terms) -> Prices:
    """Moves other prices within their ranges, as far as a package's own bounds need that."""
    moved, lines = dict(prices), terms.products
    for package in (each for each in terms.packages.values() if each.name in moved):
        highest, lowest = package.allowed_up_to(package.high), package.allowed_from(package.low)
        for name in _cheaper_than(package, moved, terms):
            if moved[name] >= highest:
                moved[name] = lines[name].allowed_up_to(highest - 1)
        for name in package.parts:
            if (lacking := lowest - sum(moved[part] for part in package.parts)) > 0:
                moved[name] = lines[name].allowed_from(moved[name] + lacking)
    return moved


def in_order(prices: Mapping[str, int], terms: Terms) -> Prices:
    """Gives each package the allowed price that is nearest to the one that it has here, or leaves it out."""
    kept = dict(prices)
    for name, package in terms.packages.items():
        if name in kept:
            least = max([package.low, *(kept[each] + 1 for each in _cheaper_than(package, kept, terms))])
            most = min(package.high, sum(kept[part] for part in package.parts))
            kept[name] = package._replace(low=least, high=most).allowed_from(kept[name])
            is_on_step = kept[name] % package.step == package.ending or package.is_fixed
            if least > most or not is_on_step:
                del kept[name]
    return kept


def on_sale(prices: Mapping[str, int], terms: Terms) -> Prices:
    """Each part's discount applies to its share of a package's price. A sale goes below the bounds."""
    lines, reduced = terms.products, dict[str, int]()
    for name, price in prices.items():
        line, parts = lines[name], [lines[part] for part in lines[name].parts]
        of_parts = after_sale(price, parts, [prices[part.name] for part in parts], line.sale_step) if parts else price
        reduced[name] = after_sale(of_parts, [line], [price], line.sale_step)

    def unbounded(line: Line) -> Line:
        step = line.quantity if prices.get(line.name, 0) % line.sale_step else line.sale_step
        return line._replace(low=line.levy, high=prices.get(line.name, 0), step=step, ending=0) if line.parts else line

    return in_order(reduced, terms.with_lines(list(map(unbounded, terms.lines)))) if terms.packages else reduced


def _cheaper_than(package: Line, prices: Mapping[str, int], terms: Terms) -> Iterator[str]:
    if len(package.parts) > 1:
        yield from package.parts
        parts = set(package.parts)
        yield from (name for name, each in terms.packages.items() if name in prices and parts > set(each.parts))


def _references(parts: Sequence[Line]) -> int:
    return sum(part.reference for part in parts)


def _mean_tax_rate(parts: Sequence[Line], weights: Sequence[int]) -> float:
    """The one rate that takes as much as the parts' own rates do of their shares."""
    if len({part.tax_rate for part in parts}) == 1 or not any(weights):
        return parts[0].tax_rate
    return sum(weights) / sum(a / (1 + part.tax_rate) for a, part in zip(weights, parts, strict=True)) - 1
