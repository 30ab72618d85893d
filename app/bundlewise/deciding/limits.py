"""A price's limits are one range. It starts as the seller's bounds, and each rule here narrows it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bundlewise.deciding import pages
from bundlewise.offers.offer import Offer
from bundlewise.offers.terms import Line, Terms, once_for_terms
from bundlewise.pricing.data import EFFECTIVE_COST, Floats, Role


@once_for_terms
def narrowed(terms: Terms, ramp: float | None) -> Terms | None:
    """The terms that the learner has to keep to, or None if they are these. A new rule for prices belongs here."""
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
def as_array(terms: Terms, offer: Offer) -> Floats:
    """The terms as the optimiser takes them, with a row for each of the offer's products.

    Profit is (price - cost × (1 + tax)) / (1 + tax), so with effective costs raised like that it may forget tax.
    """
    focal, with_tax = pages.typical_item(terms), 1 + terms.focal.tax_rate
    others = (terms.products.get(a.name) or a._replace(role=Role.UNAVAILABLE) for a in offer.usual_terms.ancillaries)
    rows = [
        (*a[1:4], a.cost * (1 + a.tax_rate), a.step, a.ending, a.role, a.quantity, with_tax / (1 + a.tax_rate))
        for a in (focal, *others)
    ]
    array = np.array(rows, dtype=float)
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


def _bundled_only_on_step(items: Sequence[Line], ancillaries: Sequence[Line]) -> list[Line]:
    """An ancillary stays an add-on if its bundle with some item could have no price on the step."""
    lacking = items[0].step // items[0].quantity - 1 - min([item.high - item.low for item in items])
    return [never_bundled(line) if line.high - line.low < lacking else line for line in ancillaries]
