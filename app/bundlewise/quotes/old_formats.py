"""Decodes what formats 0001 to 0005 stored into today's types.

Their quotes had no list prices, only reference prices: the request's list price, or else the product's anchor. Of a
page they had the typical item in the focal product's place, with the widest of the items' bounds.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from bundlewise.deciding.situation import Decision
from bundlewise.offers.offer import FOCAL, Offer
from bundlewise.offers.terms import Line, Terms
from bundlewise.quotes.outcomes import Outcome
from bundlewise.quotes.quote import NO_TIME, Quote

WIDEST = "bounds: the items had bounds of their own, which are not stored. These are the widest among them."


def items_of_a_page(typical: Line, ids: list[str], references: list[int], costs: list[int], _: object) -> list[Line]:
    count, tax_rate = typical.quantity, typical.tax_rate

    def item(name: str, reference: int, cost: int) -> Line:
        low, high = (round(bound * reference / typical.reference) for bound in (typical.low, typical.high))
        return Line(name, reference, low, high, cost, reference, is_stated=True, quantity=count, tax_rate=tax_rate)

    return list(map(item, ids, references, costs))


def imported_row(
    offer: Offer,
    covariates: dict[str, Any],
    references: dict[str, int | None],
    prices: dict[str, int],
    reading: int,
    time: int | None = None,
    label: str | None = None,
    after_shift: int = 0,
    booking: dict[str, Any] | None = None,
) -> Quote:
    """A reference price of None stood for the product's anchor."""
    labels, lines = dict(booking or {}), list[Line]()
    quantities, page, item = labels.pop("quantities", {}), labels.pop("items", {}), labels.pop("item", None)
    for name, given in references.items():
        price = given or offer.anchors.get(name if lines else FOCAL, 1)
        lines.append(Line(name, price, 0, 0, 0, price, is_stated=bool(given), quantity=quantities.get(name, 1)))
    items = [
        lines[0]._replace(name=name, reference=price, list_price=price, is_stated=True)
        for name, (price, _) in page.items()
    ]
    terms = Terms(lines[0], lines[1:], items)
    decision = Decision.of(terms, prices, [price for _, price in page.values()])
    head = label or "", NO_TIME if time is None else time, covariates, terms, decision, Outcome(reading, item), reading
    return Quote(*head, after_shift=int(after_shift), labels=labels or None)


def with_list_prices(quote: Quote, then: Terms, anchors: Mapping[str, int]) -> Quote:
    """Guesses an old quote's list prices and its items' bounds, from the offer's usual terms at the time."""
    terms, shown = quote.terms, quote.decision.prices
    ancillaries = []
    for line in terms.ancillaries:
        usual = then.products[line.name].times(line.quantity) if line.name in then.products else line
        ancillaries.append(_listed(quote, line, usual, shown.get(line.name), anchors.get(line.name, 0)))
    usual = then.focal.times(terms.focal.quantity)
    if terms.items:
        items, is_exact = _with_bounds(quote, usual)
        warnings = quote.warnings if is_exact else [*quote.warnings, WIDEST]
        return quote._replace(terms=replace(terms, items=items, ancillaries=ancillaries), warnings=warnings)
    focal = _listed(quote, terms.focal, usual, shown.get(terms.focal.name), anchors[FOCAL])
    return quote._replace(terms=replace(terms, focal=focal, ancillaries=ancillaries))


def _listed(quote: Quote, line: Line, usual: Line, shown: int | None, anchor: int) -> Line:
    is_stated = line.reference != line.quantity * anchor or _states_the_anchor(line, usual)
    if quote.source != "learner" and shown is not None and line.low < shown < line.high:  # it was sold at list
        return line._replace(list_price=shown, is_stated=is_stated)
    return line._replace(is_stated=True) if is_stated else line._replace(list_price=usual.list_price)


def _states_the_anchor(line: Line, usual: Line) -> bool:
    """Whether the request named a list price that happens to be the anchor. Only the bounds can tell."""
    if (line.low, line.high) == (usual.low, usual.high):
        return False
    scaled = usual.listed_at(line.name, line.reference)
    has_scaled = line.low == scaled.low != usual.low or line.high == scaled.high != usual.high
    fits_better = line.low <= line.reference <= line.high and not line.low <= usual.list_price <= line.high
    return has_scaled or (fits_better and usual.list_price > 0) or line.low == line.high > 0


def _with_bounds(quote: Quote, usual: Line) -> tuple[Sequence[Line], bool]:
    """The items, and whether their bounds are exact. They are if they had the offer's, scaled to their list prices."""
    typical, items, prices = quote.terms.focal, quote.terms.items, quote.decision.alternatives
    if typical.low == typical.high and not quote.decision.bundled:
        return [item._replace(low=prices[item.name], high=prices[item.name]) for item in items], True
    scaled = [usual.listed_at(item.name, item.reference) for item in items]
    lows_fit = typical.low == round(typical.reference * min(each.low / each.list_price for each in scaled))
    highs_fit = typical.high == round(typical.reference * max(each.high / each.list_price for each in scaled))
    guessed = [
        item._replace(low=(each if lows_fit else item).low, high=(each if highs_fit else item).high)
        for item, each in zip(items, scaled, strict=True)
    ]
    return guessed, len(items) == 1 or (lows_fit and highs_fit)
