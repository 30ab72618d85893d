"""What may be wrong with a file's rows. These checks explain what the guard finds."""

from collections.abc import Iterator, Sequence
from statistics import median

import numpy as np

from bundlewise.deciding.limits import as_array
from bundlewise.offers.definition import BUNDLE
from bundlewise.offers.offer import Offer
from bundlewise.offers.terms import is_unlike
from bundlewise.pricing.data import HIGH, LOW, REFERENCE, Floats, in_lead
from bundlewise.pricing.typical import dearer_sold_better
from bundlewise.quotes.observations import observations
from bundlewise.quotes.quote import Quote

# A unit is wrong if this share of the prices is so many times beyond the bounds.
FAR = ((0.5, 2), (0.02, 20))
PURCHASES_A_DECLINE = 30
# A few rows in which all took some add-on may be chance, and so may a few purchases that fill in an earlier file.
PURCHASES_BY_CHANCE = 20
# With so many blank outcomes, and this many for each decline, the blanks are probably the declines.
MANY_BLANKS, BLANKS_A_DECLINE = 20, 3
ENOUGH_SINGLES = 10
_IF_BLANK = "If a blank outcome means declined, set `blank_outcome` to declined."


def causes(
    offer: Offer, quotes: Sequence[Quote], blanks: float, *, is_an_export: bool, adds_to_others: bool
) -> Iterator[tuple[str, str]]:
    """Each has a code, and says what to do. `blanks` counts the rows that were skipped for having no outcome."""
    rows = observations(offer, quotes)
    if is_an_export:
        if len(rows) > PURCHASES_A_DECLINE:
            yield from _missing_declines("The file", rows.bought[:, 0], 0)
        return
    if len(rows) >= PURCHASES_BY_CHANCE or not adds_to_others:
        yield from _missing_declines("The file", rows.bought[:, 0], blanks)
    for name, prices, bought in zip(offer.names[1:], rows.prices.T[1:], rows.bought.T[1:], strict=True):
        answers = bought[(rows.bought[:, 0] == 1) & (prices > 0)]  # it is no wonder if nobody declines a gift
        if len(answers) >= PURCHASES_BY_CHANCE:
            yield from _missing_declines(name, answers, np.isnan(answers).sum())
    for product, name in enumerate(offer.names):
        if dearer_sold_better(offer.design, rows, product):
            detail = (
                f"Higher prices of {name} sold clearly better, so they probably followed demand. Add what "
                f"drove them as covariates or as {name}_list_price, or import only price tests."
            )
            yield "prices_followed_demand", detail


def priced_by_the_unit(quotes: Sequence[Quote]) -> list[str]:
    """The keys whose totals look like prices for one: for q units, most are under the root of q times that."""
    ratios: dict[str, list[tuple[float, int]]] = {}
    for quote in quotes if any(a.quantity > 1 for terms in {a.terms for a in quotes} for a in terms.lines) else ():
        terms, decision = quote.terms, quote.decision
        references = dict(zip(terms.products, terms.references, strict=True))
        references[BUNDLE] = sum(references[name] for name in (terms.focal.name, *decision.bundled))
        for name, price in zip(decision.keys, quote.typical_prices, strict=True):
            quantity = terms.products.get(name, terms.focal).quantity
            ratios.setdefault(name, []).extend([(price * quantity / references[name], quantity)] * bool(price))
    return [name for name, own in ratios.items() if _are_for_one(own)]


def _are_for_one(ratios: Sequence[tuple[float, int]]) -> bool:
    singles = [ratio for ratio, quantity in ratios if quantity == 1]
    usual = median(singles) if len(singles) >= ENOUGH_SINGLES else 1
    low = sum(ratio < usual * quantity**0.5 for ratio, quantity in ratios if quantity > 1)
    return 2 * low > len(ratios) - len(singles)


def _missing_declines(name: str, answers: Floats, blanks: float) -> Iterator[tuple[str, str]]:
    bought, declined = int((answers > 0).sum()), int((answers == 0).sum())
    if bought > PURCHASES_A_DECLINE * declined:
        problem = f"{name} has {'nearly ' * bool(declined)}only purchases, which would drive prices up."
        yield "only_purchases", f"{problem} Include the offers that were declined. {_IF_BLANK}"
    elif bought and blanks >= max(MANY_BLANKS, BLANKS_A_DECLINE * declined):
        problem = f"{name} has far more blank outcomes than declines, and leaving those out would drive prices up."
        yield "blank_declines", f"{problem} {_IF_BLANK}"


def wrong_units(offer: Offer, quotes: Sequence[Quote]) -> Iterator[str]:
    """The model gives such rows next to no weight, so the guard would not see them."""
    rows = observations(offer, quotes)
    usual, listed = as_array(offer.usual_terms, offer), offer.usual_terms.focal.list_price
    advice = "Correct their unit or currency, or the offer's bounds."
    in_cents = f"They look like cents. If so, divide them by {offer.money.unit}."
    focals = [quote.terms.alternatives[0] for quote in quotes]
    if 2 * sum(is_unlike(line.list_price // line.quantity, listed) for line in focals) > len(focals):
        are_cents = offer.money.digits and np.median(rows.reference[:, 0]) > usual[0, REFERENCE]
        yield f"Most list prices of {offer.names[0]} are far from the offer's. {in_cents if are_cents else advice}"
        return
    bounds = usual[:, [LOW, HIGH]].T[:, None] * rows.reference / usual[:, REFERENCE]  # they scale with a list price
    bounds[..., 0] = (bounds * in_lead(rows.subset, len(offer.names))).sum(axis=2)
    for name, prices, low, high in zip(offer.names, rows.prices.T, *bounds.transpose(0, 2, 1), strict=True):
        is_priced = prices >= (name != offer.names[0])  # an add-on for nothing is a gift
        for share, times in FAR:
            far, in_cents_too = ((a > times * high) | (a < low / times) for a in (prices, prices / offer.money.unit))
            if (far := far & is_priced).sum() > share * is_priced.sum():
                problem = f"{far.sum() / is_priced.sum():.0%} of the prices of {name} are far outside its bounds."
                yield f"{problem} {advice if in_cents_too[far].mean() > 0.5 else in_cents}"
                break
