"""A price's limits are one range. It starts as the seller's bounds, and each rule here narrows it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bundlewise.calendar.stock import Use, uses_by_line
from bundlewise.deciding import pages
from bundlewise.money import split
from bundlewise.offers.offer import Offer
from bundlewise.offers.terms import Line, Terms, once_for_terms
from bundlewise.pricing.data import (
    AFTER_TAX,
    EFFECTIVE_COST,
    ENDING,
    HIGH,
    LOW,
    QUANTITY,
    REFERENCE,
    ROLE,
    STEP,
    TERMS_COLUMNS,
    Floats,
    Role,
)


@once_for_terms
def narrowed(terms: Terms, ramp: float | None) -> Terms | None:
    """The terms within the ramp, or None if they are these. A rule that holds only for learned prices belongs here."""
    focal, items, ancillaries = terms.focal, terms.items, terms.ancillaries
    if ramp:
        focal = _within_ramp(focal, ramp)
        items, ancillaries = ([_within_ramp(line, ramp) for line in lines] for lines in (items, ancillaries))
    if items:
        ancillaries = _bundled_only_on_step(items, ancillaries)
    if not ramp and ancillaries == terms.ancillaries:
        return None
    return replace(terms, focal=focal, items=items, ancillaries=ancillaries)


@once_for_terms
def at_list_prices(terms: Terms) -> Terms:
    return terms.with_lines([line.fixed_at(line.list_price_in_bounds) for line in terms.lines])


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
        ancillaries = [_as_published(line, published_add_ons) for line in ancillaries]
    if published_add_ons is not None or any(leads[place].is_fixed for place in limited):
        ancillaries = list(map(never_bundled, ancillaries))
    return terms.with_lines([*leads, *ancillaries])


def as_array(terms: Terms, offer: Offer) -> Floats:
    """The terms as the optimiser takes them, with a row for each of the offer's products."""
    return _as_array(terms, offer.usual_terms.ancillaries)


@once_for_terms
def _as_array(terms: Terms, usual_ancillaries: Sequence[Line]) -> Floats:
    """Profit is (price - cost × (1 + tax)) / (1 + tax), so with costs raised like that the optimiser may forget tax."""
    focal, with_tax = pages.typical_item(terms), 1 + terms.focal.tax_rate

    def row(line: Line) -> list[float]:
        values = [0.0] * TERMS_COLUMNS
        values[REFERENCE], values[LOW], values[HIGH] = line.reference, line.low, line.high
        values[STEP], values[ENDING], values[ROLE], values[QUANTITY] = line.step, line.ending, line.role, line.quantity
        values[EFFECTIVE_COST], values[AFTER_TAX] = line.cost * (1 + line.tax_rate), with_tax / (1 + line.tax_rate)
        return values

    others = (terms.products.get(a.name) or a._replace(role=Role.UNAVAILABLE) for a in usual_ancillaries)
    array = np.array([row(focal), *map(row, others)], dtype=float)
    if terms.items and (lost := pages.buy_down(terms)):  # near the list price, that is as if the margin were larger
        array[0, EFFECTIVE_COST] -= lost / (1 - lost) * max(focal.reference - focal.cost * with_tax, 0)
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


def _within_ramp(line: Line, ramp: float) -> Line:
    """The list price itself stands in until a price on the step is within reach. A free product has room too."""
    usual = line.list_price_in_bounds
    room = int((usual or line.reference) * ramp + 1e-6)
    low, high = max(line.low, usual - room), min(line.high, usual + room)
    has_a_step = low + (line.ending - low) % line.step <= high
    return line._replace(low=low, high=high) if has_a_step else line._replace(low=usual, high=usual)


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


def _as_published(line: Line, prices: Mapping[str, int]) -> Line:
    """A pinned price stays."""
    return line if line.is_pinned or line.name not in prices else line.fixed_at(prices[line.name] * line.quantity)


def _bundled_only_on_step(items: Sequence[Line], ancillaries: Sequence[Line]) -> list[Line]:
    """An ancillary stays an add-on if its bundle with some item could have no price on the step."""
    lacking = items[0].step // items[0].quantity - 1 - min([item.high - item.low for item in items])
    return [never_bundled(line) if line.high - line.low < lacking else line for line in ancillaries]
