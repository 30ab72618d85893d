"""A price's limits are one range. It starts as the seller's bounds, and each rule here narrows it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bundlewise.calendar.stock import Use, uses_by_line
from bundlewise.deciding import pages
from bundlewise.money import MOST_MINOR_UNITS, share_of, split
from bundlewise.offers import packages
from bundlewise.offers.offer import Offer
from bundlewise.offers.terms import Line, Terms, once_for_terms
from bundlewise.pricing.data import EFFECTIVE_COST, Floats, Role


@once_for_terms
def narrowed(terms: Terms, ramp: float | None) -> Terms | None:
    """The terms within the ramp, or None if they are these. A rule that holds only for learned prices belongs here."""
    focal, items, ancillaries = terms.focal, terms.items, terms.ancillaries
    if ramp:
        focal = _within_ramp(focal, ramp)
        items = [_within_ramp(line, ramp) for line in items]
        ancillaries = [_within_ramp(line, ramp, is_later=terms.is_later) for line in ancillaries]
    if items:
        ancillaries = _bundled_only_on_step(items, ancillaries)
    if not ramp and ancillaries == terms.ancillaries:
        return None
    return replace(terms, focal=focal, items=items, ancillaries=ancillaries)


@once_for_terms
def at_list_prices(terms: Terms, with_packages: bool) -> Terms:
    listed = terms.with_lines(
        [line if line.parts else line.fixed_at(line.list_price_in_bounds) for line in terms.lines]
    )
    aims = {name: line.list_price for name, line in terms.packages.items()}
    return _with_packages_at(listed, aims) if with_packages else listed


def within_calendar(terms: Terms, uses: Sequence[Use], published_add_ons: Mapping[str, int] | None) -> Terms:
    """Applies the stocks' floors, ceilings and rates. They come last, and so outrank the bounds and the ramp."""
    limited = {use.line for use in uses if use.floor is not None or use.ceiling is not None}
    if not limited and published_add_ons is None:
        return terms
    leads, ancillaries = list(terms.alternatives), terms.ancillaries
    for place, own in uses_by_line(uses).items():
        if place in limited:
            leads[place] = _within_stocks(leads[place], own)
    if published_add_ons is not None:
        ancillaries = _as_published(terms, published_add_ons).ancillaries
    if published_add_ons is not None or any(leads[place].is_fixed for place in limited):
        ancillaries = list(map(never_bundled, ancillaries))
    return terms.with_lines([*leads, *ancillaries])


def as_array(terms: Terms, offer: Offer) -> Floats:
    """The terms as the optimiser takes them, with a row for each of the offer's products."""
    return _as_array(terms, offer.usual_terms.ancillaries)


@once_for_terms
def _as_array(terms: Terms, usual_ancillaries: Sequence[Line]) -> Floats:
    focal = pages.typical_item(terms)
    others = (terms.products.get(a.name) or a._replace(role=Role.UNAVAILABLE) for a in usual_ancillaries)
    array = np.array([line.as_row(terms.focal.tax_rate) for line in (focal, *others)], dtype=float)
    if terms.items and (lost := pages.buy_down(terms)):  # near the list price, that is as if the margin were larger
        array[0, EFFECTIVE_COST] -= lost / (1 - lost) * max(focal.reference - focal.break_even, 0)
    return array


def never_bundled(line: Line) -> Line:
    return line._replace(role=min(line.role, Role.ADD_ON.value))


def tiers_in_order(
    prices: Mapping[str, int], lines: Mapping[str, Line], pairs: Sequence[tuple[str, str]]
) -> dict[str, int]:
    """The prices with each pair's second dearer than its first, for a quantity of one.

    The pairs are sorted by their second. Bounds and steps come first: where they leave no room the two are equal,
    or else as near to that as can be.
    """
    ordered = dict(prices)

    def for_one(name: str) -> int:
        return ordered[name] // lines[name].quantity

    def raise_the_dearer(gap: int) -> None:
        for cheaper, dearer in pairs:
            least = (for_one(cheaper) + gap) * lines[dearer].quantity
            ordered[dearer] = max(ordered[dearer], lines[dearer].allowed_from(least))

    raise_the_dearer(1)
    for cheaper, dearer in reversed(pairs):
        most = (for_one(dearer) - 1) * lines[cheaper].quantity
        ordered[cheaper] = min(ordered[cheaper], lines[cheaper].allowed_up_to(most))
    raise_the_dearer(0)
    return ordered


def _within_ramp(line: Line, ramp: float, *, is_later: bool = False) -> Line:
    """The list price itself stands in until a price on the step is within reach. A free product has room too.

    A later sale's lower bound is the last price shown, and gives it no more room.
    """
    usual = min(line.list_price, line.high) if is_later else line.list_price_in_bounds
    room = int((usual - line.levy or line.reference) * ramp + 1e-6)
    low, high = max(line.low, usual - room), min(line.high, usual + room)
    has_a_step = low + (line.ending - low) % line.step <= high
    low, high = (low, high) if has_a_step else (line.list_price_in_bounds,) * 2
    return line._replace(low=low, high=high)


def _within_stocks(line: Line, uses: Sequence[Use]) -> Line:
    """Each stock has a share of the price, which its floor and its ceiling move.

    If three nights are listed at 100 and one has a floor of 220, a range of 240 to 600 becomes 380 to 620.
    """
    has_list_prices = all(use.list_price for use in uses)
    weights = [use.units * (use.list_price or 0 if has_list_prices else 1) for use in uses]

    def moved(price: int) -> int:
        total = 0
        for use, share in zip(uses, split(price, weights), strict=True):
            least = share if use.floor is None else max(share, use.floor * use.units)
            total += least if use.ceiling is None else min(least, use.ceiling * use.units)
        return total

    low, high = moved(line.low), moved(line.high)
    return line.fixed_at(low) if low == high else line._replace(low=low, high=high)


def _as_published(terms: Terms, prices: Mapping[str, int]) -> Terms:
    """A pinned price stays. A package keeps its published share of its parts' prices."""

    def published(line: Line) -> Line:
        if line.is_pinned or (line.name not in prices and not line.parts):
            return line
        return (
            line._replace(low=0, high=MOST_MINOR_UNITS)
            if line.parts
            else line.fixed_at(prices[line.name] * line.quantity)
        )

    def aim(package: Line) -> int:
        total, for_one = sum(fixed.products[a].low for a in package.parts), sum(prices[a] for a in package.parts)
        return package.low if package.is_pinned else share_of(prices[package.name], total, for_one or 1)

    fixed = terms.with_lines([*terms.alternatives, *map(published, terms.ancillaries)])
    return _with_packages_at(
        fixed, {name: aim(a) for name, a in terms.packages.items() if name in prices or a.is_pinned}
    )


def _with_packages_at(terms: Terms, aims: Mapping[str, int]) -> Terms:
    """Fixes each package as near to its aim as the fixed prices of its parts allow, on its step or not."""
    if not terms.packages:
        return terms
    free = terms.with_lines([a._replace(step=a.quantity, ending=0) if a.parts else a for a in terms.lines])
    on_sale = [a for a in terms.ancillaries if a.role and (a.name in aims or not a.parts)]
    prices = packages.in_order({a.name: aims[a.name] if a.parts else a.low for a in on_sale}, free)
    shown = [name for name in prices if name in terms.packages][: terms.packages_shown]

    def fixed(package: Line) -> Line:
        return (
            package.fixed_at(prices[package.name]) if package.name in shown else package._replace(role=Role.UNAVAILABLE)
        )

    return terms.with_lines([fixed(line) if line.parts else line for line in terms.lines])


def _bundled_only_on_step(items: Sequence[Line], ancillaries: Sequence[Line]) -> list[Line]:
    """An ancillary stays an add-on if its bundle with some item could have no price on the step."""
    lacking = items[0].step // items[0].quantity - 1 - min([item.high - item.low for item in items])
    return [never_bundled(line) if line.high - line.low < lacking else line for line in ancillaries]
